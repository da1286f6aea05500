"""Finds the cracks, scratches and dust on a whole print, whatever size it was scanned at."""

import math

import numpy as np
import torch

from ..images.inputs import to_model_range
from ..images.photo import Photo, Pixels, with_channels
from ..images.resampling import reduced, resize_samples
from ..networks.calling import Network, image_channels

_MOST_PIXELS, _LEAST_SIDE = 3_200_000, 220
_SURE = 3  # Log-odds.
# Chosen on CID22's validation pictures, with generated cracks.
# By the share of a print that is surely damaged: the log-odds that some pixel of a mark needs, and all of them.
_WEAR, _PEAK, _EXTENT = (0.002, 0.012, 0.03), (5, 2.5, 1.5), (1, 0.5, 0.5)
_SENSITIVITY_RANGE = 6  # In log-odds.


def viewing_factors(photo: Photo) -> list[int]:
    """What to shrink it by, finest first. The network knows cracks up to ten pixels wide, so each is twice the last."""
    factors = [max(math.ceil(math.sqrt(math.prod(photo.size) / _MOST_PIXELS)), 1)]
    while min(photo.size) >= 2 * factors[-1] * _LEAST_SIDE:
        factors.append(2 * factors[-1])
    return factors


def damage_odds(network: Network, values: Pixels, device: torch.device) -> Pixels:
    """(H, W) log-odds for (H, W, C) floats."""
    image = to_model_range(with_channels(values, image_channels(network)))[None].to(device)
    return network(image, 0, return_dict=False, find_damage=True)[0][0, 0].numpy(force=True)


def wear_of(odds: Pixels) -> float:
    return float((odds > _SURE).mean())


def find_damage(network: Network, photo: Photo, sensitivity: float, device: torch.device) -> Pixels:
    """(H, W, 1) booleans."""
    factors = viewing_factors(photo)
    values, bias = reduced(photo.pixels, factors[0]), _SENSITIVITY_RANGE * (sensitivity - 0.5)
    found, views = np.zeros(values.shape[:2], bool), [damage_odds(network, values, device) + bias]
    if 4 * math.prod(photo.size) <= _MOST_PIXELS and wear_of(views[0]) > _WEAR[1]:
        # On a small copy of a worn print, many cracks are thinner than a pixel.
        doubled = resize_samples(values, (2 * photo.size[0], 2 * photo.size[1]))
        views[0] = np.maximum(views[0], reduced(damage_odds(network, doubled, device)[..., None], 2)[..., 0] + bias)
    for _ in factors[1:]:
        values = reduced(values, 2)
        views.append(damage_odds(network, values, device) + bias)
    # The size that shows the most damage suits this print. The others add only what they are sure of.
    clearest = max(views, key=wear_of)
    for factor, odds in zip(factors, views, strict=True):
        found |= _enlarged(marks(odds, wear_of(odds) if odds is clearest else 0), factor // factors[0], found.shape)
    holes = _enlarged(found, factors[0], photo.pixels.shape)[..., None]
    return holes if photo.alpha is None else holes & (photo.alpha > 0)


def marks(odds: Pixels, wear: float) -> Pixels:
    """A doubtful line is probably a crack on a print that has others, and probably a twig or a hair on any other."""
    from scipy.ndimage import binary_dilation, label

    peak, extent = (np.interp(wear, _WEAR, limits) for limits in (_PEAK, _EXTENT))
    labels, count = label(odds > extent, np.ones((3, 3)))
    is_kept = np.bincount(labels[odds > peak], minlength=count + 1) > 0
    return binary_dilation(is_kept[labels])  # A crack's pale rim goes with it.


def _enlarged(mask: Pixels, factor: int, shape: tuple[int, ...]) -> Pixels:
    return mask.repeat(factor, 0).repeat(factor, 1)[: shape[0], : shape[1]]
