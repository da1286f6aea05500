"""Lets `FoDScheduler` drive the network of another diffusers pipeline, which was not trained with FoD."""

import inspect
from collections.abc import Collection, Mapping, Sequence
from typing import Any

import torch

from ..utils.limits import check_choice
from .process import FoDProcess
from .stock_processes import HOSTS, Host, identify_host, interpolate
from .tensors import Timestep, check_shape, per_sample, widen

FOD_ONLY_PREDICTIONS = ("residual", "displacement", "preconditioned")
SHARED_KEYS = ("num_train_timesteps", "prediction_type", "clip_sample", "variance_type")


def check_hosted(host_process: str, sampler: str, noise_scale: float, sigma_schedule: str) -> None:
    check_choice("host_process", host_process, HOSTS)
    if sampler != "mc" or noise_scale != 0 or sigma_schedule != "none":
        raise ValueError(
            f"A network trained for a {host_process} process needs sampler='mc', noise_scale=0 and "
            "sigma_schedule='none': it has never seen multiplicative noise, and only the exact noise-free "
            "step keeps its states on the path that it was trained on."
        )


class DropInMixin:
    config: Any
    register_to_config: Any
    add_noise: Any
    process: FoDProcess
    _advance: Any
    _host: Host | None = None

    @classmethod
    def from_config(cls, config: Any = None, return_unused_kwargs: bool = False, **kwargs: Any) -> Any:
        """Builds the scheduler from its own config or from that of the stock scheduler that it replaces."""
        if not isinstance(config, Mapping):
            raise ValueError(f"`config` must be a mapping such as `pipe.scheduler.config`, got {config!r}.")
        names = list(inspect.signature(cls.__init__).parameters)[1:]
        values = translate_config(config, kwargs, names)
        scheduler = cls(**{key: value for key, value in values.items() if key in names})
        if scheduler.config.host_process:
            # The host's keys stay for its pipeline and for swapping back; ours are marked to be left behind then.
            left_behind = [name for name in names if name not in SHARED_KEYS]
            left_behind += [] if values.get("variance_type") else ["variance_type"]
            scheduler.register_to_config(**values, _use_default_values=left_behind)
            scheduler._host = HOSTS[scheduler.config.host_process](scheduler.config)
        else:
            scheduler.register_to_config(
                **{
                    key: config[key]
                    for key in ("_class_name", "_diffusers_version")
                    if key in config and "theta_schedule" in config
                }
            )
        unused = {key: value for key, value in kwargs.items() if key not in values}
        return (scheduler, unused) if return_unused_kwargs else scheduler

    def scale_noise(self, sample: torch.Tensor, timestep: Timestep, noise: torch.Tensor) -> torch.Tensor:
        """The same as `add_noise`, under the name and argument order that flow-matching pipelines use."""
        return self.add_noise(sample, noise, timestep)

    def _hosted(self) -> Host:
        if self._host is None:
            raise ValueError("`host_process` needs the host's config: use `FoDScheduler.from_config(host.config)`.")
        return self._host

    def _host_timesteps(
        self,
        steps: int | None,
        timesteps: Sequence[float] | torch.Tensor | None,
        sigmas: Sequence[float] | None,
        mu: float | None,
    ) -> torch.Tensor:
        if not self.config.host_process:
            raise ValueError(
                "`sigmas` and `mu` belong to flow matching. To drive such a network, build the scheduler with "
                "`FoDScheduler.from_config(pipe.scheduler.config)`."
            )
        return self._hosted().start(self.process, steps, timesteps, sigmas, mu)

    def _add_host_noise(self, clean: torch.Tensor, noise: torch.Tensor, times: torch.Tensor) -> torch.Tensor:
        if len(times) not in (1, len(clean)):
            raise ValueError(f"Got {len(times)} `timesteps` for a batch of {len(clean)}.")
        signal_scale, noise_scale = (per_sample(values, clean) for values in self._hosted().scales(times))
        return interpolate(clean, noise, signal_scale, noise_scale)

    def _step_host(
        self, model_output: torch.Tensor, timestep: Timestep, sample: torch.Tensor, rederives_noise: bool
    ) -> tuple[torch.Tensor, torch.Tensor]:
        if self.config.get("variance_type") in ("learned", "learned_range"):
            model_output = model_output[:, : sample.shape[1]]
        check_shape("model_output", model_output, sample)
        index, state = self._advance(timestep), widen(sample)
        return self._hosted().step(index, model_output.to(state.dtype), state, self.config, rederives_noise)


def translate_config(config: Mapping[str, Any], overrides: Mapping[str, Any], names: Collection[str]) -> dict[str, Any]:
    """Returns the constructor's arguments, followed by the host's other keys where there is a host.

    diffusers' own `from_config` drops what the host left at its defaults, so a default DDPM config would arrive
    without its "epsilon". The values are read here as they stand.
    """
    values = {key: value for key, value in config.items() if not key.startswith("_")}
    own_overrides = {key: value for key, value in overrides.items() if key in names}
    if "theta_schedule" in values or set(values) <= set(names):
        merged = values | own_overrides
        return merged if merged.get("host_process") else {key: merged[key] for key in merged if key in names}
    if overrides.get("prediction_type") in FOD_ONLY_PREDICTIONS or overrides.get("host_process", "") is None:
        # The caller says that the network was trained with FoD, so nothing of the host's process applies.
        return own_overrides

    values |= {key: value for key, value in overrides.items() if key in values}
    host = identify_host({**config, **values})
    defaults = {
        "prediction_type": "flow_prediction" if host == "flow" else "epsilon",
        "sigma_schedule": "none",
        "noise_scale": 0.0,
    }
    # A stock scheduler may have a key of the same name as one of ours with another meaning (`sigma_schedule`).
    inherited = {key: value for key, value in values.items() if key in SHARED_KEYS or key not in names}
    return defaults | inherited | {"host_process": host} | own_overrides
