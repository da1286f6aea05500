"""Cuts one training sample from a pair."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
import torch
from cachetools import LRUCache

from ..images.inputs import to_model_range
from ..images.photo import Pixels, to_unit, with_channels
from ..utils.options import JPEG_BLOCK
from .degradations import Degradation, degrade
from .pairing import Pair
from .sizes import load_pair, resize_samples

Batch = tuple[torch.Tensor, torch.Tensor]
_CACHE_BYTES = 256 * 2**20
# Degrading a larger window and cropping it again moves JPEG's block grid and keeps edge effects out.
_DEGRADATION_MARGIN = 16


def _cached_bytes(images: tuple[Pixels, Pixels]) -> int:
    return images[1].nbytes + (0 if images[0] is images[1] else images[0].nbytes)


@dataclass
class Cropper:
    """Makes one (degraded, clean) training sample, each (channels, resolution, resolution) in [−1, 1].

    Attributes:
        degradations: make the degraded image from the clean one.
        degradation_probability: the share of samples made that way. The others keep their pair's degraded image,
            or stay clean where there is none.
        resize_first: scale the shorter side to `resolution` before cropping.
        scale_range: the clean image is scaled by a factor in this range before it is degraded.
        backgrounds: clean images that take the place of a pair's own, under the layer that its damage added.
        channel_shuffle_probability: the share of samples whose colour channels are put in a random order.
        aligned_crop_probability: the share of samples cut on the grid of JPEG's blocks, where a decoded file has it.
    """

    resolution: int
    channels: int = 3
    degradations: Sequence[Degradation] = ()
    degradation_probability: float = 1.0
    random_flip: bool = True
    resize_first: bool = False
    size_mismatch: str = "error"
    scale_range: Sequence[float] = (1, 1)
    backgrounds: Sequence[Pair] = ()
    channel_shuffle_probability: float = 0.0
    aligned_crop_probability: float = 0.0
    _cache: LRUCache[Pair, tuple[Pixels, Pixels]] = field(
        default_factory=lambda: LRUCache(_CACHE_BYTES, _cached_bytes), repr=False
    )

    def __call__(self, pair: Pair, rng: np.random.Generator) -> Batch:
        degraded, clean = self._load(pair)
        # The pair's own clean image is one more background.
        index = int(rng.integers(len(self.backgrounds) + 1)) if self.backgrounds else 0
        background = self._load(self.backgrounds[index - 1])[1] if index else clean
        if self.degradations and rng.random() < self.degradation_probability:
            clean = self._scaled_window(background, self.resolution + _DEGRADATION_MARGIN, rng)
            degraded = degrade(clean, self.degradations, rng)
        elif index:
            degraded, clean = self._with_new_background(degraded, clean, background, rng)
        # No draw at 0, so that a seed gives the same samples as it does to a cropper without the option.
        is_aligned = self.aligned_crop_probability > 0 and rng.random() < self.aligned_crop_probability
        crops = _random_window(degraded, clean, self.resolution, rng, JPEG_BLOCK if is_aligned else 1)
        flip = self.random_flip and rng.random() < 0.5
        sample = self._finish(crops[0], flip), self._finish(crops[1], flip)
        if rng.random() < self.channel_shuffle_probability:
            order = torch.from_numpy(rng.permutation(self.channels))
            return sample[0][order], sample[1][order]
        return sample

    def _scaled_window(self, image: Pixels, side: int, rng: np.random.Generator) -> Pixels:
        low, high = self.scale_range
        scale = low if low == high else math.exp(rng.uniform(math.log(low), math.log(high)))
        # Shrinking stops where the image just fills the window.
        scale = max(scale, min(side / min(image.shape[:2]), 1))
        window, _ = _random_window(image, image, math.ceil(side / scale), rng)
        if scale == 1:
            return window
        height, width = (min(round(length * scale), side) for length in window.shape[:2])
        return resize_samples(window, (width, height))

    def _with_new_background(
        self, degraded: Pixels, clean: Pixels, background: Pixels, rng: np.random.Generator
    ) -> tuple[Pixels, Pixels]:
        degraded, clean = map(self._fill, _random_window(degraded, clean, self.resolution, rng))
        # Where a channel saturated, the others still show how much was added.
        layer = (degraded - clean).max(axis=2, keepdims=True)
        background = self._fill(self._scaled_window(background, self.resolution, rng))
        return np.clip(background + layer, 0, 1), background

    def _finish(self, crop: Pixels, flip: bool) -> torch.Tensor:
        values = self._fill(crop)
        return to_model_range(values[:, ::-1].copy() if flip else values)

    def _fill(self, crop: Pixels) -> Pixels:
        """Unit values of the sample's shape."""
        if crop.shape[:2] != (self.resolution, self.resolution):
            crop = np.pad(crop, [*((0, self.resolution - side) for side in crop.shape[:2]), (0, 0)], "symmetric")
        return with_channels(to_unit(crop), self.channels)

    def _load(self, pair: Pair) -> tuple[Pixels, Pixels]:
        if pair in self._cache:
            return self._cache[pair]
        degraded, clean = load_pair(pair, self.size_mismatch)
        clean_pixels = self._prepare(clean.pixels)
        images = clean_pixels if degraded is clean else self._prepare(degraded.pixels), clean_pixels
        if not isinstance(pair.clean, bytes) and _cached_bytes(images) <= _CACHE_BYTES:
            self._cache[pair] = images
        return images

    def _prepare(self, pixels: Pixels) -> Pixels:
        if not self.resize_first:
            return pixels
        height, width = (round(side * self.resolution / min(pixels.shape[:2])) for side in pixels.shape[:2])
        return resize_samples(pixels, (width, height))


def _random_window(
    first: Pixels, second: Pixels, side: int, rng: np.random.Generator, grid: int = 1
) -> tuple[Pixels, Pixels]:
    top, left = (grid * rng.integers(max(length - side, 0) // grid + 1) for length in first.shape[:2])
    return first[top : top + side, left : left + side], second[top : top + side, left : left + side]
