"""A smooth first fill of the holes in an image, so that the layers are free for its detail."""

import torch
import torch.nn.functional as F

# A quarter of an 8-bit level in [−1, 1], and more than half precision's error near mid-grey.
HOLE_TOLERANCE = 0.002
_SPACINGS = (1, 1, 2, 4, 8, 16)
FILL_REACH = sum(_SPACINGS)
_FALLOFF = 1 / 12


def flat_holes(image: torch.Tensor, level: float) -> torch.Tensor:
    """Returns (N, 1, H, W) ones where every channel of an image in [−1, 1] has the grey `level`, given in [0, 1]."""
    return ((image - (2 * level - 1)).abs().amax(1, keepdim=True) < HOLE_TOLERANCE).to(image.dtype)


def smooth_fill(image: torch.Tensor, holes: torch.Tensor) -> torch.Tensor:
    """Gives each pixel of a hole the mean of the known pixels within `FILL_REACH`, weighing the near ones most."""
    spread = torch.cat([image, torch.ones_like(holes)], dim=1) * (1 - holes)
    total, (height, width) = torch.zeros_like(spread), image.shape[2:]
    for index, spacing in enumerate(_SPACINGS):
        padded = F.pad(spread, (spacing,) * 4)
        rows = (padded.narrow(2, 0, height) + padded.narrow(2, 2 * spacing, height)).add_(
            padded.narrow(2, spacing, height), alpha=2
        )
        spread = (rows.narrow(3, 0, width) + rows.narrow(3, 2 * spacing, width)).add_(
            rows.narrow(3, spacing, width), alpha=2
        )
        total.add_(spread, alpha=(_FALLOFF / 16) ** index)
    return torch.lerp(image, total[:, :-1] / total[:, -1:].clamp(min=1e-20), holes)
