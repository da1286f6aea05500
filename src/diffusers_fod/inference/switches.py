"""A pipeline's switches for tiling and speed."""

import math
from typing import Any

import torch

from ..networks.calling import fixed_size, has_refiner, size_multiple
from ..utils.options import JPEG_BLOCK
from .fast_network import FastNetwork
from .feature_reuse import FeatureReuse
from .predictor import Predictor, ToneFilter, whole_photo_tone
from .tiling import AUTO_TILING_PIXELS, ExactTiling, Tiling, check_tiling


class InferenceMixin:
    """Decides how a `DiffusionPipeline`'s network is run."""

    unet: Any
    scheduler: Any
    config: Any
    register_to_config: Any
    _tile_above_pixels: float | None = None
    _fast: FastNetwork | None = None
    _feature_reuse: tuple[int, int] | None = None

    def enable_tiling(self, tile_size: int | None = None, tile_overlap: int | None = None) -> None:
        """Tiles every image larger than a tile. Most models otherwise tile only images over a megapixel."""
        size = self.config.tile_size if tile_size is None else tile_size
        overlap = min(self.config.tile_overlap, size // 2) if tile_overlap is None else tile_overlap
        check_tiling(size, overlap)
        self.register_to_config(tile_size=size, tile_overlap=overlap)
        self._tile_above_pixels = 0

    def disable_tiling(self) -> None:
        """Runs a UNet on whole images, whatever their size."""
        self._tile_above_pixels = float("inf")

    def enable_fast_inference(self, *, dtype: torch.dtype | None = None, compile: bool = False) -> None:
        """Runs a rewritten, channels-last copy of `unet`, which itself stays as it is.

        Args:
            dtype: by default half precision where the device has it in hardware, and float32 elsewhere.
            compile: also use `torch.compile`, for images that are not tiled. Meant for GPUs.
        """
        self._fast = FastNetwork(dtype, compile)

    def disable_fast_inference(self) -> None:
        self._fast = None

    def enable_feature_reuse(self, interval: int | None = None, depth: int | None = None) -> None:
        """Approximates: runs the whole UNet every `interval` steps, and between them only its outermost layers.

        `depth` is the number of skip connections that those layers span. The defaults are 5 and 1, or 3 and 2 for a
        network that predicts the residual, which goes stale as the state moves. Tiled images are run in full,
        and so is a network with a refiner, whose steps share no features.
        """
        defaults = (3, 2) if self.scheduler.config.prediction_type == "residual" else (5, 1)
        interval, depth = defaults[0] if interval is None else interval, defaults[1] if depth is None else depth
        FeatureReuse.check(self.unet, interval, depth)
        self._feature_reuse = interval, depth

    def disable_feature_reuse(self) -> None:
        self._feature_reuse = None

    def tiling_for(self, width: int, height: int) -> Tiling | None:
        """How an image of this size is tiled, or None if it is run whole."""
        multiple = self.config.pad_multiple or size_multiple(self.unet)
        if side := fixed_size(self.unet):
            return Tiling(side, min(self.config.tile_overlap, side // 4), multiple)
        unasked = 0 if self.config.independent_tiles else AUTO_TILING_PIXELS
        limit = unasked if self._tile_above_pixels is None else self._tile_above_pixels
        if width * height <= limit or max(width, height) <= self.config.tile_size:
            return None
        if margin := getattr(self.unet, "margin", None):
            return ExactTiling(self.config.tile_size, margin, size_multiple(self.unet))
        if self.config.independent_tiles:
            multiple = math.lcm(multiple, JPEG_BLOCK)  # A network can tell the grid's phase from a tile's edges.
        return Tiling(self.config.tile_size, self.config.tile_overlap, multiple, self.config.independent_tiles)

    def _predictor(
        self, source: torch.Tensor, holes: torch.Tensor | None, steps: int, tone_filter: ToneFilter | None
    ) -> Predictor:
        tiling = self.tiling_for(source.shape[3], source.shape[2])
        network = self._fast.of(self.unet, allow_compiled=False) if self._fast else self.unet
        tone = whole_photo_tone(network, source)
        if tone and tone_filter:
            tone = tone_filter(tone)
        if self._feature_reuse and not tiling and not has_refiner(network):
            network = FeatureReuse(network, *self._feature_reuse, steps)
        elif self._fast and not tiling:
            network = self._fast.of(self.unet)
        return Predictor(network, source, holes, tiling, tone, self.config.pad_multiple)
