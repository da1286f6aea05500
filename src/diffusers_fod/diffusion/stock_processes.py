"""Drives networks that were trained for another process, the host, along the noise-free FoD path.

A host state is y = a μ + b x_0 with Gaussian x_0. Divided by a + b it is the FoD state α x_0 + (1 − α) μ of equal
signal-to-noise ratio, α = b / (a + b). States stay in the host's scale between steps, because some pipelines never
call `scale_model_input`.
"""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import torch

from .process import FoDProcess, Values, transition
from .timeline import check_step_count, even_grid

Config = Mapping[str, Any]
Scale = torch.Tensor | float

# Config keys by which a scheduler shows that its network does not predict a point of a Gaussian interpolation.
_REFUSED_KEYS = {
    "original_inference_steps": "its network is distilled (LCM, TCD) and does not predict the posterior mean",
    "scale_factors": "its network is distilled (flow-matching LCM) and changes resolution between steps",
    "sigma_data": "its network expects EDM or consistency preconditioning",
    "snr_shift_scale": "its noise levels are shifted (CogVideoX) in a way that the betas do not describe",
    "invert_sigmas": "its time runs the other way (`invert_sigmas`)",
}


def identify_host(config: Config) -> str:
    """Returns "diffusion" or "flow" for a stock scheduler's config, or raises with the reason that it is neither."""
    reasons = [reason for key, reason in _REFUSED_KEYS.items() if config.get(key, False) is not False]
    if config.get("timestep_type") == "continuous":
        reasons.append("its network takes continuous noise levels (`timestep_type`)")
    if not reasons:
        if config.get("use_flow_sigmas") or config.get("prediction_type") == "flow_prediction":
            return "flow"
        if "beta_schedule" in config:
            return "diffusion"
        if "shift" in config:
            return "flow"
        reasons.append("its config describes neither a beta schedule nor flow matching")
    raise ValueError(f"FoDScheduler cannot replace {config.get('_class_name', 'this scheduler')}: {reasons[0]}.")


def interpolate(clean: torch.Tensor, source: torch.Tensor, signal: Scale, noise: Scale) -> torch.Tensor:
    """Returns the FoD state of the host's signal-to-noise ratio, in the host's scale."""
    return (signal + noise) * transition(source, clean, noise / (signal + noise))


def _stock_scheduler(name: str, config: Config) -> Any:
    import diffusers

    stock = getattr(diffusers, name)
    return stock(**{key: config[key] for key in stock._get_init_keys(stock) if key in config})


class Host(ABC):
    """A host process: its timesteps, their scales, and what its network's output means."""

    def __init__(self, config: Config) -> None:
        self.num_train_timesteps: int = config["num_train_timesteps"]
        self.prediction_type: str = config["prediction_type"]
        self._follows_fod_grid = config["host_spacing"] == "fod"
        self._run_scales: list[tuple[float, float]] = []

    def start(
        self,
        process: FoDProcess,
        steps: int | None,
        timesteps: Sequence[float] | torch.Tensor | None,
        sigmas: Sequence[float] | None,
        mu: float | None,
    ) -> torch.Tensor:
        """Starts a run, and returns its timesteps."""
        if timesteps is not None:
            times = torch.as_tensor(timesteps).cpu()
            if len(times) == 0 or (times.diff() >= 0).any():
                raise ValueError(f"A host's `timesteps` must descend strictly, got {times.tolist()}.")
        else:
            steps = check_step_count(steps if sigmas is None else len(sigmas), self.num_train_timesteps)
            if self._follows_fod_grid:
                times = self.matching_timesteps(np.exp(process.log_mean[even_grid(steps, self.num_train_timesteps)]))
            else:
                times = self.own_timesteps(steps, sigmas, mu)
        signal, noise = self.scales(times)
        self._run_scales = [*zip(signal.tolist(), noise.tolist(), strict=True), self.final_scales()]
        return times

    def step(
        self, index: int, output: torch.Tensor, state: torch.Tensor, config: Config, rederives_noise: bool
    ) -> tuple[torch.Tensor, torch.Tensor]:
        """Returns the next state and μ̂. `rederives_noise` takes x_0 from the clipped μ̂, as DDIM can."""
        a, b = self._run_scales[index]
        clean, source = self.ends(output, state, a, b)
        clean = _limit_like_host(clean, config)
        source = (state - a * clean) / b if rederives_noise else source
        return interpolate(clean, source, *self._run_scales[index + 1]), clean

    @abstractmethod
    def own_timesteps(self, steps: int | None, sigmas: Sequence[float] | None, mu: float | None) -> torch.Tensor:
        """Returns the descending timesteps that the host would visit."""

    @abstractmethod
    def matching_timesteps(self, remaining: Values) -> torch.Tensor:
        """Returns the timesteps with the signal-to-noise ratios of the FoD weights `remaining` (α, from 1 down)."""

    @abstractmethod
    def scales(self, timesteps: torch.Tensor) -> tuple[torch.Tensor, torch.Tensor]:
        """Returns a and b at each timestep, as float64 on the CPU."""

    @abstractmethod
    def ends(self, output: torch.Tensor, state: torch.Tensor, a: float, b: float) -> tuple[torch.Tensor, torch.Tensor]:
        """Returns the network's estimates of μ and x_0."""

    def final_scales(self) -> tuple[float, float]:
        return 1.0, 0.0


