"""Several sources of samples, mixed by weight."""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from .crops import Cropper
from .pairing import Pair
from .sources import ListedSource, Source

_GOLDEN_RATIO = (5**0.5 - 1) / 2
_CHUNK = 2**20


@dataclass
class Mixture:
    """Takes from each source in turn, as evenly as the weights allow. A position alone decides whose turn it is."""

    sources: Sequence[Source]
    croppers: Sequence[Cropper]
    weights: Sequence[float]

    def from_position(self, position: int, seed: int) -> Iterator[tuple[int, Pair | None]]:
        """Each pair with the index of its source. A stream's is None, and left to the process that reads it."""
        taken = np.zeros(len(self.sources), np.int64)
        for start in range(0, position, _CHUNK):
            taken += np.bincount(self._turns(start, min(start + _CHUNK, position)), minlength=len(taken))
        pairs: list[Iterator[Pair | None]] = [
            source.from_position(int(taken[index]), seed + index)
            if isinstance(source, ListedSource)
            else itertools.repeat(None)
            for index, source in enumerate(self.sources)
        ]
        for start in itertools.count(position, 256):
            for index in self._turns(start, start + 256).tolist():
                yield index, next(pairs[index])

    def _turns(self, start: int, end: int) -> np.ndarray:
        bounds = np.cumsum(self.weights)[:-1] / sum(self.weights)
        return np.searchsorted(bounds, np.arange(start, end) * _GOLDEN_RATIO % 1, side="right")
