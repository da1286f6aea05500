"""The training loss (the paper's Algorithm 1) and the course of the learning rate."""

import math
from collections.abc import Callable

import torch

from ..diffusion.tensors import per_sample
from ..networks.calling import Network, has_refiner, predict, unwrapped
from ..networks.pattern import pattern_strength
from ..networks.tone import Tone
from ..scheduler import FoDScheduler
from .arguments import TrainingArguments
from .edges import edge_distance, line_distance, roughness, sharpened, steepened, waviness
from .perceptual import spectral_distance, texture_distance

Distance = Callable[[torch.Tensor, torch.Tensor], torch.Tensor]
# These losses stop rewarding at about 46 dB. At 32 dB, psnr pulls as hard as L1.
_FLOOR, _PSNR_SCALE = 1e-4, 0.025
# Each option that weighs a loss of the later steps, and that loss of μ̂ and μ. The caller brings the features' network.
_LATER_STEP_LOSSES: dict[str, Distance | None] = {
    "detail_loss_weight": spectral_distance,
    "texture_loss_weight": texture_distance,
    "feature_loss_weight": None,
    "edge_loss_weight": edge_distance,
    "smoothness_loss_weight": lambda estimate, _: roughness(estimate),
    "line_loss_weight": line_distance,
    "straightness_loss_weight": lambda estimate, _: waviness(estimate),
    "pattern_loss_weight": lambda estimate, clean: pattern_strength(estimate - clean),
}
_LATER_STEP_OPTIONS = (
    *_LATER_STEP_LOSSES,
    *("target_sharpening", "target_steepening", "own_estimate_probability", "own_estimate_steps"),
)


def fod_loss(
    network: Network,
    scheduler: FoDScheduler,
    source: torch.Tensor | None,
    clean: torch.Tensor,
    options: TrainingArguments,
    features: Distance | None = None,
    tone: Tone | None = None,
    pixel_loss: Distance | None = None,
) -> torch.Tensor:
    """The loss for a batch of x_0 (`source`) and μ (`clean`). With no `source`, x_0 is Gaussian and hidden.

    `features` is the distance that `feature_loss_weight` weighs, and `tone` the curves of the crops' scenes.
    `pixel_loss`, of μ̂ and μ, takes the place of `options.loss`.
    """
    is_conditional = source is not None
    start = torch.randn_like(clean) if source is None else source

    def estimate_from(
        model: Network, state: torch.Tensor, times: torch.Tensor, rows: torch.Tensor | slice
    ) -> torch.Tensor:
        inputs = torch.cat([state, start[rows]], dim=1) if is_conditional else state
        output = predict(model, inputs, times.to(state.device), tone=tone and tone.of(rows))
        return scheduler.predict_original_sample(output.float(), start[rows], state)

    # From 0 to T − 1, the times at which sampling calls the network.
    first_share, own_share = _shares(network, options)
    times = torch.randint(int(options.train_only == "refiner"), len(scheduler), (len(clean),))
    times *= torch.rand(len(clean)) >= first_share

    # A state built on the true μ gives μ away. While sampling it is built on μ̂, and gives μ̂'s errors away instead.
    attractor = clean
    own = (times > 0) & (torch.rand(len(clean)) < own_share)
    if own.any():
        with torch.no_grad():
            # Outside DistributedDataParallel, since the ranks do not all take this branch.
            model, attractor = unwrapped(network), clean.clone()
            attractor[own] = estimate_from(model, start[own], torch.zeros_like(times[own]), own)
            for _ in range(options.own_estimate_steps - 1):
                # Having seen its later estimates, the network does not add their texture a second time.
                own = own & (torch.rand(len(clean)) < 1 / 3)
                if own.any():
                    earlier = (times[own] * (1 + torch.rand(int(own.sum()))) / 2).ceil().long()
                    state = scheduler.add_noise(attractor[own], start[own], earlier)
                    attractor[own] = estimate_from(model, state, earlier, own)

    state = scheduler.add_noise(attractor, start, times)
    estimate = estimate_from(network, state, times, slice(None))
    for crisper, amount in ((sharpened, options.target_sharpening), (steepened, options.target_steepening)):
        if amount:
            clean = torch.where(per_sample(times, clean) > 0, crisper(clean, amount), clean)
    if pixel_loss:
        loss = pixel_loss(estimate, clean).mean()
    elif options.loss == "mle":
        loss = _likelihood_error(scheduler, estimate - state, clean - state, times).square().mean()
    else:
        loss = _pixel_loss(estimate - clean, options.loss)
    if (later := times > 0).any():
        loss = loss + _later_step_loss(estimate[later], clean[later], options, features) / len(clean)
    return loss


