"""Training batches. A crop depends on the seed and its position in the run, and on workers only if it is streamed."""

import copy
import itertools
import json
import multiprocessing
import signal
from collections.abc import Generator, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from multiprocessing import resource_tracker
from typing import Any, NamedTuple

import numpy as np
import torch
from torch.utils.data import DataLoader

from ..images import ImageError
from .crops import Crops
from .pairing import Pair, PairingError
from .sources import ListedSource, Mixture, Unreadable
from .streams import Place

Item = tuple[int, tuple[int, Pair | None]]
Problem = tuple[int, str, int]  # The source, what went wrong, and the position.
_STAND_INS = 10
STOP_SIGNALS = [number for number in signal.Signals if number.name in ("SIGINT", "SIGTERM", "SIGHUP")]


@dataclass
class StreamPlaces:
    """How far one rank has read its streams. Each loader worker is a reader, and they make the batches in turn.

    Attributes:
        layout: the ranks and the readers of each. With others, the shards are dealt differently.
        places: for each reader, its `Place` in each stream, by the source's index.
    """

    layout: Sequence[int] = ()
    seed: int = 0
    next_reader: int = 0
    places: list[dict[str, Any]] = field(default_factory=list)


class _Made(NamedTuple):
    """A worker's exception would arrive wrapped in its traceback."""

    batch: Crops | None
    problems: list[Problem]
    places: str = "{}"  # As JSON, which the DataLoader leaves alone.


@dataclass
class _BatchMaker(torch.utils.data.Dataset[Any]):
    mixture: Mixture
    seed: int
    rank: int
    start: StreamPlaces

    def __post_init__(self) -> None:
        self._streams: dict[int, Iterator[tuple[Pair, Place]]] = {}
        self._places: dict[int, Place] = {}

    def __getitem__(self, items: list[Item]) -> _Made:
        samples, problems = [], []
        for position, (index, first) in items:
            name, candidates = "the next sample", self._candidates(index, first, position)
            for _ in range(1 + _STAND_INS):
                try:
                    name = (pair := next(candidates)).name
                    samples.append(self.mixture.croppers[index](pair, np.random.default_rng([self.seed, position, 1])))
                    break
                except Exception as error:
                    problems.append((index, f"Cannot load {name}: {error}", position))
                    if not isinstance(error, ImageError):
                        return _Made(None, problems)
            else:
                return _Made(None, problems)
        batch = tuple(torch.stack(parts) for parts in zip(*samples, strict=True))
        return _Made(batch, problems, json.dumps(self._places))

    def _candidates(self, index: int, first: Pair | None, position: int) -> Iterator[Pair]:
        """Yields the pair, and what stands in for it if it is unreadable."""
        source = self.mixture.sources[index]
        if isinstance(source, ListedSource):
            yield from itertools.chain([first] if first else [], source.from_position(0, self.seed + position))
            return
        if index not in self._streams:
            (ranks, readers), worker = self.start.layout, torch.utils.data.get_worker_info()
            reader = (self.start.next_reader + (worker.id if worker else 0)) % readers
            place = Place(*self.start.places[reader].get(str(index), [self.start.seed + index]))
            self._streams[index] = source.read(place, self.rank * readers + reader, ranks * readers)
        while True:
            pair, self._places[index] = next(self._streams[index])
            yield pair


def _ignore_stop_signals(worker_id: int) -> None:
    """Keeps a worker alive until the checkpoint is written. Ctrl-C and job schedulers signal the workers too."""
    for number in STOP_SIGNALS:
        signal.signal(number, signal.SIG_IGN)


@contextmanager
def _stop_signals_held(has_workers: bool) -> Iterator[None]:
    """Blocks the stop signals while workers start, since a spawned one needs seconds to begin ignoring them."""
    if not has_workers or not hasattr(signal, "pthread_sigmask"):
        yield
        return
    if multiprocessing.get_start_method() != "fork":
        resource_tracker.ensure_running()  # Starting it unblocks these very signals.
    previous = signal.pthread_sigmask(signal.SIG_BLOCK, STOP_SIGNALS)
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, previous)


def mixed_batches(
    mixture: Mixture,
    batch_size: int,
    seed: int,
    position: int = 0,
    rank: int = 0,
    world_size: int = 1,
    workers: int = 0,
    pin_memory: bool = False,
    streams: StreamPlaces | None = None,
) -> Generator[Crops, None, None]:
    """Yields this rank's batches, for ever, after the `position` samples that all ranks together have seen.

    `streams` are read from those places, which are kept up to date. If they do not fit, a new pass begins.
    """
    streams, readers = streams or StreamPlaces(), max(workers, 1)
    if list(streams.layout) != [world_size, readers]:
        streams.layout, streams.seed, streams.next_reader = [world_size, readers], seed + position, 0
        streams.places = [{} for _ in range(readers)]

    def own_items() -> Iterator[list[Item]]:
        numbered = enumerate(mixture.from_position(position, seed), start=position)
        own = itertools.islice(numbered, rank, None, world_size)
        while True:
            yield list(itertools.islice(own, batch_size))

    loader: Any = DataLoader(
        _BatchMaker(mixture, seed, rank, copy.deepcopy(streams)),
        batch_size=None,
        sampler=own_items(),
        num_workers=workers,
        worker_init_fn=_ignore_stop_signals,
        pin_memory=pin_memory,
        generator=torch.Generator(),  # Keeps the loader off the global random stream.
    )
    with _stop_signals_held(workers > 0):
        iterator = iter(loader)
    try:
        unreadable = Unreadable(mixture.sources)
        for batch, problems, places in iterator:
            if batch is None:
                raise PairingError(problems[-1][1])
            for problem in problems:
                unreadable.add(*problem)
            streams.places[streams.next_reader] |= json.loads(places)
            streams.next_reader = (streams.next_reader + 1) % readers
            yield tuple(batch)
    finally:
        # The workers ignore SIGTERM, so the interpreter's exit would wait for them for ever.
        if workers:
            iterator._shutdown_workers()
