"""Finds the cracks, scratches and dust on a whole print, whatever size it was scanned at."""

import math
from typing import NamedTuple

import numpy as np
import torch

from ...images.inputs import to_model_range
from ...images.photo import Photo, Pixels, with_channels
from ...images.resampling import reduced
from ...networks.calling import network_lock
from ...utils.choices import USUAL_SENSITIVITY
from ..model import Model

_MOST_PIXELS, _LEAST_SIDE = 3_200_000, 220
_SURE = 3  # Log-odds, as are the peaks.
# Chosen on CID22's validation pictures with generated cracks, and on uncracked portraits.
# By the fraction of a print that is surely thin cracks: the log-odds that some pixel of a mark needs.
_WEAR, _PEAK = (0.001, 0.005, 0.015), (5, 3.5, 1.5)
_EXTENT, _RIM = 0.25, -2  # Those that all of its pixels need, and those beside it.
# A mark's mean width, in pixels. From `_STOUT` on a short one needs a higher peak, from `_WIDE` on it tells nothing of
# wear, and no crack that the network knows is over `_WIDEST`.
_THIN, _STOUT, _WIDE, _WIDEST = 2.5, 3.3, 5.5, 10
_WIDE_PEAK, _SHORT_PEAK = (8, 5, 5), 4  # The first goes by `_WEAR` too.
# A mark's length, in its own widths. The longer it is, the wider it may be and still count as thin.
_ROUND, _SHORT, _LONG = 6, 12, 30
_SURROUNDINGS = 7
_SENSITIVITY_RANGE = 6  # In log-odds.


Place = tuple[float, float]  # From the left and from the top, as fractions of the sides.


class Damage(NamedTuple):
    """The (H, W, 1) booleans to fill, and the wide, roundish marks that are left for the user to confirm."""

    holes: Pixels
    unconfirmed: tuple[Place, ...] = ()


class Marks:
    """The connected places where the (H, W) log-odds of damage are high.

    Attributes:
        wear: the fraction of the picture that is surely damaged, by thin marks alone. So a wide mark, which may be a
            beard or the white of an eye, cannot vouch for itself.
    """

    def __init__(self, odds: Pixels) -> None:
        from scipy.ndimage import binary_erosion, label

        self.odds = odds
        self._labels, self._count = label(odds > _EXTENT, np.ones((3, 3)))
        area, core = self._pixels_in(self._labels > 0), self._pixels_in(binary_erosion(self._labels > 0))
        self._width = 2 * area / np.maximum(area - core, 1)
        self._length = area / np.maximum(self._width, 1) ** 2
        self._is_thin = self._width < np.select([self._length < _SHORT, self._length < _LONG], [_STOUT, _WIDE], _WIDEST)
        self.wear = float(self._pixels_in(odds > _SURE)[self._is_thin].sum() / odds.size)

    def _pixels_in(self, part: Pixels) -> Pixels:
        """Counts each mark's pixels within `part`."""
        return np.bincount(self._labels[part], minlength=self._count + 1)

    def _reaching(self, peaks: Pixels) -> Pixels:
        return self._pixels_in(self.odds > peaks[self._labels]) > 0

    def judged(self, wear: float, is_cracked: bool) -> tuple[Pixels, list[Place]]:
        """Returns the (H, W) booleans to fill, and the places of the marks that are left to the user.

        A doubtful line is probably a crack on a worn print, and a twig or hair elsewhere. A doubtful patch is more
        likely an ear or a collar, and filling it would lose more.
        """
        from scipy.ndimage import center_of_mass

        width, length = self._width, self._length
        thin_peak, wide_peak = (np.interp(wear, _WEAR, needed) for needed in (_PEAK, _WIDE_PEAK))
        peaks = np.maximum(thin_peak, np.interp(width, (_THIN, _WIDE), (0, wide_peak)))
        is_sure = self._reaching(np.maximum(peaks, _SHORT_PEAK)) & (width < np.where(length < _ROUND, _WIDE, _WIDEST))
        is_likely, is_crack = self._reaching(peaks), is_cracked & (is_sure | (length >= _SHORT))
        is_left = is_likely & ~self._is_thin & ~is_crack
        centres = center_of_mass(self._labels > 0, self._labels, np.flatnonzero(is_left)) if is_left.any() else []
        places = [(float(x / self.odds.shape[1]), float(y / len(self.odds))) for y, x in centres]
        return (is_likely & ~is_left)[self._labels], places


def _viewing_factors(photo: Photo) -> list[int]:
    """Returns the factors to shrink a photo by, each twice the last. The network knows cracks up to ten pixels wide."""
    factors = [max(math.ceil(math.sqrt(math.prod(photo.size) / _MOST_PIXELS)), 1)]
    while min(photo.size) >= 2 * factors[-1] * _LEAST_SIDE:
        factors.append(2 * factors[-1])
    return factors


def damage_odds(model: Model, values: Pixels) -> Pixels:
    """Returns the (H, W) log-odds of damage for (H, W, C) floats."""
    image = to_model_range(with_channels(values, model.channels))[None].to(model.device)
    with network_lock(model.network):
        return model.running_network()(image, 0, return_dict=False, find_damage=True)[0][0, 0].numpy(force=True)


@torch.no_grad()
def find_damage(
    model: Model, photo: Photo, sensitivity: float | None = None, most_pixels: int = _MOST_PIXELS
) -> Damage:
    """Looks at a photo at each of its sizes that has up to about `most_pixels`."""
    factors, sensitivity = _viewing_factors(photo), USUAL_SENSITIVITY if sensitivity is None else sensitivity
    factors = [factor for factor in factors if math.prod(photo.size) <= most_pixels * factor**2] or factors[-1:]
    copies, bias = [reduced(photo.pixels, factors[0])], _SENSITIVITY_RANGE * (sensitivity - 0.5)
    for _ in factors[1:]:
        copies.append(reduced(copies[-1], 2))
    views = [Marks(damage_odds(model, values) + bias) for values in copies]
    # The size that shows the most damage suits this print. The others add only what they are sure of.
    found: Pixels = np.zeros(views[0].odds.shape, bool)
    clearest, places = max(views, key=lambda view: view.wear), []
    for factor, values, view in zip(factors, copies, views, strict=True):
        marked, left = view.judged(view.wear if view is clearest else 0, clearest.wear >= _WEAR[0])
        found |= _enlarged(_with_pale_rim(marked, view.odds, values.mean(2)), factor // factors[0], found.shape)
        places += left if view is clearest else []
    holes = _enlarged(found, factors[0], photo.pixels.shape)[..., None]
    unconfirmed = tuple((x, y) for x, y in places if not found[int(y * len(found)), int(x * found.shape[1])])
    return Damage(holes if photo.alpha is None else holes & (photo.alpha > 0), unconfirmed)


def _with_pale_rim(marked: Pixels, odds: Pixels, grey: Pixels) -> Pixels:
    """Grows the marks over their pale rims. A dark rim may be a line that the crack follows, and so it stays."""
    from scipy.ndimage import binary_dilation, uniform_filter

    if not marked.any():
        return marked
    known = (~marked).astype(np.float32)
    is_pale = grey * uniform_filter(known, _SURROUNDINGS) > uniform_filter(grey * known, _SURROUNDINGS)
    return binary_dilation(marked, mask=is_pale & (odds > _RIM))


def _enlarged(mask: Pixels, factor: int, shape: tuple[int, ...]) -> Pixels:
    return mask.repeat(factor, 0).repeat(factor, 1)[: shape[0], : shape[1]]
