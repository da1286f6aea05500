"""Schedules and closed-form coefficients of dx = θ (μ − x) dt + σ (x − μ) dw."""

import math
from collections.abc import Callable, Sequence

import numpy as np
import torch
from numpy.typing import NDArray

from ..utils.limits import check_choice

Values = NDArray[np.float64]


def _cosine(steps: int) -> Values:
    offset = 0.008
    signal = np.cos((np.linspace(0, 1, steps + 1) + offset) / (1 + offset) * np.pi / 2) ** 2
    return np.minimum(1 - signal[1:] / signal[:-1], 0.999)


SCHEDULES: dict[str, Callable[[int], Values]] = {
    "cosine": _cosine,
    "linear": lambda steps: np.linspace(0.1 / steps, 20 / steps, steps),
    "const": lambda steps: np.ones(steps),
    "jsd": lambda steps: np.arange(steps, 0, -1.0) ** -1.5,
    "none": lambda steps: np.zeros(steps),
}


def transition(start: torch.Tensor, target: torch.Tensor, remaining: torch.Tensor | float) -> torch.Tensor:
    """Returns the state that keeps the fraction `remaining` of the residual: (start − μ) · remaining + μ."""
    return torch.lerp(target, start, remaining)


def euler_fraction(mean: float, std: float, epsilon: torch.Tensor, fine_steps: int) -> torch.Tensor:
    """Draws α for `fine_steps` Euler–Maruyama steps. One factor is normal, and a product is nearly log-normal."""
    if fine_steps == 1 or not mean:
        return mean + (std if fine_steps == 1 else 0) * epsilon
    log_variance = math.log1p((std / mean) ** 2)
    return torch.exp(math.log(mean) - log_variance / 2 + math.sqrt(log_variance) * epsilon)


class FoDProcess:
    """The discretised process. Every array is float64 and indexed by t = 0..T.

    Attributes:
        theta: θ_t.
        sigma2: σ_t², normalised to sum to 1 (or all zero).
        dt: the step length that makes exp(m̄_T) equal `terminal_decay`.
        log_mean: m̄_t, the mean of the logarithm of the fraction of the residual that remains at t.
        log_std: σ̄_t, its standard deviation.
        progress_mean, progress_std: the mean and the standard deviation of the fraction that has gone at t.
    """

    def __init__(
        self,
        num_train_timesteps: int,
        theta_schedule: str,
        sigma_schedule: str,
        terminal_decay: float,
    ) -> None:
        if not isinstance(num_train_timesteps, int | np.integer) or num_train_timesteps < 1:
            raise ValueError(f"`num_train_timesteps` must be a positive integer, got {num_train_timesteps!r}.")
        for argument, name in (("theta_schedule", theta_schedule), ("sigma_schedule", sigma_schedule)):
            check_choice(argument, name, SCHEDULES)
        if theta_schedule == sigma_schedule == "none":
            raise ValueError("`theta_schedule` and `sigma_schedule` cannot both be 'none': the state would not move.")
        if not 0 < terminal_decay < 1:
            raise ValueError(f"`terminal_decay` must lie strictly between 0 and 1, got {terminal_decay!r}.")

        self.theta = np.append(0.0, SCHEDULES[theta_schedule](num_train_timesteps))
        self.sigma2 = np.append(0.0, SCHEDULES[sigma_schedule](num_train_timesteps))
        self.sigma2 /= self.sigma2.sum() or 1.0
        self.dt = float(-math.log(terminal_decay) / (self.theta + self.sigma2 / 2).sum())
        self._drift = np.cumsum(self.theta) * self.dt
        self._variance = np.cumsum(self.sigma2) * self.dt
        self.log_mean = -(self._drift + self._variance / 2)
        self.log_std = np.sqrt(self._variance)
        self.progress_mean = -np.expm1(-self._drift)
        self.progress_std = np.exp(-self._drift) * np.sqrt(np.expm1(self._variance))

    def settles_at(self, rate: float, times: Sequence[int]) -> bool:
        """Whether the mean of x_t has come 1 − exp(−`rate` t) of its way at these times, within a fiftieth."""
        return np.allclose(self.progress_mean[times], -np.expm1(-rate * np.array(times)), rtol=0.02)

    def exact_factor(self, start: int, end: int, noise_scale: float = 1.0) -> tuple[float, float]:
        """Returns m̄ and σ̄ from `start` to `end`. Scaling σ leaves the mean of exp(m̄ + σ̄ ε) where it was."""
        variance = noise_scale**2 * float(self._variance[end] - self._variance[start])
        return -float(self._drift[end] - self._drift[start]) - variance / 2, math.sqrt(variance)

    def euler_factor(self, start: int, end: int, noise_scale: float = 1.0) -> tuple[float, float]:
        """Returns the mean and standard deviation of the product of the Euler–Maruyama factors from `start` to `end`.

        Over one fine step these are 1 − θ Δt and σ √Δt, the paper's Algorithm 2.
        """
        fine = slice(start + 1, end + 1)
        # θ Δt exceeds 1 at the end of "jsd" and of short schedules, where a plain Euler step would overshoot μ.
        kept = np.maximum(1 - self.theta[fine] * self.dt, 0)
        second_moment = np.prod(kept**2 + noise_scale**2 * self.sigma2[fine] * self.dt)
        return float(np.prod(kept)), math.sqrt(max(second_moment - np.prod(kept**2), 0))
