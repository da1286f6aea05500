"""The diffusers face of the FoD process."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import torch
from diffusers.configuration_utils import ConfigMixin, register_to_config
from diffusers.schedulers.scheduling_utils import SchedulerMixin
from diffusers.utils import BaseOutput

from .diffusion.drop_in import DropInMixin, Timestep, check_hosted
from .diffusion.process import FoDProcess, lognormal, transition
from .diffusion.tensors import Generators, check_shape, draw_epsilon, per_sample, widen
from .diffusion.timeline import Timeline, custom_grid, even_grid
from .utils.options import PREDICTION_TYPES, SAMPLERS, check_choice


@dataclass
class FoDSchedulerOutput(BaseOutput):
    """
    Attributes:
        prev_sample: the next state. Time ascends in FoD; the name is the one that diffusers' pipelines read.
        pred_original_sample: μ̂, the estimate of the clean sample.
    """

    prev_sample: torch.Tensor
    pred_original_sample: torch.Tensor


StepResult = FoDSchedulerOutput | tuple[torch.Tensor, torch.Tensor]


class FoDScheduler(DropInMixin, SchedulerMixin, ConfigMixin):
    """Forward-only diffusion (Luo et al., TMLR 2026): one mean-reverting SDE from x_0 to the clean sample μ.

    Arithmetic is float32 or wider whatever the network's precision, and results have the dtype of `sample`.

    Args:
        num_train_timesteps: T. Time runs from 0, the degraded image, up to T.
        theta_schedule: the pull towards μ: "cosine", "linear", "const", "jsd" or "none".
        sigma_schedule: σ², by the same names. "none" gives the noise-free variant.
        sampler: what `step` does: "em" (Euler–Maruyama), "mc" (Markov chain) or "nmc" (non-Markov chain).
        prediction_type: the network predicts μ − x_t ("residual"), μ ("sample") or μ − x_0 ("displacement").
        terminal_decay: δ = exp(m̄_T), the median share of the residual that remains at T.
        noise_scale: multiplies σ while sampling. At 0 a step is its mean.
        clip_sample: clips μ̂ to [−1, 1].
        host_process: "diffusion" or "flow" for a network that was not trained with FoD. `from_config` sets it.
        host_spacing: with a host, visit its own timesteps ("host") or those of `theta_schedule` ("fod").
    """

    @register_to_config
    def __init__(
        self,
        num_train_timesteps: int = 100,
        theta_schedule: str = "cosine",
        sigma_schedule: str = "linear",
        sampler: str = "mc",
        prediction_type: str = "residual",
        terminal_decay: float = 1e-3,
        noise_scale: float = 1.0,
        clip_sample: bool = False,
        host_process: str | None = None,
        host_spacing: str = "host",
    ) -> None:
        check_choice("sampler", sampler, SAMPLERS)
        check_choice("host_spacing", host_spacing, ("host", "fod"))
        if not (math.isfinite(noise_scale) and noise_scale >= 0):
            raise ValueError(f"`noise_scale` must be 0 or more, got {noise_scale!r}.")
        if host_process is None:
            check_choice("prediction_type", prediction_type, PREDICTION_TYPES)
        else:
            check_hosted(host_process, sampler, noise_scale, sigma_schedule)
        self.process = FoDProcess(num_train_timesteps, theta_schedule, sigma_schedule, terminal_decay)
        self.num_inference_steps: int | None = None
        self.timesteps = torch.arange(num_train_timesteps)
        self._timeline: Timeline | None = None
        self._source: torch.Tensor | None = None
        # Hand every value on, so that a stock scheduler built from this config rejects "residual" and does not guess.
        if "_use_default_values" in self.config:
            self.register_to_config(_use_default_values=[])

    def set_timesteps(
        self,
        num_inference_steps: int | None = None,
        device: str | torch.device | None = None,
        timesteps: Sequence[float] | torch.Tensor | None = None,
        sigmas: Sequence[float] | None = None,
        mu: float | None = None,
    ) -> None:
        """Starts a run of `num_inference_steps` even steps, or one that calls the network at `timesteps`.

        With a host process, timesteps are the host's and descend, and flow-matching pipelines may pass their
        `sigmas` and `mu`.
        """
        if timesteps is not None and num_inference_steps not in (None, len(timesteps)):
            raise ValueError("Pass `num_inference_steps` or `timesteps`, not both.")
        if self.config.host_process or sigmas is not None or mu is not None:
            times = self._host_timesteps(num_inference_steps, timesteps, sigmas, mu)
        elif timesteps is None:
            times = torch.tensor(even_grid(num_inference_steps, len(self)))
        else:
            times = torch.tensor(custom_grid(timesteps, len(self)))
        self._timeline = Timeline(times.tolist())
        self._source = None
        self.num_inference_steps = len(times)
        self.timesteps = times.to(device)

    def step(
        self,
        model_output: torch.Tensor,
        timestep: Timestep,
        sample: torch.Tensor,
        generator: Generators = None,
        variance_noise: torch.Tensor | None = None,
        return_dict: bool = True,
    ) -> Any:
        """Moves `sample` from `timestep` to the next time of the grid with the configured sampler.

        ε is `variance_noise`, or else one standard normal tensor from `generator` (one, or one for each sample).
        Returns a `FoDSchedulerOutput`, or its two tensors as a tuple.
        """
        if self.config.host_process:
            return _result(*self._step_host(model_output, timestep, sample), sample.dtype, return_dict)
        sampler = {"em": self.step_em, "mc": self.step_mc, "nmc": self.step_nmc}[self.config.sampler]
        return sampler(model_output, timestep, sample, generator, variance_noise, return_dict)

    def step_em(
        self,
        model_output: torch.Tensor,
        timestep: Timestep,
        sample: torch.Tensor,
        generator: Generators = None,
        variance_noise: torch.Tensor | None = None,
        return_dict: bool = True,
    ) -> StepResult:
        """Euler–Maruyama (Algorithm 2). A coarse step has the mean and variance of its fine steps with μ̂ held."""
        start, end, clean = self._begin_step(model_output, timestep, sample)
        mean, std = self.process.euler_factor(start, end, self.config.noise_scale)
        remaining: torch.Tensor | float = mean
        if std and end == start + 1:
            remaining = (draw_epsilon(clean, generator, variance_noise) * std).add_(mean)
        elif std and mean:
            # A product of many factors is close to log-normal, so one draw stands for all of them.
            log_variance = math.log1p((std / mean) ** 2)
            epsilon = draw_epsilon(clean, generator, variance_noise)
            remaining = lognormal(math.log(mean) - log_variance / 2, math.sqrt(log_variance), epsilon)
        return _result(transition(sample.to(clean), clean, remaining), clean, sample.dtype, return_dict)

    def step_mc(
        self,
        model_output: torch.Tensor,
        timestep: Timestep,
        sample: torch.Tensor,
        generator: Generators = None,
        variance_noise: torch.Tensor | None = None,
        return_dict: bool = True,
    ) -> StepResult:
        """The exact transition from the current state towards μ̂ (Algorithm 3)."""
        start, end, clean = self._begin_step(model_output, timestep, sample)
        state = self._exact_transition(sample, clean, start, end, generator, variance_noise)
        return _result(state, clean, sample.dtype, return_dict)

    def step_nmc(
        self,
        model_output: torch.Tensor,
        timestep: Timestep,
        sample: torch.Tensor,
        generator: Generators = None,
        variance_noise: torch.Tensor | None = None,
        return_dict: bool = True,
    ) -> StepResult:
        """The exact transition from x_0, the sample of the run's first step, towards μ̂ (Algorithm 4)."""
        _, end, clean = self._begin_step(model_output, timestep, sample)
        state = self._exact_transition(self._known_source(), clean, 0, end, generator, variance_noise)
        return _result(state, clean, sample.dtype, return_dict)

    def add_noise(
        self,
        original_samples: torch.Tensor,
        noise: torch.Tensor,
        timesteps: Timestep,
        variance_noise: torch.Tensor | None = None,
        generator: Generators = None,
    ) -> torch.Tensor:
        """Draws x_t for t in 0..T, one t for the batch or one for each sample.

        `original_samples` is μ. `noise` is x_0: the degraded image, or Gaussian noise. `variance_noise` is ε.
        """
        check_shape("noise", noise, original_samples)
        clean = widen(original_samples)
        times = torch.as_tensor(timesteps).flatten().cpu()
        if len(times) not in (1, len(clean)):
            raise ValueError(f"Got {len(times)} `timesteps` for a batch of {len(clean)}.")

        if self.config.host_process:
            return self._add_host_noise(clean, noise.to(clean), times).to(original_samples.dtype)
        if ((times < 0) | (times > len(self)) | (times != times.long())).any():
            raise ValueError(f"`timesteps` must be integers in 0..{len(self)}, got {times.tolist()}.")
        if self._timeline and self._timeline.step_index is None:
            self._source = noise  # An image-to-image run starts after t = 0, so no step would see x_0.
        index = times.long().numpy()
        log_mean, log_std = (
            per_sample(values[index], clean) for values in (self.process.log_mean, self.process.log_std)
        )
        remaining = lognormal(log_mean, log_std, draw_epsilon(clean, generator, variance_noise))
        return transition(noise.to(clean), clean, remaining).to(original_samples.dtype)

    def get_training_target(
        self, original_samples: torch.Tensor, noise: torch.Tensor, noisy_samples: torch.Tensor
    ) -> torch.Tensor:
        """What the network should output for μ (`original_samples`), x_0 (`noise`) and x_t (`noisy_samples`)."""
        return original_samples - self._prediction_origin(noisy_samples, noise)

    def predict_original_sample(
        self, model_output: torch.Tensor, noise: torch.Tensor | None, noisy_samples: torch.Tensor
    ) -> torch.Tensor:
        """μ̂, unclipped, from the network's output: the inverse of `get_training_target`."""
        return model_output + self._prediction_origin(noisy_samples, noise)

    def _prediction_origin(self, state: torch.Tensor, source: torch.Tensor | None) -> torch.Tensor | float:
        if self.config.host_process:
            raise ValueError("This scheduler drives a network that was not trained with FoD; only `step` applies.")
        if self.config.prediction_type == "displacement":
            return self._known_source() if source is None else source
        return state if self.config.prediction_type == "residual" else 0.0

    def _known_source(self) -> torch.Tensor:
        if self._source is None:
            raise ValueError(
                "NMC and displacement prediction need x_0, but this run did not start at t = 0. Start there, or "
                "build the first state with `add_noise` after `set_timesteps`."
            )
        return self._source

    def _begin_step(
        self, model_output: torch.Tensor, timestep: Timestep, sample: torch.Tensor
    ) -> tuple[int, int, torch.Tensor]:
        """Advances the run; returns the step's two times and μ̂."""
        index = self._advance(model_output, timestep, sample)
        start, end = [*self._started("step").times, len(self)][index : index + 2]
        if start == 0:
            self._source = sample
        state = widen(sample)
        clean = self.predict_original_sample(model_output.to(state.dtype), None, state)
        return int(start), int(end), clean.clamp(-1, 1) if self.config.clip_sample else clean

    def _exact_transition(
        self,
        origin: torch.Tensor,
        clean: torch.Tensor,
        start: int,
        end: int,
        generator: Generators,
        variance_noise: torch.Tensor | None,
    ) -> torch.Tensor:
        log_mean, log_std = self.process.exact_factor(start, end, self.config.noise_scale)
        if not log_std:
            return transition(origin.to(clean), clean, math.exp(log_mean))
        epsilon = draw_epsilon(clean, generator, variance_noise)
        # A state can be hundreds of megabytes, so noise of our own becomes the result in place.
        is_traced = torch.is_grad_enabled() or torch.compiler.is_compiling()
        spare = epsilon if variance_noise is None and not is_traced else None
        return transition(origin.to(clean), clean, lognormal(log_mean, log_std, epsilon, spare), spare)


def _result(state: torch.Tensor, clean: torch.Tensor, dtype: torch.dtype, return_dict: bool) -> StepResult:
    tensors = state.to(dtype), clean.to(dtype)
    return FoDSchedulerOutput(*tensors) if return_dict else tensors
