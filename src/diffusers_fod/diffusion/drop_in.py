"""What other diffusers pipelines expect of `FoDScheduler`: the common members, and driving their own networks."""

import inspect
from collections.abc import Mapping, Sequence
from typing import Any

import torch

from ..utils.options import check_choice
from .hosts import HOSTS, Host, interpolate
from .process import FoDProcess
from .scheduler_config import SHARED_KEYS, translate_config
from .tensors import check_shape, per_sample, widen
from .timeline import Timeline

Timestep = torch.Tensor | float


def check_hosted(host_process: str, sampler: str, noise_scale: float, sigma_schedule: str) -> None:
    check_choice("host_process", host_process, HOSTS)
    if sampler != "mc" or noise_scale != 0 or sigma_schedule != "none":
        raise ValueError(
            f"A network trained for a {host_process} process needs sampler='mc', noise_scale=0 and "
            "sigma_schedule='none': it has never seen multiplicative noise, and only the exact noise-free "
            "step keeps its states on the path that it was trained on."
        )


class DropInMixin:
    order = 1
    init_noise_sigma = 1.0

    config: Any
    register_to_config: Any
    add_noise: Any
    process: FoDProcess
    _timeline: Timeline | None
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

    def scale_model_input(self, sample: torch.Tensor, timestep: Timestep | None = None) -> torch.Tensor:
        """Returns `sample`: states are always in the network's scale."""
        return sample

    def scale_noise(self, sample: torch.Tensor, timestep: Timestep, noise: torch.Tensor) -> torch.Tensor:
        """`add_noise` under the name and argument order that flow-matching pipelines use."""
        return self.add_noise(sample, noise, timestep)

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
        signal_scale, noise_scale = (per_sample(values, clean) for values in self._hosted().scales(times))
        return interpolate(clean, noise, signal_scale, noise_scale)

    def _step_host(
        self, model_output: torch.Tensor, timestep: Timestep, sample: torch.Tensor
    ) -> tuple[torch.Tensor, torch.Tensor]:
        if self.config.get("variance_type") in ("learned", "learned_range"):
            model_output = model_output[:, : sample.shape[1]]
        index, state = self._advance(model_output, timestep, sample), widen(sample)
        return self._hosted().step(index, model_output.to(state.dtype), state, self.config)
