"""Endless, shuffled sequences of pairs in which the pair at a position depends only on the seed and that position."""

import itertools
from collections.abc import Iterator, Sequence

import numpy as np

from .pairing import Pair
from .streams import StreamedSource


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
