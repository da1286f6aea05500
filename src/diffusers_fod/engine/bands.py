"""What lets a large photo pass through the steps in bands of rows."""

import torch

from ..diffusion.tensors import Generators

_NOISE_ROWS = 16


class RowQueue:
    """The rows of a (..., H, W) picture that have been made and are still needed."""

    def __init__(self) -> None:
        self._parts: list[torch.Tensor] = []
        self._start = self.stop = 0

    def append(self, rows: torch.Tensor) -> None:
        self._parts.append(rows)
        self.stop += rows.shape[-2]

    def take(self, rows: slice, keep_from: int) -> torch.Tensor:
        """Gives `rows`, and forgets those before `keep_from`."""
        held = torch.cat(self._parts, dim=-2) if len(self._parts) > 1 else self._parts[0]
        start, self._start = self._start, max(keep_from, self._start)
        self._parts = [held[..., self._start - start :, :].clone()] if self._start < self.stop else []
        return held[..., rows.start - start : rows.stop - start, :]


class PlacedNoise:
    """Noise that depends only on the seed, the step and the place, and so not on how a photo is cut up."""

    def __init__(self, generator: Generators) -> None:
        own = generator[0] if isinstance(generator, list) else generator
        self._seed = int(torch.randint(2**32, (), generator=own, device=own.device if own else None))

    def __call__(self, step: int, rows: slice, like: torch.Tensor) -> torch.Tensor:
        first, shape = rows.start // _NOISE_ROWS, (*like.shape[:2], _NOISE_ROWS, like.shape[3])
        seeds = (self._seed + step * 1_000_003 + block for block in range(first, -(-rows.stop // _NOISE_ROWS)))
        blocks = [torch.randn(shape, generator=torch.Generator().manual_seed(seed)) for seed in seeds]
        return torch.cat(blocks, dim=2).narrow(2, rows.start - first * _NOISE_ROWS, like.shape[2])
