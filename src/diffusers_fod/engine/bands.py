"""What lets a large photo pass through the steps in bands of rows."""

from collections.abc import Sequence
from typing import NamedTuple

import torch

from ..diffusion.tensors import Generators

_NOISE_ROWS = 4


class Window(NamedTuple):
    """One step for some `rows`. Its network is shown the rows `seen`, and those from `needed_later` on again."""

    step: int
    rows: slice
    seen: slice
    needed_later: int

    @property
    def inner(self) -> slice:
        """Where `rows` lie in what is seen."""
        return slice(self.rows.start - self.seen.start, self.rows.stop - self.seen.start)


def windows(band_ends: Sequence[int], margins: Sequence[int]) -> list[Window]:
    """Each step follows the one before down the photo, as far behind as its network can see.

    So no step is computed twice for the sake of the next, and no state is ever whole.
    """
    found, done, height = [], [0] * len(margins), band_ends[-1]
    for front in band_ends:
        for step, margin in enumerate(margins):
            end = front if step == 0 or front == height else done[step - 1] - margin
            if end > done[step]:
                seen = slice(max(done[step] - margin, 0), min(end + margin, height))
                found.append(Window(step, slice(done[step], end), seen, end - margin if end < height else end))
                done[step] = end
    return found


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
        self._parts.clear()
        start, self._start = self._start, max(keep_from, self._start)
        self._parts = [held[..., self._start - start :, :].clone()] if self._start < self.stop else []
        return held[..., rows.start - start : rows.stop - start, :]


class PlacedNoise:
    """Noise that depends only on the seed, the step and the place, and so not on how a photo is cut up."""

    def __init__(self, generator: Generators) -> None:
        own = generator[0] if isinstance(generator, list) else generator
        self._seed = int(torch.randint(2**32, (), generator=own, device=own.device if own else None))

    def __call__(self, step: int, top: int, like: torch.Tensor) -> torch.Tensor:
        first, shape = top // _NOISE_ROWS, (*like.shape[:2], _NOISE_ROWS, like.shape[3])
        seeds = (
            self._seed + step * 1_000_003 + block for block in range(first, -(-(top + like.shape[2]) // _NOISE_ROWS))
        )
        blocks = [torch.randn(shape, generator=torch.Generator().manual_seed(seed)) for seed in seeds]
        return torch.cat(blocks, dim=2).narrow(2, top - first * _NOISE_ROWS, like.shape[2])
