"""Finds the cracks, scratches and dust on a whole print, whatever size it was scanned at."""

import math

import numpy as np
import torch

from ..images.inputs import to_model_range
from ..images.photo import Photo, Pixels, with_channels
from ..images.resampling import reduced
from ..networks.calling import Network, image_channels

_MOST_PIXELS, _LEAST_SIDE = 3_200_000, 220
_SURE = 3  # Log-odds.
# By the share of a print that is surely damaged: the log-odds that some pixel of a mark needs, and all of them.
_WEAR, _PEAK, _EXTENT = (0.001, 0.008), (5.5, 0.5), (0.5, -1.5)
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
    values = reduced(photo.pixels, factors[0])
    found = np.zeros(values.shape[:2], bool)
    for factor in factors:
        marked = marks(damage_odds(network, values, device), sensitivity)
        found |= _enlarged(marked, factor // factors[0], found.shape)
        values = reduced(values, 2)
    holes = _enlarged(found, factors[0], photo.pixels.shape)[..., None]
    return holes if photo.alpha is None else holes & (photo.alpha > 0)


def marks(odds: Pixels, sensitivity: float) -> Pixels:
    """A doubtful line is probably a crack on a print that has others, and probably a twig or a hair on any other."""
    from scipy.ndimage import binary_dilation, label

    odds = odds + _SENSITIVITY_RANGE * (sensitivity - 0.5)
    peak, extent = (np.interp(wear_of(odds), _WEAR, limits) for limits in (_PEAK, _EXTENT))
    labels, count = label(odds > extent, np.ones((3, 3)))
    is_kept = np.bincount(labels[odds > peak], minlength=count + 1) > 0
    return binary_dilation(is_kept[labels])  # A crack's pale rim goes with it.


def _enlarged(mask: Pixels, factor: int, shape: tuple[int, ...]) -> Pixels:
    return mask.repeat(factor, 0).repeat(factor, 1)[: shape[0], : shape[1]]
