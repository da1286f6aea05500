"""The FoD process, dx = θ (μ − x) dt + σ (x − μ) dw, and the paper's three ways to step along it."""

import copy
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import torch
from diffusers.configuration_utils import ConfigMixin, register_to_config
from diffusers.schedulers.scheduling_utils import SchedulerMixin
from diffusers.utils import BaseOutput

from .diffusion.drop_in import DropInMixin, check_hosted
from .diffusion.prediction import network_input, predicted_sample, training_target
from .diffusion.process import transition
from .diffusion.settings import SchedulerSettings
from .diffusion.steps import noise_draws, take_step
from .diffusion.tensors import Generators, Timestep, check_shape, per_sample, widen
from .diffusion.timeline import Timeline, check_one_grid, check_times, custom_grid, even_grid


@dataclass
class FoDSchedulerOutput(BaseOutput):
    """The output of `FoDScheduler.step`.

    Attributes:
        prev_sample: the next state. Time ascends in FoD; the name is the one that diffusers' pipelines read.
        pred_original_sample: μ̂, the estimate of the clean sample.
    """

    prev_sample: torch.Tensor
    pred_original_sample: torch.Tensor


class FoDScheduler(DropInMixin, SchedulerMixin, ConfigMixin):
    """Forward-only diffusion (Luo et al., TMLR 2026): one mean-reverting SDE from x_0 to the clean sample μ.

    Every step keeps a random fraction α of the residual x − μ. `diffusion/steps.py` has the three formulas.
    Arithmetic is float32 or wider whatever the network's precision, and results have the dtype of `sample`.

    Args:
        num_train_timesteps: T. Time runs from 0, the degraded image, up to T.
        theta_schedule: the pull towards μ: "cosine", "linear", "const", "jsd" or "none".
        sigma_schedule: σ², by the same names. "none" gives the noise-free variant.
        sampler: what `step` does: "em" (Euler–Maruyama), "mc" (Markov chain) or "nmc" (non-Markov chain).
        prediction_type: the network predicts μ − x_t ("residual"), μ ("sample") or μ − x_0 ("displacement"). With
            "preconditioned" it sees the state through `scale_model_input`, and both that and its output have unit size.
        terminal_decay: δ = exp(m̄_T), the median fraction of the residual that remains at T.
        noise_scale: multiplies σ while sampling. At 0 a step is its mean.
        clip_sample: clips μ̂ to [−1, 1].
        host_process: "diffusion" or "flow" for a network that was not trained with FoD. `from_config` sets it.
        host_spacing: with a host, visit its own timesteps ("host") or those of `theta_schedule` ("fod").
        sigma_data: the typical size of μ − x_0, for preconditioning.
        variance_type: "learned" if the network's second half of channels is the log-variance of μ.
        posterior_scale: each step moves towards a μ drawn with this fraction of the learned deviation. 0 is the
            paper's.
    """

    order = 1
    init_noise_sigma = 1.0

    @register_to_config
    def __init__(
        self,
        num_train_timesteps: int = SchedulerSettings.num_train_timesteps,
        theta_schedule: str = SchedulerSettings.theta_schedule,
        sigma_schedule: str = SchedulerSettings.sigma_schedule,
        sampler: str = SchedulerSettings.sampler,
        prediction_type: str = SchedulerSettings.prediction_type,
        terminal_decay: float = SchedulerSettings.terminal_decay,
        noise_scale: float = SchedulerSettings.noise_scale,
        clip_sample: bool = SchedulerSettings.clip_sample,
        host_process: str | None = SchedulerSettings.host_process,
        host_spacing: str = SchedulerSettings.host_spacing,
        sigma_data: float = SchedulerSettings.sigma_data,
        variance_type: str | None = SchedulerSettings.variance_type,
        posterior_scale: float = SchedulerSettings.posterior_scale,
    ) -> None:
        if host_process is not None:
            check_hosted(host_process, sampler, noise_scale, sigma_schedule)
        self.num_inference_steps: int | None = None
        self.timesteps = torch.arange(len(self))
        self._timeline: Timeline | None = None
        self._source: torch.Tensor | None = None  # The x_0 of the run.
        self._noised: tuple[torch.Tensor, torch.Tensor] | None = None  # The x_t and x_0 of an `add_noise` since then.
        # Hand every value on, so that a stock scheduler built from this config rejects "residual" and does not guess.
        if "_use_default_values" in self.config:
            self.register_to_config(_use_default_values=[])

    def step(
        self,
        model_output: torch.Tensor,
        timestep: Timestep,
        sample: torch.Tensor,
        generator: Generators = None,
        variance_noise: torch.Tensor | None = None,
        return_dict: bool = True,
        *,
        eta: float = 0.0,
        use_clipped_model_output: bool | None = None,
    ) -> Any:
        """Moves `sample` from `timestep` to the next time of the grid with the configured sampler.

        ε is `variance_noise`, or else one standard normal tensor from `generator` (one, or one for each sample).
        Returns a `FoDSchedulerOutput`, or its two tensors as a tuple. The last two arguments are DDIM's.
        """
        if eta:
            raise ValueError(f"FoDScheduler cannot add DDIM's noise, so `eta` must be 0; got {eta}. See `noise_scale`.")
        if self.config.host_process:
            state, estimate = self._step_host(model_output, timestep, sample, bool(use_clipped_model_output))
            return _output(state, estimate, sample.dtype, return_dict)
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
        """Algorithm 2: α = 1 − θ Δt + σ √Δt ε. A coarse step has the mean and variance of its fine steps."""
        return self._step("em", model_output, timestep, sample, generator, variance_noise, return_dict)

    def step_mc(
        self,
        model_output: torch.Tensor,
        timestep: Timestep,
        sample: torch.Tensor,
        generator: Generators = None,
        variance_noise: torch.Tensor | None = None,
        return_dict: bool = True,
    ) -> Any:
        """Algorithm 3, the exact transition from x_t: α = exp(m̄ + σ̄ ε), summed from t to the next time."""
        return self._step("mc", model_output, timestep, sample, generator, variance_noise, return_dict)

    def step_nmc(
        self,
        model_output: torch.Tensor,
        timestep: Timestep,
        sample: torch.Tensor,
        generator: Generators = None,
        variance_noise: torch.Tensor | None = None,
        return_dict: bool = True,
    ) -> Any:
        """Algorithm 4, the exact transition from x_0: α = exp(m̄ + σ̄ ε), summed from 0 to the next time."""
        return self._step("nmc", model_output, timestep, sample, generator, variance_noise, return_dict)

    def add_noise(
        self,
        original_samples: torch.Tensor,
        noise: torch.Tensor,
        timesteps: Timestep,
        variance_noise: torch.Tensor | None = None,
        generator: Generators = None,
    ) -> torch.Tensor:
        """Draws x_t = (x_0 − μ) exp(m̄_t + σ̄_t ε) + μ, with one t for the batch or one for each sample.

        `original_samples` is μ. `noise` is x_0: the degraded image, or Gaussian noise. `variance_noise` is ε.
        """
        check_shape("noise", noise, original_samples)
        mu = widen(original_samples)
        if self.config.host_process:
            return self._add_host_noise(mu, noise.to(mu), torch.as_tensor(timesteps).flatten()).to(original_samples)
        t, (eps, _) = check_times(timesteps, len(self), len(mu)), noise_draws(mu, generator, variance_noise)
        log_mean, log_std = per_sample(self.process.log_mean[t], mu), per_sample(self.process.log_std[t], mu)
        x_t = transition(noise.to(mu), mu, torch.exp(log_mean + log_std * eps(1))).to(original_samples)
        self._noised = x_t, noise
        return x_t

    def scale_model_input(
        self, sample: torch.Tensor, timestep: Timestep | None = None, noise: torch.Tensor | None = None
    ) -> torch.Tensor:
        """Returns the state as the network takes it: itself, or if preconditioned its distance from x_0 at unit size.

        `noise` is x_0. By default it is that of the run or of the `add_noise` that `sample` came from.
        """
        if not self.settings.is_preconditioned:
            return sample
        state, source, t = self._step_inputs(sample, noise, timestep)
        return network_input(self.settings, state, source, t).to(sample)

    def get_training_target(
        self,
        original_samples: torch.Tensor,
        noise: torch.Tensor,
        noisy_samples: torch.Tensor,
        timesteps: Timestep | None = None,
    ) -> torch.Tensor:
        """Returns the output to train on, for μ (`original_samples`), x_0 (`noise`) and x_t (`noisy_samples`)."""
        return training_target(self.settings, original_samples, *self._step_inputs(noisy_samples, noise, timesteps))

    def predict_original_sample(
        self,
        model_output: torch.Tensor,
        noise: torch.Tensor | None,
        noisy_samples: torch.Tensor,
        timesteps: Timestep | None = None,
    ) -> torch.Tensor:
        """Returns μ̂, unclipped, from the network's output: the inverse of `get_training_target`."""
        return predicted_sample(self.settings, model_output, *self._step_inputs(noisy_samples, noise, timesteps))

    def set_timesteps(
        self,
        num_inference_steps: int | None = None,
        device: str | torch.device | None = None,
        timesteps: Sequence[float] | torch.Tensor | None = None,
        sigmas: Sequence[float] | None = None,
        mu: float | None = None,
    ) -> None:
        """Starts a run of `num_inference_steps` even steps, or one that evaluates the network at `timesteps`.

        With a host process, timesteps are the host's and descend, and flow-matching pipelines may pass their
        `sigmas` and `mu`.
        """
        check_one_grid(num_inference_steps, timesteps)
        if self.config.host_process or sigmas is not None or mu is not None:
            times = self._host_timesteps(num_inference_steps, timesteps, sigmas, mu)
        elif timesteps is not None:
            times = torch.tensor(custom_grid(timesteps, len(self)))
        elif isinstance(num_inference_steps, int) and num_inference_steps > len(self):  # DDPMPipeline asks for 1,000.
            warnings.warn(f"Taking all {len(self)} steps of this process, not {num_inference_steps}.", stacklevel=2)
            times = torch.arange(len(self))
        else:
            times = torch.tensor(even_grid(num_inference_steps, len(self)))
        self._timeline, self._source, self._noised = Timeline(times.tolist()), None, None
        self.num_inference_steps, self.timesteps = len(times), times.to(device)

    def register_to_config(self, **changes: Any) -> None:
        super().register_to_config(**changes)
        self.settings = SchedulerSettings.of(self.config)
        self.process = self.settings.process

    def set_begin_index(self, begin_index: int = 0) -> None:
        """Makes the run start at `timesteps[begin_index]`, as image-to-image pipelines do."""
        self._started("set_begin_index").begin_index = begin_index

    def continue_at(self, index: int, source: torch.Tensor | None) -> None:
        """Makes `timesteps[index]` the next step, for the part of a picture whose x_0 is `source`."""
        self._started("continue_at").step_index, self._source, self._noised = index, source, None

    def for_run(self, timesteps: Sequence[int], **changes: Any) -> "FoDScheduler":
        """Returns a started copy with these `changes` to its config, so that a pipeline's calls share no state."""
        scheduler = copy.copy(self)
        if changes:
            scheduler.register_to_config(**changes)
        scheduler.set_timesteps(timesteps=timesteps)  # Keep the timesteps on the CPU, to avoid a sync.
        scheduler.set_begin_index(0)
        return scheduler

    def step_at(self, index: int, output: torch.Tensor, x_t: torch.Tensor, x_0: torch.Tensor, *noise: Any) -> Any:
        """Takes step `index` out of turn, for a band of a large image. `noise` is the generator and ε of `step`."""
        self.continue_at(index, x_0.clone())  # A view would keep its whole band in memory.
        return self.step(output, self.timesteps[index], x_t, *noise).to_tuple()

    @property
    def step_index(self) -> int | None:
        return self._timeline.step_index if self._timeline else None

    @property
    def begin_index(self) -> int | None:
        return self._timeline.begin_index if self._timeline else None

    def __len__(self) -> int:
        return self.config.num_train_timesteps

    def _step(
        self,
        sampler: str,
        output: torch.Tensor,
        timestep: Timestep,
        sample: torch.Tensor,
        generator: Generators,
        variance_noise: torch.Tensor | None,
        return_dict: bool,
    ) -> Any:
        for half in output.tensor_split(2, dim=1) if self.settings.learns_variance else [output]:
            check_shape("model_output", half, sample)
        timeline = self._started("step")
        index = timeline.locate(timestep)
        times = [int(t) for t in [*timeline.times, len(self)][index : index + 2]]
        # The first state is x_0. It is copied, since the caller may go on to change it in place.
        self.continue_at(index + 1, self._source_of(sample, times[0]) if times[0] else sample.clone())
        x_t, x_0, _ = self._step_inputs(sample, None, times[0], needs_source=sampler == "nmc")
        stepped = take_step(self.settings, sampler, output.to(x_t.dtype), x_t, x_0, times, generator, variance_noise)
        return _output(*stepped, sample.dtype, return_dict)

    def _step_inputs(
        self, sample: torch.Tensor, source: torch.Tensor | None, timesteps: Timestep | None, needs_source: bool = False
    ) -> tuple[torch.Tensor, torch.Tensor, Any]:
        """Returns x_t, x_0 and t. Where x_0 is not needed it may be unknown, so x_t stands in for it."""
        if self.config.host_process:
            raise ValueError("This scheduler drives a network that was not trained with FoD; only `step` applies.")
        x_t, t = widen(sample), None
        if self.settings.is_preconditioned:
            if timesteps is None:
                raise ValueError("A preconditioned prediction depends on the time, so pass `timesteps`.")
            t = check_times(timesteps, len(self), len(x_t))
        if not (needs_source or self.config.prediction_type == "displacement" or (t is not None and t.any())):
            return x_t, x_t, t
        if (x_0 := self._source_of(sample, t) if source is None else source) is None:
            raise ValueError(
                "NMC, displacement and preconditioning need x_0, but this run did not start at t = 0. Start there, or "
                "build the first state with `add_noise` after `set_timesteps`."
            )
        return x_t, x_0.to(x_t), t

    def _source_of(self, sample: torch.Tensor, t: Any) -> torch.Tensor | None:
        """Returns the x_0 of the latest `add_noise`, unless `sample` is another state that continues the run."""
        if self._noised and (sample is self._noised[0] or not (self._timeline and self._timeline.continues_at(t))):
            return self._noised[1]
        return self._source

    def _advance(self, timestep: Timestep) -> int:
        timeline = self._started("step")
        timeline.step_index = timeline.locate(timestep) + 1
        return timeline.step_index - 1

    def _started(self, method: str) -> Timeline:
        if self._timeline is None:
            raise ValueError(f"Call `set_timesteps` before `{method}`.")
        return self._timeline


def _output(state: torch.Tensor, estimate: torch.Tensor, dtype: torch.dtype, return_dict: bool) -> Any:
    tensors = state.to(dtype), estimate.to(dtype)
    return FoDSchedulerOutput(*tensors) if return_dict else tensors
