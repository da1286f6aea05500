"""Notices a loss that has exploded but is still finite, before checkpoints of the ruined weights replace good ones."""

FACTOR, STEPS = 100, 20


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