class DiffusionHost(Host):
    """A host that predicts ε, v or the sample on a beta schedule."""

    def __init__(self, config: Config) -> None:
        super().__init__(config)
        if self.prediction_type not in ("epsilon", "v_prediction", "sample"):
            raise ValueError(
                "`prediction_type` of a network trained on a beta schedule must be epsilon, v_prediction or sample; "
                f"got {self.prediction_type!r}."
            )
        # DDPM knows more beta schedules than DDIM, and DDIM's spacing has one evaluation a step.
        betas = _stock_scheduler("DDPMScheduler", config).betas.tolist()
        self._ddim = _stock_scheduler("DDIMScheduler", dict(config, trained_betas=betas, rescale_betas_zero_snr=False))
        self._signal_power = self._ddim.alphas_cumprod.double()
        if self.prediction_type == "epsilon" and config.get("rescale_betas_zero_snr"):
            raise ValueError("At zero terminal SNR an `epsilon` prediction says nothing about the image.")

    def own_timesteps(self, steps: int | None, sigmas: Sequence[float] | None, mu: float | None) -> torch.Tensor:
        if sigmas is not None:
            raise ValueError("`sigmas` are for flow-matching networks; pass `timesteps` for a beta schedule.")
        self._ddim.set_timesteps(steps)
        return self._ddim.timesteps.clamp(max=self.num_train_timesteps - 1)

    def matching_timesteps(self, remaining: Values) -> torch.Tensor:
        a, b = self.scales(torch.arange(self.num_train_timesteps))
        weights = (b / (a + b)).numpy()
        # The host never reaches pure noise, so the FoD path is entered at the host's noisiest level.
        nearest = np.interp(remaining * weights[-1], weights, np.arange(len(weights))).round().astype(np.int64)
        # Where several weights share a timestep, move apart so that every step makes progress.
        rank = np.arange(len(nearest))
        spread = np.minimum.accumulate(nearest + rank) - rank
        return torch.from_numpy(np.maximum(spread, rank[::-1]))

    def scales(self, timesteps: torch.Tensor) -> tuple[torch.Tensor, torch.Tensor]:
        steps = timesteps.cpu()
        if ((steps < 0) | (steps >= self.num_train_timesteps) | (steps != steps.long())).any():
            raise ValueError(f"`timesteps` must be integers in 0..{self.num_train_timesteps - 1}: {steps.tolist()}.")
        power = self._signal_power[steps.long()]
        return power.sqrt(), (1 - power).sqrt()

    def ends(self, output: torch.Tensor, state: torch.Tensor, a: float, b: float) -> tuple[torch.Tensor, torch.Tensor]:
        if self.prediction_type == "epsilon":
            return (state - b * output) / a, output
        if self.prediction_type == "v_prediction":
            return a * state - b * output, a * output + b * state
        return output, (state - a * output) / b

    def final_scales(self) -> tuple[float, float]:
        power = float(self._ddim.final_alpha_cumprod)
        return power**0.5, (1 - power) ** 0.5


class FlowHost(Host):
    """Flow matching: y = (1 − s) μ + s x_0, the network predicts x_0 − μ, and its timestep is s T."""

    def __init__(self, config: Config) -> None:
        super().__init__(config)
        if self.prediction_type != "flow_prediction":
            raise ValueError(f"A flow-matching `prediction_type` must be flow_prediction: {self.prediction_type!r}.")
        shift = config.get("flow_shift", 1.0) if config.get("use_flow_sigmas") else config.get("shift", 1.0)
        self._euler = _stock_scheduler("FlowMatchEulerDiscreteScheduler", dict(config, shift=shift))

    def own_timesteps(self, steps: int | None, sigmas: Sequence[float] | None, mu: float | None) -> torch.Tensor:
        self._euler.set_timesteps(steps, sigmas=sigmas, mu=mu)
        return self._euler.timesteps

    def matching_timesteps(self, remaining: Values) -> torch.Tensor:
        return torch.from_numpy(remaining * self.num_train_timesteps).float()

    def scales(self, timesteps: torch.Tensor) -> tuple[torch.Tensor, torch.Tensor]:
        level = timesteps.cpu().double() / self.num_train_timesteps
        if ((level < 0) | (level > 1 + 1e-6)).any():
            raise ValueError(f"`timesteps` must lie in 0..{self.num_train_timesteps}: {timesteps.tolist()}.")
        return 1 - level, level

    def ends(self, output: torch.Tensor, state: torch.Tensor, a: float, b: float) -> tuple[torch.Tensor, torch.Tensor]:
        return state - b * output, state + a * output


HOSTS: dict[str, type[Host]] = {"diffusion": DiffusionHost, "flow": FlowHost}


def _limit_like_host(clean: torch.Tensor, config: Config) -> torch.Tensor:
    """Applies the host's dynamic thresholding or clipping to μ̂."""
    if config.get("thresholding"):
        bound = clean.flatten(1).abs().quantile(config.get("dynamic_thresholding_ratio", 0.995), dim=1)
        bound = bound.clamp(1, config.get("sample_max_value", 1.0)).view(-1, *[1] * (clean.ndim - 1))
        return clean.clamp(-bound, bound) / bound
    if config["clip_sample"]:
        limit = config.get("clip_sample_range", 1.0)
        return clean.clamp(-limit, limit)
    return clean
