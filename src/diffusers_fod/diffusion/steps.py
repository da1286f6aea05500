"""The paper's three sampling steps, as plain functions that need no diffusers.

Each takes the state x_t at time `t`, the degraded image x_0 and an estimate μ of the clean one, and returns the state
at `t_next`. That state is (x − μ) α + μ: it keeps a random fraction α of the residual.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import torch
from torch import Tensor

from .prediction import predicted_deviation, predicted_sample
from .process import euler_fraction, transition
from .settings import SchedulerSettings
from .tensors import Generators, check_shape, draw_normal

# Draws standard normal noise. It is told the factor that the noise will get, and draws nothing if that is 0.
Draw = Callable[[float], Tensor]


def em_step(
    settings: SchedulerSettings, x_t: Tensor, x_0: Tensor, mu: Tensor, t: int, t_next: int, eps: Draw
) -> Tensor:
    """Algorithm 2, Euler–Maruyama: α = 1 − θ Δt + σ √Δt ε. A coarse step has its fine steps' mean and variance."""
    mean, std = settings.process.euler_factor(t, t_next, settings.noise_scale)
    return transition(x_t, mu, euler_fraction(mean, std, eps(std), t_next - t))


def mc_step(
    settings: SchedulerSettings, x_t: Tensor, x_0: Tensor, mu: Tensor, t: int, t_next: int, eps: Draw
) -> Tensor:
    """Algorithm 3, the exact transition from x_t: α = exp(m̄ + σ̄ ε), summed from `t` to `t_next`."""
    log_mean, log_std = settings.process.exact_factor(t, t_next, settings.noise_scale)
    return transition(x_t, mu, torch.exp(log_mean + log_std * eps(log_std)))


def nmc_step(
    settings: SchedulerSettings, x_t: Tensor, x_0: Tensor, mu: Tensor, t: int, t_next: int, eps: Draw
) -> Tensor:
    """Algorithm 4, the exact transition from x_0: α = exp(m̄ + σ̄ ε), summed from 0 to `t_next`."""
    return mc_step(settings, x_0, x_0, mu, 0, t_next, eps)


STEPS = {"em": em_step, "mc": mc_step, "nmc": nmc_step}


def take_step(
    settings: SchedulerSettings,
    sampler: str,
    output: Tensor,
    x_t: Tensor,
    x_0: Tensor,
    times: Sequence[int],
    generator: Generators,
    variance_noise: Tensor | None,
) -> tuple[Tensor, Tensor]:
    """Returns the next state and μ̂, given the network's `output` and the step's two `times`."""
    (t, t_next), (eps, z) = times, noise_draws(x_t, generator, variance_noise)
    target = estimate = predicted_sample(settings, output, x_t, x_0, t)
    if scale := settings.posterior_scale:
        target = estimate + scale * predicted_deviation(settings, output, t) * z(scale)
    if settings.clip_sample:
        estimate, target = estimate.clamp(-1, 1), target.clamp(-1, 1)
    return STEPS[sampler](settings, x_t, x_0, target, t, t_next, eps), estimate


def noise_draws(like: Tensor, generator: Generators, variance_noise: Tensor | None) -> tuple[Draw, Draw]:
    """Returns the functions that draw a step's ε and z. `variance_noise` is ε, or ε and z along the channels."""

    def draw(given: Tensor | None, scale: float) -> Tensor:
        if given is None:
            return draw_normal(like, generator) if scale else like.new_zeros(())
        check_shape("variance_noise", given, like)
        return given.to(like)

    has_both = variance_noise is not None and variance_noise.shape[1:2] == (2 * like.shape[1],)
    eps, z = variance_noise.chunk(2, dim=1) if has_both else (variance_noise, None)  # type: ignore[union-attr]
    return partial(draw, eps), partial(draw, z)


@dataclass(frozen=True)
class PlainScheduler:
    """The two methods of `FoDScheduler` that the engine calls, for the command, which starts without diffusers."""

    settings: SchedulerSettings
    timesteps: Sequence[int] = ()

    def for_run(self, timesteps: Sequence[int], **changes: Any) -> "PlainScheduler":
        return PlainScheduler(replace(self.settings, **changes) if changes else self.settings, timesteps)

    def step_at(self, index: int, output: Tensor, x_t: Tensor, x_0: Tensor, *noise: Any) -> tuple[Tensor, Tensor]:
        times = [*self.timesteps, self.settings.num_train_timesteps][index : index + 2]
        return take_step(self.settings, self.settings.sampler, output, x_t, x_0, times, *noise)
