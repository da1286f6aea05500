"""Measures the faint fixed grid that strided layers can print on smooth areas. LPIPS does not notice it."""

import torch

PATTERN_SIDE = 8


def _cells(error: torch.Tensor) -> torch.Tensor:
    """Reshapes to (N, C, rows, side, columns, side), without the incomplete cells at the edges."""
    side = min(PATTERN_SIDE, *error.shape[2:])
    whole = error[..., : error.shape[2] // side * side, : error.shape[3] // side * side]
    return whole.unflatten(3, (-1, side)).unflatten(2, (-1, side))


def pattern_strength(error: torch.Tensor) -> torch.Tensor:
    """Returns for each (C, H, W) error of a batch: its mean over all 8×8 cells, as a standard deviation within the
    cell.
    """
    return (_cells(error).mean((2, 4)).var((2, 3), correction=0).mean(1) + 1e-12).sqrt()


def pattern_by_chance(error: torch.Tensor) -> torch.Tensor:
    """Returns the `pattern_strength` to expect if each cell of `error` had a random sign, which leaves no grid."""
    cells = _cells(error)
    return (cells.var((3, 5), correction=0).mean((1, 2, 3)) / (cells.shape[2] * cells.shape[4])).sqrt()
