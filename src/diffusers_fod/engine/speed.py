"""A pipeline's ways to save time and memory."""

import math
from dataclasses import dataclass, replace
from typing import Any

import torch

from ..networks.fast.fast_network import FastNetwork
from ..networks.fast.feature_reuse import FeatureReuse
from .tiles import check_tiling


@dataclass(frozen=True)
class Speed:
    """Settings that are not saved with a pipeline. The first three override the model's own tiling."""

    tile_above_pixels: float | None = None
    tile_size: int | None = None
    tile_overlap: int | None = None
    fast: FastNetwork | None = None
    feature_reuse: tuple[int, int] | None = None

    def tile_shape(self, saved: Any) -> tuple[int, int]:
        """Returns the tile size and overlap to use, given the pipeline's `saved` settings."""
        size = saved.tile_size if self.tile_size is None else self.tile_size
        return size, min(saved.tile_overlap, size // 2) if self.tile_overlap is None else self.tile_overlap


class SpeedMixin:
    unet: Any
    scheduler: Any
    config: Any
    _speed = Speed()

    def enable_tiling(self, tile_size: int | None = None, tile_overlap: int | None = None) -> None:
        """Tiles every image larger than a tile. Most models otherwise tile only images over a megapixel."""
        speed = replace(self._speed, tile_above_pixels=0, tile_size=tile_size, tile_overlap=tile_overlap)
        check_tiling(*speed.tile_shape(self.config))
        self._speed = speed

    def disable_tiling(self) -> None:
        """Runs a UNet on whole images, whatever their size."""
        self._speed = replace(self._speed, tile_above_pixels=math.inf, tile_size=None, tile_overlap=None)

    def enable_fast_inference(self, *, dtype: torch.dtype | None = None, compile: bool = False) -> None:
        """Runs a rewritten, channels-last copy of `unet`, which itself stays as it is.

        Args:
            dtype: by default half precision where the device has it in hardware, and float32 elsewhere.
            compile: also use `torch.compile`, for images that are not tiled. Meant for GPUs.
        """
        self._speed = replace(self._speed, fast=FastNetwork(dtype, compile))

    def disable_fast_inference(self) -> None:
        self._speed = replace(self._speed, fast=None)

    def enable_feature_reuse(self, interval: int | None = None, depth: int | None = None) -> None:
        """Approximates: runs the whole UNet every `interval` steps, and between them only its outermost layers.

        `depth` is the number of skip connections that those layers span. The defaults are 5 and 1, or 3 and 2 for a
        network that predicts the residual, which goes stale as the state moves. Tiled images are run in full,
        and so is an offloaded network, or one with a refiner, whose steps share no features.
        """
        defaults = (3, 2) if self.scheduler.config.prediction_type == "residual" else (5, 1)
        interval, depth = defaults[0] if interval is None else interval, defaults[1] if depth is None else depth
        FeatureReuse.check(self.unet, interval, depth)
        self._speed = replace(self._speed, feature_reuse=(interval, depth))

    def disable_feature_reuse(self) -> None:
        self._speed = replace(self._speed, feature_reuse=None)
