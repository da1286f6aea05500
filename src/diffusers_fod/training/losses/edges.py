"""Losses and targets that make the later steps' edges crisp and their lines clean."""

import torch
import torch.nn.functional as F

_EDGE_WINDOW, _SHARPENING_SIGMA, _LINE_SIGMA = 6, 3, 1.5
# Slopes under about 6 grey levels a pixel earn little, or a network would cover smooth areas with faint stripes.
_FAINT_ENERGY = 2e-3


def _blurred(images: torch.Tensor, sigma: float) -> torch.Tensor:
    def along(length: int) -> torch.Tensor:
        positions = torch.arange(length, device=images.device).to(images.dtype)
        return torch.softmax(-((positions[:, None] - positions) / sigma).square() / 2, dim=1)

    return along(images.shape[2]) @ images @ along(images.shape[3]).T


def _diagonal_slopes(images: torch.Tensor) -> tuple[torch.Tensor, torch.Tensor]:
    return images[..., 1:, 1:] - images[..., :-1, :-1], images[..., 1:, :-1] - images[..., :-1, 1:]


def edge_distance(estimate: torch.Tensor, clean: torch.Tensor) -> torch.Tensor:
    """Returns for each sample, the distance between the steepest gradients nearby.

    It asks for an edge, not for its place.
    """
    return (_steepest(estimate) - _steepest(clean)).abs().flatten(1).mean(1)


def _steepest(images: torch.Tensor) -> torch.Tensor:
    falling, rising = _diagonal_slopes(images.mean(1, keepdim=True))
    slopes = ((falling.square() + rising.square()) / 2 + 1e-6).sqrt()
    return F.max_pool2d(slopes, min(_EDGE_WINDOW, *slopes.shape[2:]), stride=2)


def line_distance(estimate: torch.Tensor, clean: torch.Tensor) -> torch.Tensor:
    """Returns for each sample, the distance between the nearby slopes in four directions.

    A dot cannot pass for a line.
    """
    return (_directed_slopes(estimate) - _directed_slopes(clean)).abs().flatten(1).mean(1)


def _directed_slopes(images: torch.Tensor) -> torch.Tensor:
    # In grey, or a network learns to supply the slopes as fine stripes of colour.
    mean, diagonal, upright = _structure(images.mean(1, keepdim=True))
    energies = torch.stack([mean + diagonal, mean - diagonal, mean + upright, mean - upright], dim=1)
    return (energies + _FAINT_ENERGY).sqrt()


def waviness(images: torch.Tensor) -> torch.Tensor:
    """Returns each sample's mean slope in the direction that has least.

    A straight edge has none, however steep it is.
    """
    mean, diagonal, upright = _structure(images)
    least = mean - (diagonal.square() + upright.square() + 1e-12).sqrt()
    return (least.clamp(min=0) + 1e-5).sqrt().flatten(1).mean(1)


def _structure(images: torch.Tensor) -> tuple[torch.Tensor, ...]:
    """Returns the structure tensor: the mean squared slope nearby, and its excess on a diagonal and an axis."""
    falling, rising = _diagonal_slopes(images)
    parts = falling.square() + rising.square(), falling.square() - rising.square(), 2 * falling * rising
    return _blurred(torch.stack([part.mean(1) for part in parts], dim=1) / 4, _LINE_SIGMA).unbind(1)


def roughness(images: torch.Tensor) -> torch.Tensor:
    """Returns each sample's mean absolute Laplacian. A stipple has much of it, and a clean edge little."""
    across, down = images[..., 1:-1, :].diff(n=2, dim=3), images[..., 1:-1].diff(n=2, dim=2)
    return (across + down).abs().flatten(1).mean(1)


def sharpened(images: torch.Tensor, amount: float) -> torch.Tensor:
    """Applies an unsharp mask at the size of an enlarged pixel."""
    return (images + amount * (images - _blurred(images, _SHARPENING_SIGMA))).clamp(-1, 1)


def steepened(images: torch.Tensor, amount: float) -> torch.Tensor:
    """Applies a finer unsharp mask that keeps each pixel within its neighbours' range, and so leaves no halo."""
    lowest, highest = -F.max_pool2d(-images, 3, 1, 1), F.max_pool2d(images, 3, 1, 1)
    return (images + amount * (images - _blurred(images, _LINE_SIGMA))).clamp(lowest, highest)
