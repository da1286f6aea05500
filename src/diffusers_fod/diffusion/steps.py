"""A step with no scheduler, for the command, which starts without diffusers. `scheduler.py` explains the three."""

from collections.abc import Callable
from functools import partial

import torch

from .prediction import deviation_of, estimate_of
from .process import euler_share, transition
from .settings import SchedulerSettings
from .tensors import Generators, check_shape, draw_normal

Draw = Callable[[float], torch.Tensor]


def noise_source(like: torch.Tensor, generator: Generators, variance_noise: torch.Tensor | None) -> tuple[Draw, Draw]:
    """What draws ε and z, given the scale that they are to have. Nothing is drawn for a scale of 0.

    `variance_noise` is ε, or ε and z one after the other along the channels.
    """

    def draw(given: torch.Tensor | None, scale: float) -> torch.Tensor:
        if given is None:
            return draw_normal(like, generator) if scale else like.new_zeros(())
        check_shape("variance_noise", given, like)
        return given.to(like)

    has_both = variance_noise is not None and variance_noise.shape[1:2] == (2 * like.shape[1],)
    epsilon, z = variance_noise.chunk(2, dim=1) if has_both else (variance_noise, None)  # type: ignore[union-attr]
    return partial(draw, epsilon), partial(draw, z)


def aim(
    settings: SchedulerSettings, output: torch.Tensor, state: torch.Tensor, source: torch.Tensor, t: int, z: Draw
) -> tuple[torch.Tensor, torch.Tensor]:
    """μ̂, and the μ that the step moves towards: μ̂ + `posterior_scale` √(Var μ) z."""
    target = estimate = estimate_of(settings, output, state, source, t)
    if scale := settings.posterior_scale:
        target = estimate + scale * deviation_of(settings, output, t) * z(scale)
    return (estimate.clamp(-1, 1), target.clamp(-1, 1)) if settings.clip_sample else (estimate, target)


def take_step(
    settings: SchedulerSettings,
    output: torch.Tensor,
    state: torch.Tensor,
    source: torch.Tensor,
    times: tuple[int, int],
    noise: tuple[Draw, Draw],
) -> tuple[torch.Tensor, torch.Tensor]:
    """The next state and μ̂."""
    (start, end), (epsilon, z) = times, noise
    estimate, target = aim(settings, output, state, source, start, z)
    if settings.sampler == "em":
        mean, std = settings.process.euler_factor(start, end, settings.noise_scale)
        return transition(state, target, euler_share(mean, std, epsilon(std), end - start)), estimate
    origin, since = (source, 0) if settings.sampler == "nmc" else (state, start)
    log_mean, log_std = settings.process.exact_factor(since, end, settings.noise_scale)
    return transition(origin, target, torch.exp(log_mean + log_std * epsilon(log_std))), estimate
