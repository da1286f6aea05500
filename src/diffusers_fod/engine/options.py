"""The options of one restoration, which every entry point shares."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any

from ..diffusion.tensors import Generators
from ..networks.tone import Tone
from ..utils.choices import SAMPLERS
from ..utils.limits import MAX_PIXELS, MAX_STOPS, check_choice, check_unit_interval
from .sizing import Sizing

CALLBACK_TENSORS = ("latents", "pred_original_sample")
ToneFilter = Callable[[Tone], Tone]


@dataclass(frozen=True)
class Options:
    """Checked options. `FoDRestorationPipeline.__call__` documents them, and None means the model's default."""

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
    seed: int = 0  # A chain that is given no `generator` seeds a new one for each model and image.
    generator: Generators = None
    batch_size: int | None = None
    return_uncertainty: bool = False
    tone_filter: ToneFilter | None = None
    callback_on_step_end: Callable[..., Any] | None = None
    callback_on_step_end_tensor_inputs: Sequence[str] = CALLBACK_TENSORS

    def __post_init__(self) -> None:
        check_unit_interval("strength", self.strength)
        for name in ("detail", "sensitivity"):
            if getattr(self, name) is not None:
                check_unit_interval(name, getattr(self, name))
        if not (isinstance(self.exposure, Real) and -MAX_STOPS <= self.exposure <= MAX_STOPS):
            raise ValueError(f"`exposure` must be from -{MAX_STOPS} to {MAX_STOPS} stops, got {self.exposure!r}.")
        if not (isinstance(self.mask_grow, Integral) and self.mask_grow >= 0):
            raise ValueError(f"`mask_grow` must be a whole number of pixels, 0 or more; got {self.mask_grow!r}.")
        if self.exposure and self.return_uncertainty:
            raise ValueError("The uncertainty does not follow `exposure`; leave out one of the two.")
        if self.sampler is not None:
            check_choice("sampler", self.sampler, SAMPLERS)
        if self.batch_size is not None and self.batch_size < 1:
            raise ValueError(f"`batch_size` must be 1 or more, got {self.batch_size}.")
        if self.timesteps is not None and len(self.timesteps) and self.timesteps[0] != 0:
            raise ValueError(f"`timesteps` must start at 0, where the state is the input image; got {self.timesteps}.")
        for name in self.callback_on_step_end_tensor_inputs:
            check_choice("callback_on_step_end_tensor_inputs", name, CALLBACK_TENSORS)

    def sizing(self, max_scale: int) -> Sizing:
        """Returns the rule for the result's size, for models that enlarge by `max_scale`."""
        return Sizing(max_scale, self.scale, self.width, self.height, self.max_pixels)

    @property
    def enlarges(self) -> bool:
        return (self.scale, self.width, self.height) != (None, None, None)

    @property
    def runs_network(self) -> bool:
        return bool(self.strength or self.return_uncertainty)

    @property
    def scheduler_changes(self) -> dict[str, Any]:
        return {name: value for name in ("sampler", "noise_scale") if (value := getattr(self, name)) is not None}


def refuse_options(given: Mapping[str, Any], names: Iterable[str], reason: str) -> None:
    """Raises `ValueError` if one of `names` is given with a value other than its default."""
    for name in names:
        if given.get(name, default := getattr(Options, name)) != default:
            raise ValueError(f"`{name}` {reason}.")
