"""Collects the losses of all processes, and detects a run that diverges."""

import time
from typing import NamedTuple

import torch
from accelerate import Accelerator

MAX_SYNC_SECONDS = 10  # A signal that only one process has got takes effect at the next sync.
DIVERGENCE_FACTOR, DIVERGENCE_STEPS = 100, 20


class SyncedLosses(NamedTuple):
    losses: list[float]
    seconds: float
    signal_number: int


class LossBuffer:
    """Holds the losses of recent steps. SyncedLosses one causes a sync with the GPU, so there they are read seldom."""

    def __init__(self, accelerator: Accelerator) -> None:
        self._accelerator, self._losses = accelerator, list[torch.Tensor]()
        self._read_at, self._most_steps = time.perf_counter(), 1

    def add(self, loss: torch.Tensor) -> None:
        self._losses.append(loss)

    def is_due(self, signal_number: int) -> bool:
        """Whether it is time to read the losses. Every process gives the same answer."""
        return len(self._losses) >= self._most_steps or (bool(signal_number) and self._accelerator.num_processes == 1)

    def take(self, signal_number: int) -> SyncedLosses:
        """Returns the losses, the seconds and any stop signal since the last call, over all processes."""
        losses, self._losses = torch.stack(self._losses).cpu(), []
        previous, self._read_at = self._read_at, time.perf_counter()
        own = torch.cat([losses, torch.tensor([self._read_at - previous, signal_number])])
        facts = self._accelerator.gather(own[None].to(self._accelerator.device)).cpu()
        seconds, signal = facts[:, -2:].amax(0).tolist()
        if self._accelerator.device.type != "cpu":
            self._most_steps = int(MAX_SYNC_SECONDS * len(losses) / seconds)
        return SyncedLosses(facts[:, :-2].mean(0).tolist(), seconds, int(signal))


class DivergenceDetector:
    """Compares each loss with the largest of the first few."""

    def __init__(self) -> None:
        self._first: list[float] = []
        self._high_steps = 0

    def add(self, loss: float) -> None:
        if len(self._first) < DIVERGENCE_STEPS:
            self._first.append(loss)
        else:
            self._high_steps = self._high_steps + 1 if loss > DIVERGENCE_FACTOR * max(self._first) > 0 else 0

    @property
    def is_high(self) -> bool:
        return self._high_steps > 0

    @property
    def has_exploded(self) -> bool:
        """One odd batch is no explosion."""
        return self._high_steps >= DIVERGENCE_STEPS
