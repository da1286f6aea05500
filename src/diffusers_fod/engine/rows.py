"""Pictures and noise that exist only a few rows at a time."""

from collections.abc import Iterator

import torch

from ..diffusion.tensors import Generators
from ..images.photo import bands

_NOISE_ROWS = 4
_STRIP_PIXELS = 2**17


def strips(height: int, width: int, device: torch.device) -> Iterator[slice]:
    """Splits rows into runs that stay in a CPU's cache. A GPU is quicker with all at once."""
    return bands(height, width, _STRIP_PIXELS if device.type == "cpu" else height * width)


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
        found, kept, top = [], [], self._start
        for part in self._parts:
            bottom = top + part.shape[-2]
            if top < rows.stop and rows.start < bottom:
                found.append(part[..., max(rows.start - top, 0) : rows.stop - top, :])
            if keep_from < bottom:
                kept.append(part if keep_from <= top else part[..., keep_from - top :, :].clone())
            top = bottom
        self._parts, self._start = kept, min(max(keep_from, self._start), self.stop)
        return torch.cat(found, dim=-2) if len(found) > 1 else found[0]


class PositionalNoise:
    """Noise that depends only on the seed, the step, the place and the device, and so not on how a photo is cut up."""

    def __init__(self, generator: Generators, draws: int) -> None:
        """`draws` is the number of values that a step needs for each of the state's."""
        self._draws = draws
        own = generator[0] if isinstance(generator, list) else generator
        self._seed = int(torch.randint(2**32, (), generator=own, device=own.device if own else None))

    def __call__(self, step: int, top: int, like: torch.Tensor) -> torch.Tensor:
        first, shape = top // _NOISE_ROWS, (len(like), self._draws * like.shape[1], _NOISE_ROWS, like.shape[3])
        seeds = (
            self._seed + step * 1_000_003 + block for block in range(first, -(-(top + like.shape[2]) // _NOISE_ROWS))
        )
        generator = torch.Generator(like.device)
        blocks = [torch.randn(shape, generator=generator.manual_seed(seed), device=like.device) for seed in seeds]
        return torch.cat(blocks, dim=2).narrow(2, top - first * _NOISE_ROWS, like.shape[2])
