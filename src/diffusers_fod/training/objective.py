"""The training loss (the paper's Algorithm 1) and the course of the learning rate."""

import math

import torch

from ..networks.calling import Network, predict, unwrapped
from ..scheduler import FoDScheduler
from .arguments import TrainingArguments

_SPECTRUM_SIDE = 8


def fod_loss(
    network: Network,
    scheduler: FoDScheduler,
    source: torch.Tensor | None,
    clean: torch.Tensor,
    options: TrainingArguments,
) -> torch.Tensor:
    """The loss for a batch of x_0 (`source`) and μ (`clean`). With no `source`, x_0 is Gaussian and hidden."""
    condition = source
    source = torch.randn_like(clean) if source is None else source

    def run(model: Network, state: torch.Tensor, times: torch.Tensor, rows: torch.Tensor | slice) -> torch.Tensor:
        inputs = state[rows] if condition is None else torch.cat([state[rows], condition[rows]], dim=1)
        return predict(model, inputs, times[rows].to(state.device)).float()

    # From 0 to T − 1, the times at which sampling calls the network.
    times = torch.randint(len(scheduler), (len(clean),))
    times *= torch.rand(len(clean)) >= options.first_step_probability

    # A state built on the true μ gives μ away. While sampling it is built on μ̂, and gives μ̂'s errors away instead.
    attractor = clean
    own = (times > 0) & (torch.rand(len(clean)) < options.own_estimate_probability)
    if own.any():
        with torch.no_grad():
            # Outside DistributedDataParallel, since the ranks do not all take this branch.
            first_output = run(unwrapped(network), source, torch.zeros_like(times), own)
            attractor = clean.clone()
            attractor[own] = scheduler.predict_original_sample(first_output, source[own], source[own])

    state = scheduler.add_noise(attractor, source, times)
    estimate = scheduler.predict_original_sample(run(network, state, times, slice(None)), source, state)
    if options.loss == "mle":
        loss = _likelihood_error(scheduler, estimate - state, clean - state, times).square().mean()
    else:
        loss = (estimate - clean).abs().mean() if options.loss == "l1" else (estimate - clean).square().mean()
    if options.detail_loss_weight:
        detail_error = (_local_spectra(estimate) - _local_spectra(clean)).abs().flatten(1).mean(1)
        loss = loss + options.detail_loss_weight * (detail_error * (times > 0).to(detail_error)).mean()
    return loss


def _local_spectra(images: torch.Tensor) -> torch.Tensor:
    """Amplitudes in overlapping windows. Without the phase, blurring is no longer the safe answer to doubt."""
    side = min(_SPECTRUM_SIDE, *images.shape[2:])
    taper = torch.sin((torch.arange(side).to(images) + 0.5) * math.pi / side)
    stride = max(side // 2, 1)
    windows = images.unfold(2, side, stride).unfold(3, side, stride)
    return torch.fft.rfft2(windows * 2 * taper.outer(taper), norm="ortho").abs()


def _likelihood_error(
    scheduler: FoDScheduler, predicted: torch.Tensor, residual: torch.Tensor, times: torch.Tensor
) -> torch.Tensor:
    """The most likely residual after one fine step, less the one that the network expects."""
    process = scheduler.process
    drift, variance = (
        (torch.from_numpy(values)[times + 1] * process.dt).to(residual).view(-1, 1, 1, 1)
        for values in (process.theta, process.sigma2)
    )
    return residual * torch.exp(-drift - 1.5 * variance) - predicted * torch.exp(-drift)


def learning_rate_at(step: int, options: TrainingArguments) -> float:
    """The rate for the update that follows `step` finished optimiser steps."""
    peak, warmup = options.learning_rate, options.lr_warmup_steps
    if step < warmup:
        return peak * (step + 1) / warmup
    progress = (step - warmup) / max(options.max_train_steps - warmup, 1)
    left = {"cosine": (1 + math.cos(math.pi * progress)) / 2, "linear": 1 - progress}.get(options.lr_scheduler, 1)
    end = min(options.lr_end, peak)
    return end + (peak - end) * left
