"""Endless, shuffled sequences of pairs, and weighted mixtures of them. A position and a seed decide each pair."""

import itertools
import logging
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from .crops import Cropper
from .pairing import Pair, report
from .streams import StreamedSource

_GOLDEN_RATIO = (5**0.5 - 1) / 2
_CHUNK = 2**20
logger = logging.getLogger(__name__)


class ListedSource:
    """Visits every pair once an epoch, in a new order each epoch.

    `scale` is the clean images' size over the degraded ones', or None if it has no degraded ones.
    """

    def __init__(self, pairs: Sequence[Pair], scale: int | None = None) -> None:
        self.pairs, self.scale = pairs, scale

    def from_position(self, position: int, seed: int) -> Iterator[Pair]:
        first_epoch, offset = divmod(position, len(self.pairs))
        for epoch in itertools.count(first_epoch):
            order = np.random.default_rng([seed, epoch]).permutation(len(self.pairs))
            yield from (self.pairs[int(index)] for index in order[offset if epoch == first_epoch else 0 :])


Source = ListedSource | StreamedSource


@dataclass
class Mixture:
    """Takes from each source in turn, as evenly as the weights allow. A position alone decides whose turn it is."""

    sources: Sequence[Source]
    croppers: Sequence[Cropper]
    weights: Sequence[float]

    def from_position(self, position: int, seed: int) -> Iterator[tuple[int, Pair | None]]:
        """Yields each pair with the index of its source. A stream's is None, and left to the process that reads it."""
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


def tolerated_among(count: int) -> int:
    return count // 100


class Unreadable:
    """Names each file once, and stops the run when they are over 1% of a source."""

    def __init__(self, sources: Sequence[Source]) -> None:
        self._sources, self._problems = sources, defaultdict[int, Counter[str]](Counter)

    def add(self, index: int, problem: str, position: int) -> None:
        source = self._sources[index]
        problems = self._problems[id(source)]
        problems[problem] += 1
        if isinstance(source, ListedSource):
            is_too_many = len(problems) > tolerated_among(len(source.pairs))
        else:  # A stream has no length, so it is judged by what has been read, and is allowed an unlucky start.
            is_too_many = problems.total() > tolerated_among(max(position, 1000))
        if is_too_many:
            report(list(problems), "Over 1% of the training images cannot be read:")
        if problems[problem] == 1:
            logger.warning("%s It is passed over.", problem.rstrip(".") + ".")
