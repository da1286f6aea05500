"""The grid of one sampling run, and the run's place on it."""

from collections.abc import Sequence

import numpy as np
import torch


def check_step_count(steps: object, limit: int) -> int:
    if isinstance(steps, bool) or not isinstance(steps, int | np.integer) or not 1 <= steps <= limit:
        raise ValueError(
            f"`num_inference_steps` must be an integer from 1 to {limit} (`num_train_timesteps`), got {steps!r}."
        )
    return int(steps)


def check_one_grid(steps: int | None, timesteps: Sequence[float] | torch.Tensor | None) -> None:
    if timesteps is not None and steps not in (None, len(timesteps)):
        raise ValueError("Pass `num_inference_steps` or `timesteps`, not both.")


def even_grid(steps: object, horizon: int) -> list[int]:
    """Returns the times at which the network is called: linspace(0, T, n + 1), truncated, without its last point."""
    return np.linspace(0, horizon, check_step_count(steps, horizon) + 1).astype(int)[:-1].tolist()


def custom_grid(timesteps: Sequence[float] | torch.Tensor, horizon: int) -> list[int]:
    """Checks a caller's grid. T, where every run ends, may be given or left out."""
    given = torch.as_tensor(timesteps).flatten().tolist()
    times = given[:-1] if given and given[-1] == horizon else given
    if not times or any(not 0 <= t < horizon or t != int(t) for t in times) or (np.diff(times) <= 0).any():
        raise ValueError(f"`timesteps` must be strictly ascending integers in 0..{horizon}, got {given}.")
    return [int(t) for t in times]


def check_times(timesteps: torch.Tensor | float, horizon: int, batch_size: int) -> np.ndarray:
    """Checks that there is one t for the batch or one for each sample, and returns them as indices."""
    times = torch.as_tensor(timesteps).flatten().cpu()
    if len(times) not in (1, batch_size):
        raise ValueError(f"Got {len(times)} `timesteps` for a batch of {batch_size}.")
    if ((times < 0) | (times > horizon) | (times != times.long())).any():
        raise ValueError(f"`timesteps` must be integers in 0..{horizon}, got {times.tolist()}.")
    return times.long().numpy()


class Timeline:
    """Finds the step that a timestep belongs to without reading a device tensor at every step."""

    def __init__(self, times: Sequence[float]) -> None:
        self.times = list(times)
        self.begin_index: int | None = None
        self.step_index: int | None = None

    def continues_at(self, t: int | np.ndarray | None) -> bool:
        """Whether the run has begun, and `t` is the time of its next step."""
        return bool(self.step_index) and np.ravel(np.asarray(t)).tolist() == self.times[self.step_index :][:1]

    def locate(self, timestep: torch.Tensor | float) -> int:
        expected = self.begin_index if self.step_index is None else self.step_index
        if expected is not None and expected >= len(self.times):
            expected = None
        if isinstance(timestep, torch.Tensor):
            if timestep.device.type != "cpu" and expected is not None:
                return expected
            values = set(timestep.flatten().tolist())
            if len(values) != 1:
                raise ValueError(f"`timestep` must be one value for the whole batch, got {sorted(values)}.")
            timestep = float(values.pop())
        if expected is not None and self.times[expected] == timestep:
            return expected
        if timestep not in self.times:
            raise ValueError(f"`timestep` {timestep:g} is not among this run's `timesteps`, {self.times}.")
        return self.times.index(timestep)
