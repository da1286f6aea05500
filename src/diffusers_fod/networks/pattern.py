"""Measures the faint fixed grid that strided layers can print on smooth areas. LPIPS does not notice it."""

import torch

PATTERN_SIDE = 8


def pattern_strength(error: torch.Tensor) -> torch.Tensor:
    """For each (C, H, W) error of a batch: its mean over all 8×8 cells, as a standard deviation within the cell."""
    side = min(PATTERN_SIDE, *error.shape[2:])
    cells = error[..., : error.shape[2] // side * side, : error.shape[3] // side * side]
    pattern = cells.unflatten(3, (-1, side)).unflatten(2, (-1, side)).mean((2, 4))
    return (pattern.var((2, 3), correction=0).mean(1) + 1e-12).sqrt()
