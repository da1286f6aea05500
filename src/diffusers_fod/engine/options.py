"""All that one call can ask of a model or a chain."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any

from ..diffusion.tensors import Generators
from ..networks.tone import Tone
from ..utils.limits import MAX_PIXELS, MAX_STOPS, check_choice, check_share
from .sizing import Sizing

CALLBACK_TENSORS = ("latents", "pred_original_sample")
ToneFilter = Callable[[Tone], Tone]


@dataclass(frozen=True)
class Options:
    """Building it checks them. `FoDRestorationPipeline.__call__` describes each; None is the model's own."""

    strength: float = 1.0
    exposure: float = 0.0
    detail: float | None = None
    sensitivity: float | None = None
    mask_grow: int = 0
    fill_transparent: bool = False
    scale: float | None = None
    width: int | None = None
    height: int | None = None
    max_pixels: int = MAX_PIXELS
    num_inference_steps: int | None = None
    timesteps: Sequence[int] | None = None
    sampler: str | None = None
    noise_scale: float | None = None
    seed: int = 0  # In a chain, where each model gets a fresh `generator`.
    generator: Generators = None
    batch_size: int | None = None
    return_uncertainty: bool = False
    tone_filter: ToneFilter | None = None
    callback_on_step_end: Callable[..., Any] | None = None
    callback_on_step_end_tensor_inputs: Sequence[str] = CALLBACK_TENSORS

    def __post_init__(self) -> None:
        check_share("strength", self.strength)
        for name in ("detail", "sensitivity"):
            if getattr(self, name) is not None:
                check_share(name, getattr(self, name))
        if not (isinstance(self.exposure, Real) and -MAX_STOPS <= self.exposure <= MAX_STOPS):
            raise ValueError(f"`exposure` must be from -{MAX_STOPS} to {MAX_STOPS} stops, got {self.exposure!r}.")
        if not (isinstance(self.mask_grow, Integral) and self.mask_grow >= 0):
            raise ValueError(f"`mask_grow` must be a whole number of pixels, 0 or more; got {self.mask_grow!r}.")
        if self.batch_size is not None and self.batch_size < 1:
            raise ValueError(f"`batch_size` must be 1 or more, got {self.batch_size}.")
        if self.timesteps is not None and len(self.timesteps) and self.timesteps[0] != 0:
            raise ValueError(f"`timesteps` must start at 0, where the state is the input image; got {self.timesteps}.")
        for name in self.callback_on_step_end_tensor_inputs:
            check_choice("callback_on_step_end_tensor_inputs", name, CALLBACK_TENSORS)

    def sizing(self, most: int) -> Sizing:
        """For models that enlarge by `most`."""
        return Sizing(most, self.scale, self.width, self.height, self.max_pixels)

    @property
    def enlarges(self) -> bool:
        return (self.scale, self.width, self.height) != (None, None, None)

    @property
    def scheduler_changes(self) -> dict[str, Any]:
        return {name: value for name in ("sampler", "noise_scale") if (value := getattr(self, name)) is not None}
