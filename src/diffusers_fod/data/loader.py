"""Training batches. A crop depends only on the seed and its position in the run, never on workers or on a restart."""

import itertools
import multiprocessing
import signal
from collections.abc import Generator, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from multiprocessing import resource_tracker
from typing import Any

import numpy as np
import torch
from torch.utils.data import DataLoader

from ..images import ImageError
from .crops import Batch
from .mixture import Mixture
from .pairing import Pair, PairingError
from .unreadable import Unreadable

Item = tuple[int, tuple[int, Pair]]
Problem = tuple[int, str, int]  # The source, what went wrong, and the position.
_STAND_INS = 10
STOP_SIGNALS = [number for number in signal.Signals if number.name in ("SIGINT", "SIGTERM", "SIGHUP")]


@dataclass
class _BatchMaker(torch.utils.data.Dataset[Any]):
    """Gives a batch, or None, and the problems. A worker's exception would arrive wrapped in its traceback."""

    mixture: Mixture
    seed: int

    def __getitem__(self, items: list[Item]) -> tuple[Batch | None, list[Problem]]:
        samples, problems = [], []
        for position, (index, first) in items:
            # What stands in for an unreadable pair depends on the position alone.
            stand_ins = self.mixture.sources[index].from_position(0, self.seed + position)
            for pair in itertools.chain([first], itertools.islice(stand_ins, _STAND_INS)):
                try:
                    samples.append(self.mixture.croppers[index](pair, np.random.default_rng([self.seed, position, 1])))
                    break
                except Exception as error:
                    problems.append((index, f"Cannot load {pair.name}: {error}", position))
                    if not isinstance(error, ImageError):
                        return None, problems
            else:
                return None, problems
        return tuple(torch.stack(parts) for parts in zip(*samples, strict=True)), problems


def _ignore_stop_signals(worker_id: int) -> None:
    """Ctrl-C and job schedulers signal the workers too, which must live until the checkpoint is written."""
    for number in STOP_SIGNALS:
        signal.signal(number, signal.SIG_IGN)


@contextmanager
def _stop_signals_held(has_workers: bool) -> Iterator[None]:
    """A spawned worker needs seconds to reach `_ignore_stop_signals`. It inherits this mask in the meantime."""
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
) -> Generator[Batch, None, None]:
    """This rank's batches, for ever, after the `position` samples that all ranks together have seen."""

    def own_items() -> Iterator[list[Item]]:
        numbered = enumerate(mixture.from_position(position, seed), start=position)
        own = itertools.islice(numbered, rank, None, world_size)
        while True:
            yield list(itertools.islice(own, batch_size))

    loader: Any = DataLoader(
        _BatchMaker(mixture, seed),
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
        for batch, problems in iterator:
            if batch is None:
                raise PairingError(problems[-1][1])
            for problem in problems:
                unreadable.add(*problem)
            yield tuple(batch)
    finally:
        # The workers ignore SIGTERM, so the interpreter's exit would wait for them for ever.
        if workers:
            iterator._shutdown_workers()
