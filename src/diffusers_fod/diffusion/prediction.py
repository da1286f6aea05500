"""What the network is shown, and what its output means.

Write y = x_t − x_0 and d = μ − x_0. Then y = (1 − α) d, where the random fraction 1 − α has a mean c, a variance v and
a mean square r². Early on, y is a small part of a pixel's value. Preconditioning shows the network y at unit size, and
asks it only for what the best linear guess of d, (c / r²) y, leaves open.
"""

from typing import Any

import numpy as np
import torch

from .settings import SchedulerSettings
from .tensors import per_sample

Times = Any  # One t, or an array of one for each sample.
_WIDEST_DEVIATION = 8  # In units of the output. With no ceiling, a few places burst into coloured noise.
KNOWN = -40.0  # The log-variance of a μ that is not in doubt.


def network_input(settings: SchedulerSettings, state: torch.Tensor, source: torch.Tensor, t: Times) -> torch.Tensor:
    """Returns x_t, or if preconditioned asinh(y / (r `sigma_data`)), which is zero at t = 0."""
    if not settings.is_preconditioned:
        return state
    return torch.asinh((state - source) / per_sample(_coefficients(settings, t)[0], state))


def _coefficients(settings: SchedulerSettings, t: Times) -> tuple[Any, Any, Any]:
    """Returns the typical size of y, its weight in the linear guess, and that guess's typical error."""
    mean, std = settings.process.progress_mean[t], settings.process.progress_std[t]
    size = np.where(np.equal(t, 0), 1, np.hypot(mean, std))
    return size * settings.sigma_data, mean / size**2, np.where(np.equal(t, 0), 1, std / size) * settings.sigma_data


def output_unit(settings: SchedulerSettings, t: Times, like: torch.Tensor) -> torch.Tensor | float:
    """Returns how far an output of 1 moves μ̂."""
    return per_sample(_coefficients(settings, t)[2], like) if settings.is_preconditioned else 1.0


def _origin(settings: SchedulerSettings, state: torch.Tensor, source: torch.Tensor, t: Times) -> torch.Tensor | float:
    """Returns μ̂ for an output of zero."""
    if settings.is_preconditioned:
        return torch.lerp(source, state, per_sample(_coefficients(settings, t)[1], state))
    return {"residual": state, "displacement": source}.get(settings.prediction_type, 0.0)


def predicted_sample(
    settings: SchedulerSettings, output: torch.Tensor, state: torch.Tensor, source: torch.Tensor, t: Times
) -> torch.Tensor:
    """Returns μ̂, unclipped."""
    mean = output[:, : state.shape[1]]
    if settings.is_preconditioned:
        mean = mean * output_unit(settings, t, state)
    return mean + _origin(settings, state, source, t)


def training_target(
    settings: SchedulerSettings, clean: torch.Tensor, state: torch.Tensor, source: torch.Tensor, t: Times
) -> torch.Tensor:
    """Returns the output whose `predicted_sample` is `clean`."""
    return (clean - _origin(settings, state, source, t)) / output_unit(settings, t, state)


def predicted_deviation(settings: SchedulerSettings, output: torch.Tensor, t: Times) -> torch.Tensor:
    """Returns the standard deviation of μ, from the log-variance in the output's second half of channels."""
    deviation = torch.exp(output.chunk(2, dim=1)[1] / 2)
    return deviation.clamp(max=_WIDEST_DEVIATION * output_unit(settings, t, deviation)).clamp(max=2)


def keep_unmasked(
    settings: SchedulerSettings,
    output: torch.Tensor,
    state: torch.Tensor,
    source: torch.Tensor,
    t: Times,
    holes: torch.Tensor | None,
) -> torch.Tensor:
    """Changes `output` so that outside any `holes` it predicts x_0, the input itself."""
    if holes is None:
        return output
    known = training_target(settings, source, state, source, t)
    if settings.learns_variance:
        known = torch.cat([known, torch.full_like(known, KNOWN)], dim=1)
    return torch.where(holes, output, known)
