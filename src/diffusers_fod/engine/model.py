"""A model as the engine sees it: a network and its settings, whether a pipeline or the command has loaded them."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, fields
from typing import Any

import torch
from tqdm import tqdm

from ..diffusion.timeline import check_one_grid, custom_grid, even_grid
from ..images.measured import PER_IMAGE, Reader, check_range
from ..images.photo import Photo
from ..networks.calling import (
    Network,
    check_network,
    features_per_pixel,
    fixed_size,
    has_finder,
    has_tone,
    image_channels,
    is_fod_unet,
    network_lock,
    patch_side,
    settling_rate,
    size_multiple,
)
from ..utils.devices import spare_memory
from ..utils.formats import JPEG_BLOCK
from ..utils.limits import check_unit_interval
from .options import Options
from .speed import Speed
from .tiles import ExactTiling, Tiling, check_tiling, is_large

# Float32 copies of the picture, and of the network's largest features, that may exist at one time.
_PICTURES_HELD, _FEATURES_HELD = 32, 16
_MOST_PIXELS = 36_000_000  # More gains nothing, and nears what a kernel can index.


@dataclass(frozen=True)
class PipelineSettings:
    """The saved arguments of `FoDRestorationPipeline` and their defaults. That class documents them."""

    default_num_inference_steps: int = 10
    tile_size: int = 512
    tile_overlap: int = 64
    mask_fill: float | None = None
    pad_multiple: int | None = None
    independent_tiles: bool = False
    scale: int = 1
    keep_grey: bool = False
    data_range: Any = None
    default_detail: float = 1.0
    noisy_targets: bool = False

    @classmethod
    def of(cls, config: Mapping[str, Any]) -> "PipelineSettings":
        return cls(**{item.name: config[item.name] for item in fields(cls) if config.get(item.name) is not None})

    def __post_init__(self) -> None:
        check_tiling(self.tile_size, self.tile_overlap)
        check_unit_interval("default_detail", self.default_detail)
        if self.mask_fill is not None and not 0 <= self.mask_fill <= 1:
            raise ValueError(f"`mask_fill` must be a grey level in [0, 1], got {self.mask_fill}.")


@dataclass(frozen=True)
class Model:
    """The parts of a restoration pipeline that the engine works with.

    Attributes:
        scheduler: a `FoDScheduler` or a `PlainScheduler`. Each batch steps with a copy of its own.
        pipeline: the pipeline that these came from, if any. It is only handed to the user's callback.
    """

    network: Network
    scheduler: Any
    settings: PipelineSettings
    device: torch.device
    name: str
    speed: Speed = field(default_factory=Speed)
    progress_bar: Callable[..., Any] = tqdm
    pipeline: Any = None

    @staticmethod
    def of(pipeline: Any) -> "Model":
        return pipeline if isinstance(pipeline, Model) else pipeline.as_model()

    def __post_init__(self) -> None:
        check_network(self.network, self.settings.scale, bool(self.settings.data_range), self.learns_variance)
        if self.settings.data_range == PER_IMAGE and (self.channels, self.settings.scale) != (1, 1):
            raise ValueError(f"A `data_range` of {PER_IMAGE!r} needs a network of one channel that does not enlarge.")

    @property
    def learns_variance(self) -> bool:
        return self.scheduler.settings.learns_variance

    @property
    def knows_uncertainty(self) -> bool:
        return self.learns_variance and not self.settings.noisy_targets

    @property
    def channels(self) -> int:
        return image_channels(self.network, self.settings.scale)

    def channels_for(self, photo: Photo) -> int:
        """Returns the channels of x_0. A model that scales each image by its own range takes them one by one."""
        return photo.pixels.shape[2] if self.settings.data_range == PER_IMAGE else self.channels

    @property
    def fills_holes(self) -> bool:
        return self.settings.mask_fill is not None

    @property
    def finds_damage(self) -> bool:
        return has_finder(self.network)

    @property
    def reader(self) -> Reader | None:
        """How its inputs are read, if it is a model for measured data."""
        bounds = self.settings.data_range
        return Reader(data_range=check_range(bounds), channels=self.channels) if bounds else None

    def running_network(self, may_be_compiled: bool = False) -> Network:
        """Returns the network, or its fast copy."""
        with network_lock(self.network):
            return self.speed.fast.of(self.network, may_be_compiled) if self.speed.fast else self.network

    def detail(self, options: Options) -> float:
        return self.settings.default_detail if options.detail is None else options.detail

    def timesteps(self, options: Options) -> list[int]:
        """Returns the times at which the network is evaluated. A `detail` of 0 needs only the first."""
        steps, horizon = options.num_inference_steps, self.scheduler.settings.num_train_timesteps
        if steps and horizon == 1:  # In a chain, the count is meant for the others.
            return [0]
        check_one_grid(steps, options.timesteps)
        if options.timesteps is not None:
            times = custom_grid(options.timesteps, horizon)
        else:
            times = even_grid(
                min(self.settings.default_num_inference_steps, horizon) if steps is None else steps, horizon
            )
        return times if self.detail(options) else times[:1]

    def pixels_at_once(self) -> int | None:
        """Returns how many enlarged pixels a GPU has room for, if the network is one whose needs we know."""
        if not (is_fod_unet(self.network) and (memory := spare_memory(self.device))):
            return None
        needed = _PICTURES_HELD * 4 * self.channels + _FEATURES_HELD * 4 * features_per_pixel(self.network)
        return min(int(memory / needed), _MOST_PIXELS)

    def tiling_for(self, width: int, height: int) -> Tiling | None:
        """Returns how an image of this size is tiled, in its enlarged pixels, or None if it is run whole."""
        network, own = self.network, self.settings
        width, height, patch = width * own.scale, height * own.scale, patch_side(network, own.scale)
        multiple = patch * (own.pad_multiple or size_multiple(network))
        if side := fixed_size(network):
            return Tiling(patch * side, min(self.speed.tile_shape(own)[1], patch * side // 4), multiple)
        (size, overlap), limit = self.speed.tile_shape(own), self.speed.tile_above_pixels
        by_default = own.independent_tiles or (is_large(width * height) and getattr(network, "may_be_tiled", True))
        if not (by_default if limit is None else width * height > limit) or max(width, height) <= size:
            return None
        if margin := getattr(network, "margin", None):
            if limit is None and (pixels := self.pixels_at_once()):
                return ExactTiling(max(math.isqrt(pixels), margin), margin, size_multiple(network), band_pixels=pixels)
            return ExactTiling(size, margin, size_multiple(network))
        if own.independent_tiles:
            multiple = math.lcm(multiple, JPEG_BLOCK)  # A network can tell the grid's phase from a tile's edges.
        return Tiling(size, overlap, multiple, own.independent_tiles)


def total_scale(models: Sequence[Model]) -> int:
    return math.prod(model.settings.scale for model in models)


def check_options(models: Sequence[Model], options: Options) -> None:
    """Refuses, by name, each option that these models in a row cannot serve."""
    if options.sensitivity is not None and not any(model.finds_damage for model in models):
        raise ValueError("This model does not look for damage, so it has no `sensitivity`; repair does.")
    if options.tone_filter and not any(has_tone(model.network) for model in models):
        raise ValueError("This model has no tone curve, so it takes no `tone_filter`; brighten has one.")
    if options.return_uncertainty and not (models and models[-1].learns_variance):
        raise ValueError(
            f"{models[-1].name if models else 'This'} does not know its uncertainty (`return_uncertainty`). "
            "microscopy and superres do, and so does a model that is trained with --variance_type learned."
        )
    if options.return_uncertainty and models[-1].settings.noisy_targets:
        raise ValueError(
            f"{models[-1].name} was trained on targets that are noisy themselves, so its uncertainty "
            "(`return_uncertainty`) would include their noise and be far too wide."
        )
    for model in models:
        rate, times = settling_rate(model.network), model.timesteps(options)
        if rate and not model.scheduler.settings.process.settles_at(rate, times):
            raise ValueError(
                "This network's refiner reads the first estimate from the state, so it needs the `theta_schedule` "
                "('const'), `num_train_timesteps` and `terminal_decay` that it was trained with. Keep those, or take "
                "one step."
            )
