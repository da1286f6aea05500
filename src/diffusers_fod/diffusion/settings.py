"""The checked arguments of `FoDScheduler`, which is all that the plain functions of this folder need."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from typing import Any

from ..utils.choices import PREDICTION_TYPES, SAMPLERS
from ..utils.limits import check_choice
from .process import FoDProcess

# Those that a network is trained with, and so cannot change afterwards.
PROCESS_KEYS = (
    *("num_train_timesteps", "theta_schedule", "sigma_schedule", "terminal_decay"),
    *("prediction_type", "sigma_data", "variance_type"),
)


@dataclass
class SchedulerSettings:
    """The arguments of `FoDScheduler` and their defaults. That class documents them."""

    num_train_timesteps: int = 100
    theta_schedule: str = "cosine"
    sigma_schedule: str = "linear"
    sampler: str = "mc"
    prediction_type: str = "residual"
    terminal_decay: float = 1e-3
    noise_scale: float = 1.0
    clip_sample: bool = False
    host_process: str | None = None
    host_spacing: str = "host"
    sigma_data: float = 0.1
    variance_type: str | None = None
    posterior_scale: float = 0.0
    process: FoDProcess = field(init=False, repr=False, compare=False)

    @classmethod
    def of(cls, config: Mapping[str, Any]) -> "SchedulerSettings":
        return cls(**{item.name: config[item.name] for item in fields(cls) if item.name in config})

    def __post_init__(self) -> None:
        check_choice("sampler", self.sampler, SAMPLERS)
        check_choice("host_spacing", self.host_spacing, ("host", "fod"))
        for name in ("noise_scale", "posterior_scale"):
            if not 0 <= (value := getattr(self, name)) < math.inf:
                raise ValueError(f"`{name}` must be 0 or more, got {value!r}.")
        if not 0 < self.sigma_data < math.inf:
            raise ValueError(f"`sigma_data` must be above 0, got {self.sigma_data!r}.")
        if self.host_process is None:
            check_choice("prediction_type", self.prediction_type, PREDICTION_TYPES)
            if self.variance_type not in (None, "learned"):
                raise ValueError(f"`variance_type` must be 'learned' or None, got {self.variance_type!r}.")
        if self.posterior_scale and not self.learns_variance:
            raise ValueError("`posterior_scale` needs a network that was trained with variance_type='learned'.")
        if self.is_preconditioned and self.sigma_schedule == "none":
            raise ValueError("With sigma_schedule='none' the state tells μ exactly, so it cannot be preconditioned.")
        self.process = FoDProcess(
            self.num_train_timesteps, self.theta_schedule, self.sigma_schedule, self.terminal_decay
        )

    @property
    def is_preconditioned(self) -> bool:
        return self.prediction_type == "preconditioned"

    @property
    def has_noise(self) -> bool:
        return self.noise_scale > 0 and self.sigma_schedule != "none"

    @property
    def learns_variance(self) -> bool:
        return self.variance_type == "learned" and self.host_process is None
