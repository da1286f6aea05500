"""Cuts one training sample from a pair."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import reduce

import numpy as np
import torch
import torch.nn.functional as F
from cachetools import LRUCache

from ..images.inputs import to_model_range
from ..images.measured import PER_IMAGE, Reader
from ..images.photo import Pixels, from_unit, peak_of, to_unit, with_channels
from ..images.resampling import resize_pixels
from ..networks.tone import THUMBNAIL_SIDE, thumbnail
from ..utils.formats import JPEG_BLOCK
from .degradations import Degradation, degrade, degraded_pair
from .degradations.kinds import settle_size
from .degradations.separable import resize
from .noisy_pairs import with_levels_of
from .pairing import Pair, class_of
from .sizes import load_pair

Crops = tuple[torch.Tensor, ...]  # Degraded, clean, and any extras: of one sample, or of a batch.
_SMALLEST_SCENE = 0.7  # Of each side of a pair.
# Degrading a larger window and cropping it again moves JPEG's block grid and keeps edge effects out.
_DEGRADATION_MARGIN = 16
_LAYER_TRIES, _MOST_SATURATED = 4, 0.03


def _cached_bytes(images: tuple[Pixels, Pixels]) -> int:
    return images[1].nbytes + (0 if images[0] is images[1] else images[0].nbytes)


def image_cache(megabytes: float = 256) -> LRUCache[Pair, tuple[Pixels, Pixels]]:
    """Returns a cache of decoded pairs, which several croppers can share."""
    return LRUCache(megabytes * 2**20, _cached_bytes)


@dataclass
class Cropper:
    """Makes one (degraded, clean) training sample, each (channels, resolution, resolution) in [−1, 1].

    Attributes:
        degradations: make the degraded image from the clean one.
        degradation_probability: the fraction of samples made that way. The others keep their pair's degraded image,
            or stay clean where there is none.
        resize_first: scale the shorter side to `resolution` before cropping.
        scale_range: the clean image is scaled by a factor in this range before it is degraded.
        backgrounds: clean images that take the place of a pair's own, under the layer that its damage added.
        channel_shuffle_probability: the fraction of samples whose colour channels are put in a random order.
        aligned_crop_probability: the fraction of samples cut on the grid of JPEG's blocks, where a decoded file has it.
        clean_variations: applied to the clean image before it is degraded, so that they are not to be undone.
        scene_size: for a network with a tone curve. The crop is then cut from a scene: most of a pair, or a window of
            this side that is degraded whole. The sample gains the scene's two thumbnails and the crop's place in it.
        crop_candidates: the window that is degraded is the most detailed of this many, as empty sky teaches little.
        scale: the clean image's size over the degraded one's. The degraded crop is enlarged to `resolution`.
        random_rotation: turn the sample by any number of quarter turns.
        shared_degradations: applied last to both images, with the same draws, so that they differ only by the damage.
        classes: if there are any, the sample gains the index of its own.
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
    cache: LRUCache[Pair, tuple[Pixels, Pixels]] = field(default_factory=image_cache, repr=False)
    clean_variations: Sequence[Degradation] = ()
    scene_size: int | None = None
    crop_candidates: int = 1
    scale: int = 1
    random_rotation: bool = False
    reader: Reader = field(default_factory=Reader)
    shared_degradations: Sequence[Degradation] = ()
    classes: Sequence[str] = ()

    def __call__(self, pair: Pair, rng: np.random.Generator) -> Crops:
        is_always_generated = self.degradations and self.degradation_probability == 1
        degraded, clean = self._load(pair._replace(degraded=None) if is_always_generated else pair)
        if self.reader.data_range == PER_IMAGE:  # Such a model takes one channel at a time.
            channel = rng.integers(clean.shape[2])
            degraded, clean = degraded[..., channel, None], clean[..., channel, None]
        # The pair's own clean image is one more background.
        index = int(rng.integers(len(self.backgrounds) + 1)) if self.backgrounds else 0
        background = self._load(self.backgrounds[index - 1])[1] if index else clean
        if self.degradations and rng.random() < self.degradation_probability:
            degraded, clean = self._generate(background, rng)
        elif index:
            degraded, clean = self._with_new_background(degraded, clean, background, rng)
        elif self.scene_size:
            side = round(max(degraded.shape[:2]) * rng.uniform(_SMALLEST_SCENE, 1.2))
            degraded, clean = _random_window(degraded, clean, max(side, self.resolution // self.scale), rng)
        # No draw at 0, so that a seed gives the same samples as it does to a cropper without the option.
        is_aligned = self.aligned_crop_probability > 0 and rng.random() < self.aligned_crop_probability
        side = self.resolution // self.scale
        place = _random_place(degraded, side, rng, JPEG_BLOCK if is_aligned else 1)
        source = self._fill(degraded[place], side)
        if self.scale > 1:
            source = from_unit(resize(source, (self.resolution,) * 2), np.float32, not self.reader.data_range)
        images = [source, self._fill(clean[_scaled(place, self.scale)])]
        if self.scene_size:
            images.append(self._thumbnail(degraded))
            images.append(images[-1] if degraded is clean else self._thumbnail(clean))
        if flip := self.random_flip and rng.random() < 0.5:
            images = [image[:, ::-1] for image in images]
        if rng.random() < self.channel_shuffle_probability:
            order = rng.permutation(self.channels)
            images = [image[..., order] for image in images]
        turns = int(rng.integers(4)) if self.random_rotation else 0
        sample = tuple(to_model_range(np.rot90(image, turns)) for image in images)
        if self.classes:
            return (*sample, torch.tensor(self.classes.index(class_of(pair))))
        return (*sample, _fractions(place, degraded, flip, turns)) if self.scene_size else sample

    def _generate(self, image: Pixels, rng: np.random.Generator) -> tuple[Pixels, Pixels]:
        degradations, factor = settle_size(self.degradations, rng)
        side = max(self.resolution + max(_DEGRADATION_MARGIN, JPEG_BLOCK * self.scale), self.scene_size or 0)
        clean = self._scaled_window(image, math.ceil(side / factor), rng)
        if self.clean_variations:
            clean = degrade(clean, self.clean_variations, rng)
        pair = degraded_pair(clean, degradations, rng)
        if not self.shared_degradations:
            return pair
        seed = rng.integers(2**63)
        first, second = (degrade(item, self.shared_degradations, np.random.default_rng(seed)) for item in pair)
        return first, second

    def _thumbnail(self, scene: Pixels) -> Pixels:
        if scene.shape[:2] == (THUMBNAIL_SIDE, THUMBNAIL_SIDE):
            return with_channels(to_unit(scene), self.channels)
        # Adding neighbouring rows first is several times as fast, and moves the thumbnail by under half a cell.
        step = max(len(scene) // (2 * THUMBNAIL_SIDE), 1)
        rows = scene[: len(scene) // step * step].reshape(-1, step, *scene.shape[1:]).sum(1, dtype=np.float32)
        rows *= to_unit(np.ones(1, scene.dtype)) / step
        return thumbnail(torch.from_numpy(with_channels(rows, self.channels)).permute(2, 0, 1)).permute(1, 2, 0).numpy()

    def _scaled_window(self, image: Pixels, side: int, rng: np.random.Generator) -> Pixels:
        low, high = self.scale_range
        scale = low if low == high else math.exp(rng.uniform(math.log(low), math.log(high)))
        # Shrinking stops where the image just fills the window.
        scale = max(scale, min(side / min(image.shape[:2]), 1))
        windows = [image[_random_place(image, math.ceil(side / scale), rng)] for _ in range(self.crop_candidates)]
        window = max(windows, key=_detail) if len(windows) > 1 else windows[0]
        if scale == 1:
            return window
        height, width = (min(round(length * scale), side) for length in window.shape[:2])
        return _resized(window, height, width)

    def _with_new_background(
        self, degraded: Pixels, clean: Pixels, background: Pixels, rng: np.random.Generator
    ) -> tuple[Pixels, Pixels]:
        """Lays the layer that a pair's damage added, such as rain, over another background.

        Where a channel saturated, the others still show how much was added. Where all did, the layer would carry a
        ghost of its old background and teach a network to take bright things for damage, so the pair is then kept.
        """
        for _ in range(_LAYER_TRIES):
            damaged, undamaged = map(self._fill, _random_window(degraded, clean, self.resolution, rng))
            if (reduce(np.minimum, damaged.T) == 1).mean() <= _MOST_SATURATED:
                layer = peak_of(damaged - undamaged)
                background = self._fill(self._scaled_window(background, self.resolution, rng))
                return np.clip(background + layer, 0, 1), background
        return damaged, undamaged

    def _fill(self, crop: Pixels, side: int | None = None) -> Pixels:
        """Pads a crop to the training size, or to `side`, and returns it as floats in [0, 1]."""
        side = side or self.resolution
        if crop.shape[:2] != (side, side):
            crop = np.pad(crop, [*((0, side - length) for length in crop.shape[:2]), (0, 0)], "symmetric")
        return with_channels(to_unit(crop), self.channels)

    def _load(self, pair: Pair) -> tuple[Pixels, Pixels]:
        if pair in self.cache:
            return self.cache[pair]
        degraded, clean = load_pair(pair, self.size_mismatch, self.scale, self.reader)
        if self.reader.data_range == PER_IMAGE and degraded is not clean:
            clean = replace(clean, pixels=with_levels_of(clean.pixels, degraded.pixels))
        clean_pixels = self._prepare(clean.pixels)
        images = clean_pixels if degraded is clean else self._prepare(degraded.pixels), clean_pixels
        if not isinstance(pair.clean, bytes) and _cached_bytes(images) <= self.cache.maxsize:
            self.cache[pair] = images
        return images

    def _prepare(self, pixels: Pixels) -> Pixels:
        if not self.resize_first:
            return pixels
        height, width = (round(side * self.resolution / min(pixels.shape[:2])) for side in pixels.shape[:2])
        return resize_pixels(pixels, (width, height))


def _detail(window: Pixels) -> float:
    return float(np.abs(np.diff(window[::8, :, window.shape[2] // 2].astype(np.float32))).sum())


def _resized(pixels: Pixels, height: int, width: int) -> Pixels:
    if pixels.dtype != np.uint8:
        return resize_pixels(pixels, (width, height))
    # Several times as fast as going through floats.
    batch = torch.from_numpy(pixels.copy()).permute(2, 0, 1)[None]
    return F.interpolate(batch, (height, width), mode="bicubic", antialias=True)[0].permute(1, 2, 0).numpy()


def _random_place(image: Pixels, side: int, rng: np.random.Generator, grid: int = 1) -> tuple[slice, slice]:
    top, left = (grid * rng.integers(max(length - side, 0) // grid + 1) for length in image.shape[:2])
    return slice(top, top + side), slice(left, left + side)


def _random_window(first: Pixels, second: Pixels, side: int, rng: np.random.Generator) -> tuple[Pixels, Pixels]:
    place = _random_place(first, side, rng)
    window = first[place]
    return window, window if first is second else second[_scaled(place, len(second) // len(first))]


def _scaled(place: tuple[slice, slice], factor: int) -> tuple[slice, ...]:
    return tuple(slice(span.start * factor, span.stop * factor) for span in place)


def _fractions(place: tuple[slice, slice], scene: Pixels, flip: bool, turns: int) -> torch.Tensor:
    """Returns a crop's top, left, height and width, as fractions of its scene's sides."""
    (top, bottom), (left, right) = (
        (span.start / length, span.stop / length) for span, length in zip(place, scene.shape, strict=False)
    )
    left, height, width = 1 - right if flip else left, bottom - top, right - left
    for _ in range(turns):
        top, left, height, width = 1 - left - width, top, width, height
    return torch.tensor([top, left, height, width], dtype=torch.float32)
