"""Losses that prefer plausible texture to blur. They apply after the first step, which stays the faithful one."""

import math
from typing import Any

import torch
import torch.nn.functional as F
from torch import nn

from ...evaluation.features import load_vision_model, to_imagenet_range
from ...evaluation.pattern import PATTERN_SIDE

_SPECTRUM_SIDE, _POOLED_WINDOWS = 8, 3


class FeatureDistance(nn.Module):
    """The squared distance between channel-normalised features of a frozen vision model, averaged over its layers.

    Args:
        name: a Hub id or folder that transformers' `AutoModel` loads.
        layers: how many stages of a convolutional model, or blocks of a transformer, follow the stem.
    """

    def __init__(self, name: str, layers: int, token: str | None = None) -> None:
        super().__init__()
        self.model = load_vision_model(name, token, layers).to(memory_format=torch.channels_last)

    def forward(self, estimate: torch.Tensor, clean: torch.Tensor) -> torch.Tensor:
        """Returns one distance for each sample of two (N, C, H, W) batches in [−1, 1]."""
        # Always met in one phase, the model's strides would print their grid on the picture.
        spare = min(PATTERN_SIDE, min(clean.shape[2:]) // 2)
        top, left = torch.randint(max(spare, 1), (2,)).tolist()
        window = (..., slice(top, top + clean.shape[2] - spare), slice(left, left + clean.shape[3] - spare))
        with torch.no_grad():
            wanted = self._features(clean[window])
        distances = [
            (ours - theirs).square().sum(-1, dtype=torch.float32).flatten(1).mean(1)
            for ours, theirs in zip(self._features(estimate[window]), wanted, strict=True)
        ]
        return torch.stack(distances).mean(0)

    def _features(self, images: torch.Tensor) -> list[torch.Tensor]:
        """Returns each layer's unit vectors, with channels last."""
        options: dict[str, Any] = {"interpolate_pos_encoding": True} if self.model.config.model_type == "vit" else {}
        pixels = to_imagenet_range(images).contiguous(memory_format=torch.channels_last)
        layers = self.model(pixels, output_hidden_states=True, **options).hidden_states
        vectors = (layer.permute(0, 2, 3, 1) if layer.ndim == 4 else layer for layer in layers)
        return [vector * (vector.square().sum(-1, keepdim=True) + 1e-6).rsqrt() for vector in vectors]


def spectral_distance(estimate: torch.Tensor, clean: torch.Tensor) -> torch.Tensor:
    """Returns for each sample, the distance between amplitudes in overlapping windows.

    It ignores where texture lies.
    """
    return (_local_spectra(estimate) - _local_spectra(clean)).abs().flatten(1).mean(1)


def texture_distance(estimate: torch.Tensor, clean: torch.Tensor) -> torch.Tensor:
    """Returns the same distance as `spectral_distance`, for the power of neighbouring windows together.

    One window's amplitudes are mostly chance, so a network hedges and adds too little. Their average can be known.
    """
    return (_pooled_spectra(estimate) - _pooled_spectra(clean)).abs().flatten(1).mean(1)


def _pooled_spectra(images: torch.Tensor) -> torch.Tensor:
    power = _local_spectra(images).square().permute(0, 1, 4, 5, 2, 3).flatten(1, 3)
    return (F.avg_pool2d(power, min(_POOLED_WINDOWS, *power.shape[2:]), stride=1) + 1e-5).sqrt()


def _local_spectra(images: torch.Tensor) -> torch.Tensor:
    side = min(_SPECTRUM_SIDE, *images.shape[2:])
    taper = torch.sin((torch.arange(side, device=images.device).to(images.dtype) + 0.5) * math.pi / side)
    stride = max(side // 2, 1)
    windows = images.unfold(2, side, stride).unfold(3, side, stride)
    return torch.fft.rfft2(windows * 2 * taper.outer(taper), norm="ortho").abs()
