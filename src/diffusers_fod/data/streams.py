"""Shares a streamed data set among the loader's readers, each of which can go on from where it was."""

import itertools
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ..images import ImageError, read_size
from .hf_datasets import DatasetPairs
from .pairing import Pair, PairingError

# A block has at least this many rows and bytes. So small images, and rows that only name a file, are mixed widely.
_SHUFFLED_ROWS, _SHUFFLED_BYTES, _BYTES_OF_A_ROW = 256, 2**27, 500
_UNLUCKY_START = 10
_OPEN_SHARDS = 10  # Among all readers. A data set may be sorted by class, or by scene.


class Place(NamedTuple):
    """A reader's position in a stream. `shards` has each open shard's row count and its state before this block."""

    seed: int
    epoch: int = 0
    group: int = 0
    block: int = 0
    taken: int = 0
    shards: list[Any] | None = None


class StreamedSource:
    """Reads a stream, and deals its shards anew each epoch. With more readers than shards, several share one."""

    def __init__(self, dataset: DatasetPairs, scale: int | None = None) -> None:
        self.pairs, self.scale = dataset, scale

    def first(self) -> Pair:
        """Returns the first pair whose headers can be read, or failing that the very first."""
        rows = (pair for index in range(self.pairs.shard_count) for _, _, pair in _Shard(self.pairs, index).rows)
        pairs = []
        for pair in itertools.islice(rows, _UNLUCKY_START):
            pairs.append(pair())
            with suppress(ImageError):
                for image in filter(None, pairs[-1][:2]):
                    read_size(image)
                return pairs[-1]
        if not pairs:
            raise PairingError(f"{self.pairs.name} has no rows.")
        return pairs[0]

    def read(self, place: Place, reader: int = 0, readers: int = 1) -> Iterator[tuple[Pair, Place]]:
        """Yields this reader's pairs for ever, each with the place after it."""
        count, at_once = self.pairs.shard_count, max(_OPEN_SHARDS // readers, 1)
        while True:
            rng = np.random.default_rng([place.seed, place.epoch])
            seat, order = int(rng.permutation(readers)[reader]), rng.permutation(count).tolist()
            own, sharers = order[seat % count :: readers], range(seat % count, readers, count)
            for group in range(place.group, -(-len(own) // at_once)):
                indices = own[group * at_once :][:at_once]
                yield from self._blocks(place, indices, sharers.index(seat), len(sharers))
                place = Place(place.seed, place.epoch, group + 1)
            place = Place(place.seed, place.epoch + 1)

    def _blocks(self, place: Place, indices: list[int], turn: int, turns: int) -> Iterator[tuple[Pair, Place]]:
        """Yields pairs that are shuffled a block at a time.

        `datasets` loses the rows in its own buffer when it resumes.
        """
        saved = place.shards or [()] * len(indices)
        shards = [_Shard(self.pairs, index, *state) for index, state in zip(indices, saved, strict=True)]
        for block in itertools.count(place.block):
            place = place._replace(block=block, shards=[shard.state() for shard in shards])
            pairs: list[Callable[[], Pair]] = []
            for shard in shards:
                rows, size = 0, 0
                for own_size, pair in (row[1:] for row in shard.rows if row[0] % turns == turn):
                    pairs.append(pair)
                    rows, size = rows + 1, size + own_size
                    if rows >= _SHUFFLED_ROWS // len(shards) and size >= _SHUFFLED_BYTES // len(shards):
                        break
            if not pairs:
                return
            order = np.random.default_rng([place.seed, place.epoch, indices[0], turn, block]).permutation(len(pairs))
            for taken in range(place.taken, len(pairs)):
                yield pairs[order[taken]](), place._replace(taken=taken + 1)
            place = place._replace(taken=0)


class _Shard:
    def __init__(self, dataset: DatasetPairs, index: int, read: int = 0, state: Any = None) -> None:
        self._rows, self._read = dataset.shard(index), read
        if state:
            self._rows.load_state_dict(state)
        self._state, self.rows = state, self._numbered(dataset, index)

    def _numbered(self, dataset: DatasetPairs, index: int) -> Iterator[tuple[int, int, Callable[[], Pair]]]:
        """Yields each row's number and size, and a function that makes its pair, which may download files."""
        # Plain iteration would share the shard among a DataLoader's workers a second time.
        for columns in self._rows.iter(batch_size=1):
            row = {name: values[0] for name, values in columns.items()}
            self._read, self._state = self._read + 1, None
            cells = (cell.get("bytes") if isinstance(cell, dict) else cell for cell in row.values())
            size = _BYTES_OF_A_ROW + sum(len(cell) for cell in cells if isinstance(cell, bytes))
            yield self._read, size, partial(dataset.pair, row, f"{dataset.name}, row {self._read} of shard {index}")

    def state(self) -> list[Any]:
        return [self._read, self._state or (self._rows.state_dict() if self._read else None)]
