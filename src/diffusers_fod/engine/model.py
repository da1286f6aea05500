"""A model as the engine sees it: a network and its settings, whether a pipeline or the command has loaded them."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from typing import Any

import torch
from tqdm import tqdm

from ..diffusion.settings import SchedulerSettings
from ..diffusion.timeline import check_one_grid, custom_grid, even_grid
from ..images.measured import Reader, check_range
from ..networks.calling import (
    Network,
    check_network,
    features_per_pixel,
    fixed_size,
    has_finder,
    image_channels,
    is_fod_unet,
    patch_side,
    settling_rate,
    size_multiple,
)
from ..utils.devices import spare_memory
from ..utils.formats import JPEG_BLOCK
from ..utils.limits import check_share
from .options import Options
from .speed import Speed
from .tiles import LARGE_PHOTO_PIXELS, ExactTiling, Tiling, check_tiling

# Float32 copies of the picture, and of the network's largest features, that may exist at one time.
_PICTURES_HELD, _FEATURES_HELD = 32, 16
_MOST_PIXELS = 36_000_000  # More gains nothing, and nears what a kernel can index.


@dataclass(frozen=True)
class Settings:
    """What is saved with a pipeline, whose class describes them. Building it checks them."""

    default_num_inference_steps: int = 10
    tile_size: int = 512
    tile_overlap: int = 64
    mask_fill: float | None = None
    pad_multiple: int | None = None
    independent_tiles: bool = False
    scale: int = 1
    keep_grey: bool = False
    data_range: Sequence[float] | None = None
    default_detail: float = 1.0

    @classmethod
    def of(cls, config: Mapping[str, Any]) -> "Settings":
        return cls(**{item.name: config[item.name] for item in fields(cls) if config.get(item.name) is not None})

    def __post_init__(self) -> None:
        check_tiling(self.tile_size, self.tile_overlap)
        check_share("default_detail", self.default_detail)
        if self.mask_fill is not None and not 0 <= self.mask_fill <= 1:
            raise ValueError(f"`mask_fill` must be a grey level in [0, 1], got {self.mask_fill}.")


@dataclass(frozen=True)
class Model:
    """
    Attributes:
        loop: a pipeline's own way to sample a `Batch`. Without one, it goes through the bands.
    """

    network: Network
    scheduler: SchedulerSettings
    settings: Settings
    device: torch.device
    name: str
    speed: Speed = field(default_factory=Speed)
    progress_bar: Callable[..., Any] = tqdm
    loop: Callable[[Any], Iterable[Any]] | None = None

    @staticmethod
    def of(pipeline: Any) -> "Model":
        return pipeline if isinstance(pipeline, Model) else pipeline.as_model()

    def __post_init__(self) -> None:
        check_network(self.network, self.settings.scale, bool(self.settings.data_range), self.scheduler.learns_variance)

    @property
    def channels(self) -> int:
        return image_channels(self.network, self.settings.scale)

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
        """The network, or its fast copy."""
        return self.speed.fast.of(self.network, may_be_compiled) if self.speed.fast else self.network

    def with_options(self, options: Options) -> "Model":
        """With the call's sampler. Refuses what this model cannot do."""
        if options.sensitivity is not None and not self.finds_damage:
            raise ValueError("This model does not look for damage, so it has no `sensitivity`; repair does.")
        if options.return_uncertainty and not self.scheduler.learns_variance:
            raise ValueError(
                f"{self.name} does not know its uncertainty. Train a model with --variance_type learned, as "
                "examples/own_pairs_fod.yaml does."
            )
        rate, times = settling_rate(self.network), self.timesteps(options)
        if rate and not self.scheduler.process.settles_at(rate, times):
            raise ValueError(
                "This network's refiner reads the first estimate from the state, so it needs the `theta_schedule` "
                "('const'), `num_train_timesteps` and `terminal_decay` that it was trained with. Keep those, or take "
                "one step."
            )
        changes = options.scheduler_changes
        return replace(self, scheduler=replace(self.scheduler, **changes)) if changes else self

    def detail(self, options: Options) -> float:
        return self.settings.default_detail if options.detail is None else options.detail

    def timesteps(self, options: Options) -> list[int]:
        """When the network is called. Later steps would be wasted on a detail of 0."""
        steps, horizon = options.num_inference_steps, self.scheduler.num_train_timesteps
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
        """How many enlarged pixels a GPU has room for, if the network is one whose needs we know."""
        if not (is_fod_unet(self.network) and (memory := spare_memory(self.device))):
            return None
        needed = _PICTURES_HELD * 4 * self.channels + _FEATURES_HELD * 4 * features_per_pixel(self.network)
        return min(int(memory / needed), _MOST_PIXELS)

    def tiling_for(self, width: int, height: int) -> Tiling | None:
        """How an image of this size is tiled, in its enlarged pixels, or None if it is run whole."""
        network, own = self.network, self.settings
        width, height, patch = width * own.scale, height * own.scale, patch_side(network, own.scale)
        multiple = patch * (own.pad_multiple or size_multiple(network))
        if side := fixed_size(network):
            return Tiling(patch * side, min(own.tile_overlap, patch * side // 4), multiple)
        unasked = (
            0 if own.independent_tiles else LARGE_PHOTO_PIXELS if getattr(network, "may_be_tiled", True) else math.inf
        )
        limit = unasked if self.speed.tile_above_pixels is None else self.speed.tile_above_pixels
        if width * height <= limit or max(width, height) <= own.tile_size:
            return None
        if margin := getattr(network, "margin", None):
            if self.speed.tile_above_pixels is None and (pixels := self.pixels_at_once()):
                return ExactTiling(max(math.isqrt(pixels), margin), margin, size_multiple(network), band_pixels=pixels)
            return ExactTiling(own.tile_size, margin, size_multiple(network))
        if own.independent_tiles:
            multiple = math.lcm(multiple, JPEG_BLOCK)  # A network can tell the grid's phase from a tile's edges.
        return Tiling(own.tile_size, own.tile_overlap, multiple, own.independent_tiles)
