"""The paper's three steps, and the run that they advance. `FoDScheduler` is this class with diffusers' config."""

import math
from collections.abc import Sequence
from typing import Any

import torch

from ..utils.options import PREDICTION_TYPES, SAMPLERS, check_choice
from .process import FoDProcess, lognormal, transition
from .tensors import Generators, check_shape, draw_epsilon, per_sample, widen
from .timeline import Timeline, check_one_grid, custom_grid, even_grid

Timestep = torch.Tensor | float


class FoDSteps:
    """Needs a `config` with the arguments of `FoDScheduler`, and then a call of `_build_process`."""

    config: Any
    _add_host_noise: Any

    def _build_process(self) -> None:
        config = self.config
        check_choice("sampler", config.sampler, SAMPLERS)
        if not (math.isfinite(config.noise_scale) and config.noise_scale >= 0):
            raise ValueError(f"`noise_scale` must be 0 or more, got {config.noise_scale!r}.")
        if config.host_process is None:
            check_choice("prediction_type", config.prediction_type, PREDICTION_TYPES)
        self.process = FoDProcess(
            config.num_train_timesteps, config.theta_schedule, config.sigma_schedule, config.terminal_decay
        )
        self.num_inference_steps: int | None = None
        self.timesteps = torch.arange(len(self))
        self._timeline: Timeline | None = None
        self._source: torch.Tensor | None = None

    def set_timesteps(
        self,
        num_inference_steps: int | None = None,
        device: str | torch.device | None = None,
        timesteps: Sequence[float] | torch.Tensor | None = None,
    ) -> None:
        check_one_grid(num_inference_steps, timesteps)
        times = even_grid(num_inference_steps, len(self)) if timesteps is None else custom_grid(timesteps, len(self))
        self._begin_run(torch.tensor(times), device)

    def step(
        self,
        model_output: torch.Tensor,
        timestep: Timestep,
        sample: torch.Tensor,
        generator: Generators = None,
        variance_noise: torch.Tensor | None = None,
        return_dict: bool = True,
    ) -> Any:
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
    ) -> Any:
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
        return self._result(transition(sample.to(clean), clean, remaining), clean, sample.dtype, return_dict)

    def step_mc(
        self,
        model_output: torch.Tensor,
        timestep: Timestep,
        sample: torch.Tensor,
        generator: Generators = None,
        variance_noise: torch.Tensor | None = None,
        return_dict: bool = True,
    ) -> Any:
        """The exact transition from the current state towards μ̂ (Algorithm 3)."""
        start, end, clean = self._begin_step(model_output, timestep, sample)
        state = self._exact_transition(sample, clean, start, end, generator, variance_noise)
        return self._result(state, clean, sample.dtype, return_dict)

    def step_nmc(
        self,
        model_output: torch.Tensor,
        timestep: Timestep,
        sample: torch.Tensor,
        generator: Generators = None,
        variance_noise: torch.Tensor | None = None,
        return_dict: bool = True,
    ) -> Any:
        """The exact transition from x_0, the sample of the run's first step, towards μ̂ (Algorithm 4)."""
        _, end, clean = self._begin_step(model_output, timestep, sample)
        state = self._exact_transition(self._known_source(), clean, 0, end, generator, variance_noise)
        return self._result(state, clean, sample.dtype, return_dict)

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

    def __len__(self) -> int:
        return self.config.num_train_timesteps

    @property
    def step_index(self) -> int | None:
        return self._timeline.step_index if self._timeline else None

    @property
    def begin_index(self) -> int | None:
        return self._timeline.begin_index if self._timeline else None

    def set_begin_index(self, begin_index: int = 0) -> None:
        """Makes the run start at `timesteps[begin_index]`, as image-to-image pipelines do."""
        self._started("set_begin_index").begin_index = begin_index

    def continue_at(self, index: int, source: torch.Tensor) -> None:
        """Makes `timesteps[index]` the next step, for the part of a picture whose x_0 is `source`."""
        self._started("continue_at").step_index, self._source = index, source

    def _begin_run(self, times: torch.Tensor, device: str | torch.device | None) -> None:
        self._timeline, self._source = Timeline(times.tolist()), None
        self.num_inference_steps, self.timesteps = len(times), times.to(device)

    def _started(self, method: str) -> Timeline:
        if self._timeline is None:
            raise ValueError(f"Call `set_timesteps` before `{method}`.")
        return self._timeline

    def _advance(self, model_output: torch.Tensor, timestep: Timestep, sample: torch.Tensor) -> int:
        timeline = self._started("step")
        check_shape("model_output", model_output, sample)
        index = timeline.locate(timestep)
        timeline.step_index = index + 1
        return index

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

    def _result(self, state: torch.Tensor, clean: torch.Tensor, dtype: torch.dtype, return_dict: bool) -> Any:
        tensors = state.to(dtype), clean.to(dtype)
        return self._output(*tensors) if return_dict else tensors

    def _output(self, state: torch.Tensor, clean: torch.Tensor) -> Any:
        return state, clean
