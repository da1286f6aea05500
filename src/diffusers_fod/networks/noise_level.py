"""Measures an image against its own local noise, so that a network's result does not depend on gain or offset."""

import torch
import torch.nn.functional as F

from .blocks import box_blur, padded

REACH_IN_CELLS = 3
_VARIANCE_FLOOR = 1e-8


def split_by_noise(image: torch.Tensor, cell: int) -> tuple[torch.Tensor, torch.Tensor, torch.Tensor]:
    """Returns the fine and the coarse detail of (N, C, H, W) images in units of the local noise, and that unit.

    The unit is the root mean square of the fine detail over about three cells of `cell` pixels a side.
    """

    def local_mean(values: torch.Tensor) -> torch.Tensor:
        cells = box_blur(F.avg_pool2d(padded(values, cell), cell))
        means = F.interpolate(cells, scale_factor=float(cell), mode="bilinear")
        return means.narrow(2, 0, image.shape[2]).narrow(3, 0, image.shape[3])

    fine = image - box_blur(image)
    noise = local_mean(fine.square()).add_(_VARIANCE_FLOOR).sqrt_()
    return fine / noise, 2 * torch.asinh((image - local_mean(image)) / (4 * noise)), noise
