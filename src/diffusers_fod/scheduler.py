"""The diffusers face of the FoD process. The three steps, `step_em`, `step_mc` and `step_nmc`, are in
`diffusion/steps.py`, where the command can take them without importing diffusers.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import torch
from diffusers.configuration_utils import ConfigMixin, register_to_config
from diffusers.schedulers.scheduling_utils import SchedulerMixin
from diffusers.utils import BaseOutput

from .diffusion.drop_in import DropInMixin, check_hosted
from .diffusion.steps import FoDSteps, Timestep
from .diffusion.tensors import Generators
from .utils.options import check_choice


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


class FoDScheduler(DropInMixin, FoDSteps, SchedulerMixin, ConfigMixin):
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

    order = 1
    init_noise_sigma = 1.0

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
        check_choice("host_spacing", host_spacing, ("host", "fod"))
        if host_process is not None:
            check_hosted(host_process, sampler, noise_scale, sigma_schedule)
        self._build_process()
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
        if self.config.host_process or sigmas is not None or mu is not None:
            self._begin_run(self._host_timesteps(num_inference_steps, timesteps, sigmas, mu), device)
        else:
            super().set_timesteps(num_inference_steps, device, timesteps)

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
            return self._result(*self._step_host(model_output, timestep, sample), sample.dtype, return_dict)
        return super().step(model_output, timestep, sample, generator, variance_noise, return_dict)

    def scale_model_input(self, sample: torch.Tensor, timestep: Timestep | None = None) -> torch.Tensor:
        """Returns `sample`: states are always in the network's scale."""
        return sample

    def _output(self, state: torch.Tensor, clean: torch.Tensor) -> FoDSchedulerOutput:
        return FoDSchedulerOutput(state, clean)
