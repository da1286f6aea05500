"""Pixels go to the device and come back at their own depth and size, so that the host has only to copy them."""

import numpy as np
import torch
import torch.nn.functional as F

from ..diffusion.tensors import to_device
from ..images.photo import Pixels
from ..images.resampling import BICUBIC_REACH


def _as_tensor(pixels: Pixels) -> torch.Tensor:
    """Sixteen bits travel as signed, which every device has."""
    return torch.from_numpy(pixels.view(np.int16) if pixels.dtype == np.uint16 else pixels)


def uploaded(pixels: Pixels, device: torch.device) -> torch.Tensor:
    """(H, W, C) samples as new (C, H, W) floats in [0, 1]."""
    planes = to_device(_as_tensor(np.require(pixels, requirements=["C", "W"])), device).permute(2, 0, 1)
    if pixels.dtype == np.uint16:
        planes = planes.int() & 0xFFFF
    values = planes.to(torch.float32, memory_format=torch.contiguous_format, copy=True)
    return values.div_(np.iinfo(pixels.dtype).max) if pixels.dtype.kind == "u" else values


def download(values: torch.Tensor, pixels: Pixels) -> None:
    """The inverse, into `pixels`, every channel of which a single plane fills. `values` are used up."""
    target = _as_tensor(pixels)
    if pixels.dtype.kind == "u":
        values = values.clamp_(0, 1).mul_(np.iinfo(pixels.dtype).max).round_().int()
    interleaved = target if values.is_cpu else values.new_empty(target.shape, dtype=target.dtype)
    for channel in range(pixels.shape[2]):  # Plane by plane is twice as fast as pixel by pixel.
        interleaved[..., channel] = values[channel % len(values)]
    target.copy_(interleaved)


def enlarged(values: torch.Tensor, scale: int) -> torch.Tensor:
    """(C, H, W) by Pillow's bicubic filter, which is not that of `interpolate`."""
    return _taller(_taller(values.mT, scale).mT, scale)


def _taller(values: torch.Tensor, scale: int) -> torch.Tensor:
    height, reach, device = values.shape[1], BICUBIC_REACH, values.device
    taps = torch.arange(-reach, reach + 1, device=device)[:, None, None]
    distances = (taps - (torch.arange(scale, device=device) + 0.5) / scale + 0.5).abs()
    near, far = (1.5 * distances - 2.5) * distances**2 + 1, (1 - distances) * (2 - distances).clamp(min=0) ** 2 / 2
    rows = torch.arange(height, device=device)[:, None] + taps
    weights = torch.where(distances < 1, near, far) * ((rows >= 0) & (rows < height))
    weights = (weights / weights.sum(0))[..., None]
    padded = F.pad(values, (0, 0, reach, reach)).contiguous()[:, :, None]
    result = padded[:, :height] * weights[0]
    for tap in range(1, len(weights)):
        result.addcmul_(padded[:, tap : tap + height], weights[tap])
    return result.flatten(1, 2)
