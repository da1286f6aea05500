"""Finds the cracks, scratches and dust on a whole print, whatever size it was scanned at."""

import math

import numpy as np
import torch

from ...images.inputs import to_model_range
from ...images.photo import Photo, Pixels, with_channels
from ...images.resampling import reduced
from ...networks.calling import network_lock
from ...utils.choices import USUAL_SENSITIVITY
from ..model import Model

_MOST_PIXELS, _LEAST_SIDE = 3_200_000, 220
_SURE = 3  # Log-odds.
# Chosen on CID22's validation pictures, with generated cracks.
# By the fraction of a print that is surely damaged: the log-odds that some pixel of a mark needs.
_WEAR, _PEAK = (0.001, 0.005, 0.015), (5, 3.5, 1.5)
_EXTENT, _RIM = 0.25, -2  # Those that all of its pixels need, and those beside it.
_WIDTHS, _WIDE_PEAK = (2.5, 5.5), (8, 5, 5)  # Between these widths, in pixels, a mark comes to need these instead.
_SURROUNDINGS = 7
_SENSITIVITY_RANGE = 6  # In log-odds.


def viewing_factors(photo: Photo) -> list[int]:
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


def wear_of(odds: Pixels) -> float:
    return float((odds > _SURE).mean())


@torch.no_grad()
def find_damage(model: Model, photo: Photo, sensitivity: float | None = None) -> Pixels:
    """Returns (H, W, 1) booleans that mark the damage."""
    factors, sensitivity = viewing_factors(photo), USUAL_SENSITIVITY if sensitivity is None else sensitivity
    copies, bias = [reduced(photo.pixels, factors[0])], _SENSITIVITY_RANGE * (sensitivity - 0.5)
    for _ in factors[1:]:
        copies.append(reduced(copies[-1], 2))
    views = [damage_odds(model, values) + bias for values in copies]
    # The size that shows the most damage suits this print. The others add only what they are sure of.
    clearest, found = max(views, key=wear_of), np.zeros(views[0].shape, bool)
    for factor, values, odds in zip(factors, copies, views, strict=True):
        marked = _with_pale_rim(marks(odds, wear_of(odds) if odds is clearest else 0), odds, values.mean(2))
        found |= _enlarged(marked, factor // factors[0], found.shape)
    holes = _enlarged(found, factors[0], photo.pixels.shape)[..., None]
    return holes if photo.alpha is None else holes & (photo.alpha > 0)


def marks(odds: Pixels, wear: float) -> Pixels:
    """Decides which marks to fill.

    A doubtful line is probably a crack on a worn print, and a twig or hair elsewhere.
    """
    from scipy.ndimage import binary_erosion, label

    labels, count = label(odds > _EXTENT, np.ones((3, 3)))
    area, core = (np.bincount(labels[part], minlength=count + 1) for part in (labels > 0, binary_erosion(labels > 0)))
    # A doubtful patch is more likely an ear or a collar, and filling it would lose more.
    width = 2 * area / np.maximum(area - core, 1)
    thin, wide = (np.interp(wear, _WEAR, needed) for needed in (_PEAK, _WIDE_PEAK))
    peaks = np.maximum(thin, np.interp(width, _WIDTHS, (0, wide)))
    is_kept = np.bincount(labels[odds > peaks[labels]], minlength=count + 1) > 0
    return is_kept[labels]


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
