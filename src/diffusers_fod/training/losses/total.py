"""How an estimate is compared with the clean image."""

from collections.abc import Callable
from typing import NamedTuple

import torch

from ...diffusion.prediction import output_unit
from ...diffusion.settings import SchedulerSettings
from ...diffusion.tensors import indices_of, per_sample
from ...evaluation.pattern import pattern_strength
from ..config.arguments import TrainingArguments
from .edges import edge_distance, line_distance, roughness, sharpened, steepened, waviness
from .perceptual import spectral_distance, texture_distance

Distance = Callable[[torch.Tensor, torch.Tensor], torch.Tensor]

# These losses stop rewarding at about 46 dB. At 32 dB, psnr pulls as hard as L1.
_FLOOR, _PSNR_SCALE = 1e-4, 0.025
_LEAST_DEVIATION = 0.04  # Of `sigma_data`: for photos, about half a grey level.
# Each option that weighs a loss of the later steps, and that loss of μ̂ and μ. The caller brings the features' network.
LATER_STEP_LOSSES: dict[str, Distance | None] = {
    "detail_loss_weight": spectral_distance,
    "texture_loss_weight": texture_distance,
    "feature_loss_weight": None,
    "edge_loss_weight": edge_distance,
    "smoothness_loss_weight": lambda estimate, _: roughness(estimate),
    "line_loss_weight": line_distance,
    "straightness_loss_weight": lambda estimate, _: waviness(estimate),
    "pattern_loss_weight": lambda estimate, clean: pattern_strength(estimate - clean),
}


class Prediction(NamedTuple):
    """μ̂, and what it was made from."""

    estimate: torch.Tensor
    output: torch.Tensor
    state: torch.Tensor
    times: torch.Tensor


def total_loss(
    prediction: Prediction,
    clean: torch.Tensor,
    settings: SchedulerSettings,
    options: TrainingArguments,
    features: Distance | None = None,
    pixel_loss: Distance | None = None,
) -> torch.Tensor:
    """Returns the weighted sum of the recipe's losses.

    `features` is the distance that `feature_loss_weight` weighs. `pixel_loss` takes the place of `options.loss`.
    """
    estimate, later = prediction.estimate, indices_of(prediction.times > 0, clean.device)
    for crisper, amount in ((sharpened, options.target_sharpening), (steepened, options.target_steepening)):
        if amount:
            clean = torch.where(per_sample(prediction.times, clean) > 0, crisper(clean, amount), clean)
    unit = output_unit(settings, prediction.times.numpy(), clean)  # Preconditioning weighs every time alike.
    if pixel_loss:
        # The estimate's error is brought to the size that it has at the first step.
        loss = pixel_loss(torch.lerp(clean, estimate, output_unit(settings, 0, clean) / unit), clean).mean()
    elif options.loss == "mle":
        loss = (_likelihood_error(prediction, clean, settings) / unit).square().mean()
    else:
        loss = _pixel_loss((estimate - clean) / unit, options.loss)
    if settings.learns_variance:
        loss = loss + options.variance_loss_weight * _variance_loss(prediction, clean, settings)
    for name, own_distance in LATER_STEP_LOSSES.items():
        if (weight := getattr(options, name)) and len(later):
            if (distance := own_distance or features) is None:
                raise ValueError(f"`{name}` needs `features`, such as a `FeatureDistance`.")
            loss = loss + weight * distance(estimate.index_select(0, later), clean[later]).sum() / len(clean)
    return loss


def _pixel_loss(error: torch.Tensor, name: str) -> torch.Tensor:
    if name in ("rmse", "psnr"):
        squares = error.square().flatten(1).mean(1)
        return ((squares + _FLOOR).sqrt() if name == "rmse" else _PSNR_SCALE * torch.log1p(squares / _FLOOR)).mean()
    return error.abs().mean() if name == "l1" else error.square().mean()


def _variance_loss(prediction: Prediction, clean: torch.Tensor, settings: SchedulerSettings) -> torch.Tensor:
    """Returns a normal likelihood of the error, which is detached so that the mean is not disturbed.

    It is 0 at best.
    """
    squares = (prediction.estimate.detach() - clean).square() + (_LEAST_DEVIATION * settings.sigma_data) ** 2
    excess = (squares.log() - prediction.output.chunk(2, dim=1)[1]).clamp(max=10)
    return (excess.exp() - excess - 1).mean() / 2


def _likelihood_error(prediction: Prediction, clean: torch.Tensor, settings: SchedulerSettings) -> torch.Tensor:
    """Returns the most likely residual after one fine step, less the one that the network expects."""
    process = settings.process
    drift, variance = (
        per_sample(values[prediction.times.numpy() + 1] * process.dt, clean)
        for values in (process.theta, process.sigma2)
    )
    return (clean - prediction.state) * torch.exp(-drift - 1.5 * variance) - (
        prediction.estimate - prediction.state
    ) * torch.exp(-drift)