def _shares(network: Network, options: TrainingArguments) -> tuple[float, float]:
    """The shares of samples that are put at t = 0, and of the others that are built on the network's own estimate."""
    if not has_refiner(network):
        return options.first_step_probability, options.own_estimate_probability
    # The first step's layers learn from no other sample, and a refiner that is shown μ has nothing to do.
    return 0 if options.train_only == "refiner" else max(options.first_step_probability, 0.5), 1


def overridden_options(network: Network, options: TrainingArguments) -> list[str]:
    """A sentence for each option that is set, and that another one leaves without its effect."""
    first, own = _shares(network, options)
    found = [
        f"--{name} {given:g} counts as {used:g} with a refiner{' and --train_only refiner' * (used == 0)}."
        for name, used in (("first_step_probability", first), ("own_estimate_probability", own))
        if (given := getattr(options, name)) not in (0, used)
    ]
    idle = [name for name in _LATER_STEP_OPTIONS if getattr(options, name) != getattr(TrainingArguments, name)]
    if first == 1 and idle:
        found.append(f"--first_step_probability 1 leaves no later step for --{', --'.join(idle)}.")
    elif not own and options.own_estimate_steps > 1:
        found.append("--own_estimate_steps needs an --own_estimate_probability above 0.")
    if options.train_only == "refiner" and options.tone_loss_weight not in (0, TrainingArguments.tone_loss_weight):
        found.append("--train_only refiner leaves the tone curve alone, whatever --tone_loss_weight is.")
    if not options.use_ema and options.ema_max_decay != TrainingArguments.ema_max_decay:
        found.append("--no_use_ema leaves --ema_max_decay without effect.")
    return found


def _pixel_loss(error: torch.Tensor, name: str) -> torch.Tensor:
    if name in ("rmse", "psnr"):
        squares = error.square().flatten(1).mean(1)
        return ((squares + _FLOOR).sqrt() if name == "rmse" else _PSNR_SCALE * torch.log1p(squares / _FLOOR)).mean()
    return error.abs().mean() if name == "l1" else error.square().mean()


def _later_step_loss(
    estimate: torch.Tensor, clean: torch.Tensor, options: TrainingArguments, features: Distance | None
) -> torch.Tensor:
    """Summed over the samples."""
    loss = estimate.new_zeros(())
    for name, own_distance in _LATER_STEP_LOSSES.items():
        if weight := getattr(options, name):
            if (distance := own_distance or features) is None:
                raise ValueError(f"`{name}` needs `features`, such as a `FeatureDistance`.")
            loss = loss + weight * distance(estimate, clean).sum()
    return loss


def _likelihood_error(
    scheduler: FoDScheduler, predicted: torch.Tensor, residual: torch.Tensor, times: torch.Tensor
) -> torch.Tensor:
    """The most likely residual after one fine step, less the one that the network expects."""
    process = scheduler.process
    drift, variance = (
        per_sample(values[times.numpy() + 1] * process.dt, residual) for values in (process.theta, process.sigma2)
    )
    return residual * torch.exp(-drift - 1.5 * variance) - predicted * torch.exp(-drift)


def learning_rate_at(step: int, options: TrainingArguments) -> float:
    """The rate for the update that follows `step` finished optimiser steps."""
    peak, warmup = options.learning_rate, options.lr_warmup_steps
    if step < warmup:
        return peak * (step + 1) / warmup
    progress = (step - warmup) / max(options.max_train_steps - warmup, 1)
    left = {"cosine": (1 + math.cos(math.pi * progress)) / 2, "linear": 1 - progress}.get(options.lr_scheduler, 1)
    end = min(options.lr_end, peak)
    return end + (peak - end) * left
