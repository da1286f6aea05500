"""Moves pixels to and from the device at their own bit depth, so that the CPU only has to copy them."""

import numpy as np
import torch

from ..diffusion.tensors import to_device
from ..images.photo import Pixels


def _as_tensor(pixels: Pixels) -> torch.Tensor:
    """Wraps pixels in a tensor. Sixteen bits are viewed as signed, which every device has."""
    return torch.from_numpy(pixels.view(np.int16) if pixels.dtype == np.uint16 else pixels)


def pixels_to_device(pixels: Pixels, device: torch.device) -> torch.Tensor:
    """Returns (H, W, C) values as new (C, H, W) floats in [0, 1]."""
    planes = to_device(_as_tensor(np.require(pixels, requirements=["C", "W"])), device).permute(2, 0, 1)
    if pixels.dtype == np.uint16:
        planes = planes.int() & 0xFFFF
    values = planes.to(torch.float32, memory_format=torch.contiguous_format, copy=True)
    return values.div_(np.iinfo(pixels.dtype).max) if pixels.dtype.kind == "u" else values


def pixels_from_device(values: torch.Tensor, pixels: Pixels) -> None:
    """Writes (C, H, W) floats into `pixels`, and overwrites them on the way. A single plane fills every channel."""
    target = _as_tensor(pixels)
    if pixels.dtype.kind == "u":
        values = values.clamp_(0, 1).mul_(np.iinfo(pixels.dtype).max).round_().int()
    interleaved = target if values.is_cpu else values.new_empty(target.shape, dtype=target.dtype)
    for channel in range(pixels.shape[2]):  # Plane by plane is twice as fast as pixel by pixel.
        interleaved[..., channel] = values[channel % len(values)]
    target.copy_(interleaved)
