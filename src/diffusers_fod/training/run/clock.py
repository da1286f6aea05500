"""How fast a run goes, and the lengths of its stages under --max_train_minutes."""

import itertools
import logging
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from datetime import timedelta
from threading import Timer
from typing import Any, NamedTuple

from ..config.arguments import Recipe
from .resuming import saved_stage_lengths

logger = logging.getLogger(__name__)
FORECAST_SECONDS = 20


class Progress(NamedTuple):
    """How far a run has come."""

    step: int
    samples: int
    seconds: float


class Clock:
    """Fits a run into --max_train_minutes. Each stage gets the fraction of the time that it has of the steps.

    A stage's length is estimated again and again from its pace, so its learning rate ends when its time does. The
    lengths are written into `recipes`, and so reach the checkpoints, the record and the card.
    """

    def __init__(self, *recipes: Recipe) -> None:
        self._recipes, self._minutes = recipes, recipes[0].run.max_train_minutes
        ends = list(itertools.accumulate(self._lengths()))
        self._deadlines = [60 * (self._minutes or 0) * end / ends[-1] for end in ends]

    def _lengths(self) -> list[int]:
        return [part.training.max_train_steps for part in self._recipes[0].stages or self._recipes[:1]]

    def _set_length(self, stage: int, steps: int) -> None:
        for recipe in self._recipes:
            (recipe.stages or [recipe])[stage].training.max_train_steps = steps

    def resume(self, progress: Mapping[str, Any]) -> None:
        """Takes over a checkpoint's lengths. With more minutes than before, a finished run goes on."""
        if not self._minutes:
            return
        lengths = saved_stage_lengths(progress) or [progress["settings"]["max_train_steps"]]
        if self._minutes > (progress.get("max_train_minutes") or progress["seconds"] / 60):
            lengths[-1] += 1
        for stage, steps in zip(range(len(self._deadlines)), lengths, strict=False):
            self._set_length(stage, steps)

    def refit(self, stage: int, since: Progress, now: Progress) -> None:
        if self._minutes:
            pace = (now.step - since.step) / (now.seconds - since.seconds)
            left = (self._deadlines[stage] - now.seconds) * pace
            self._set_length(stage, now.step - sum(self._lengths()[:stage]) + max(round(left), 0))
            for later, (start, end) in enumerate(itertools.pairwise(self._deadlines[stage:]), stage + 1):
                self._set_length(later, max(round((end - start) * pace), 1))

    @contextmanager
    def forecasting(self, current_step: Callable[[], int]) -> Iterator[None]:
        """Says after `FORECAST_SECONDS` if the run will take over a day. It is a timer, as one step can take longer."""
        first = current_step()

        def forecast() -> None:
            done, left = current_step() - first, sum(self._lengths()) - current_step()
            seconds = 60 * self._minutes if self._minutes else left * FORECAST_SECONDS / max(done, 1)
            if (days := seconds / timedelta(days=1).total_seconds()) > 1:
                logger.warning(
                    "At the pace so far, this run will take %s %s days. --max_train_minutes sets its length.",
                    "about" if done or self._minutes else "over",
                    f"{days:,.1f}",
                )

        timer = Timer(FORECAST_SECONDS, forecast)
        timer.start()
        try:
            yield
        finally:
            timer.cancel()

    def describe_pace(self, since: Progress, now: Progress) -> str:
        seconds = now.seconds - since.seconds
        left = (sum(self._lengths()) - now.step) * seconds / (now.step - since.step)
        if self._minutes:
            left = max(self._deadlines[-1] - now.seconds, 0)
        return f"{(now.samples - since.samples) / seconds:.1f} samples/s, {timedelta(seconds=round(left))} left"
