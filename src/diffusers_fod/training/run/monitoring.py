"""Collects the losses of all processes, and detects a run that diverges."""

import time
from typing import NamedTuple

import torch
from accelerate import Accelerator

_LONGEST_SILENCE = 10  # Seconds. A signal that only one process has got waits for the next reading.
FACTOR, STEPS = 100, 20


class Reading(NamedTuple):
    losses: list[float]
    seconds: float
    signal_number: int


class Readings:
    """Reading a loss makes the host wait for the GPU, which then waits for the host. So they are read seldom there."""

    def __init__(self, accelerator: Accelerator) -> None:
        self._accelerator, self._losses = accelerator, list[torch.Tensor]()
        self._read_at, self._most_steps = time.perf_counter(), 1

    def add(self, loss: torch.Tensor) -> None:
        self._losses.append(loss)

    def is_due(self, signal_number: int) -> bool:
        """The same in every process, since it rests on what they last agreed."""
        return len(self._losses) >= self._most_steps or (bool(signal_number) and self._accelerator.num_processes == 1)

    def take(self, signal_number: int) -> Reading:
        """Of the steps since the last reading."""
        losses, self._losses = torch.stack(self._losses).cpu(), []
        previous, self._read_at = self._read_at, time.perf_counter()
        own = torch.cat([losses, torch.tensor([self._read_at - previous, signal_number])])
        facts = self._accelerator.gather(own[None].to(self._accelerator.device)).cpu()
        seconds, signal = facts[:, -2:].amax(0).tolist()
        if self._accelerator.device.type != "cpu":
            self._most_steps = int(_LONGEST_SILENCE * len(losses) / seconds)
        return Reading(facts[:, :-2].mean(0).tolist(), seconds, int(signal))


class LossWatch:
    """Compares each loss with the largest of the first few."""

    def __init__(self) -> None:
        self._first: list[float] = []
        self._high_steps = 0

    def add(self, loss: float) -> None:
        if len(self._first) < STEPS:
            self._first.append(loss)
        else:
            self._high_steps = self._high_steps + 1 if loss > FACTOR * max(self._first) > 0 else 0

    @property
    def is_high(self) -> bool:
        return self._high_steps > 0

    @property
    def has_exploded(self) -> bool:
        """One odd batch is no explosion."""
        return self._high_steps >= STEPS
