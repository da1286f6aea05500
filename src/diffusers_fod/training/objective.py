"""The paper's Algorithm 1, and the options that depart from it."""

from collections.abc import Callable
from typing import Any

import torch

from ..diffusion.tensors import indices_of, to_device
from ..networks.calling import Network, class_count, has_refiner, predict, unwrapped
from ..networks.tone import Tone
from ..scheduler import FoDScheduler
from .config.arguments import TrainingArguments
from .losses.total import Distance, Prediction, total_loss


def fod_loss(
    network: Network,
    scheduler: FoDScheduler,
    source: torch.Tensor | None,
    clean: torch.Tensor,
    options: TrainingArguments,
    features: Distance | None = None,
    tone: Tone | None = None,
    pixel_loss: Distance | None = None,
    class_labels: torch.Tensor | None = None,
) -> torch.Tensor:
    """Draws a time and the state at that time, and compares the network's estimate from there with μ (`clean`).

    With no `source`, x_0 is Gaussian and the network is not shown it. `tone` is the curves of the crops' scenes.
    `total_loss` explains `features` and `pixel_loss`.
    """
    x_0 = torch.randn_like(clean) if source is None else source
    labels = shown_labels(network, class_labels, clean, options)

    def predict_from(
        model: Network, mu: torch.Tensor, t: torch.Tensor, rows: torch.Tensor | slice = slice(None)
    ) -> Prediction:
        x_t = scheduler.add_noise(mu, x_0[rows], t)
        inputs = x_t if source is None else torch.cat([scheduler.scale_model_input(x_t, t), x_0[rows]], dim=1)
        given: dict[str, Any] = {
            "tone": tone and tone.of(rows),
            "class_labels": None if labels is None else labels[rows],
        }
        output = predict(model, inputs, t, **given).float()
        return Prediction(scheduler.predict_original_sample(output, x_0[rows], x_t, t), output, x_t, t)

    t = draw_times(network, options, len(scheduler), len(clean))
    mu = self_conditioned_target(
        predict_from, network, clean, t, options
    )  # `clean` itself, unless the recipe departs from the paper.
    return total_loss(predict_from(network, mu, t), clean, scheduler.settings, options, features, pixel_loss)


def first_step_fraction(network: Network, options: TrainingArguments) -> float:
    """Returns the fraction of samples at t = 0. With a refiner, the first step's layers learn from no others."""
    if not has_refiner(network):
        return options.first_step_probability
    return 0 if options.train_only == "refiner" else max(options.first_step_probability, 0.5)


def draw_times(network: Network, options: TrainingArguments, horizon: int, count: int) -> torch.Tensor:
    """Draws times from 0 to T − 1, those at which sampling evaluates the network."""
    times = torch.randint(1 if options.train_only == "refiner" else 0, horizon, (count,))
    return times.masked_fill(torch.rand(count) < first_step_fraction(network, options), 0)


def shown_labels(
    network: Network, labels: torch.Tensor | None, clean: torch.Tensor, options: TrainingArguments
) -> torch.Tensor | None:
    """Drops some labels for that of no class, so that the network also learns what guidance moves away from."""
    if not (none := class_count(network)):
        return None
    unlabelled = torch.full((len(clean),), none, device=clean.device)
    is_dropped = to_device(torch.rand(len(clean)) < options.class_dropout_probability, clean.device)
    return unlabelled if labels is None else torch.where(is_dropped, unlabelled, labels)


def self_conditioned_fraction(network: Network, options: TrainingArguments) -> float:
    """Returns the fraction of self-conditioned samples.

    For a refiner that is all: shown μ, it would have nothing to do.
    """
    return 1 if has_refiner(network) else options.own_estimate_probability


@torch.no_grad()
def self_conditioned_target(
    predict_from: Callable[..., Prediction],
    network: Network,
    clean: torch.Tensor,
    times: torch.Tensor,
    options: TrainingArguments,
) -> torch.Tensor:
    """Returns the μ that each state is built from: the clean image, or for some the network's own earlier estimate."""
    own = (times > 0) & (torch.rand(len(clean)) < self_conditioned_fraction(network, options))
    if not own.any():
        return clean
    model, target = unwrapped(network), clean.clone()  # Unwrapped, since the ranks do not all come here.

    def estimate_at(earlier: torch.Tensor) -> None:
        rows = indices_of(own, clean.device)
        target[rows] = predict_from(model, target[rows], earlier, rows).estimate

    estimate_at(torch.zeros_like(times[own]))
    for _ in range(options.own_estimate_steps - 1):
        # Having seen its later estimates, the network does not add their texture a second time.
        own = own & (torch.rand(len(clean)) < 1 / 3)
        if own.any():
            estimate_at((times[own] * (1 + torch.rand(int(own.sum()))) / 2).ceil().long())
    return target
