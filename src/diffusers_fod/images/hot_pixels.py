"""Replaces the pixels that a sensor reports far too high."""

import numpy as np

from .photo import Pixels

# A true spot is at least as wide as the lens makes it, so it lifts its neighbours. At a standard deviation of half a
# pixel, its centre stands 7.4 times as far above them as they differ among themselves.
ISOLATION = 8
MAX_HOT_FRACTION = 0.005  # Any more isolated peaks than this fraction are single photons, and so signal.
SURVEYED_ROWS = 128
NEIGHBOURS = np.array([(row, column) for row in range(3) for column in range(3) if (row, column) != (1, 1)])


def without_hot_pixels(plane: Pixels) -> Pixels:
    """Returns an (H, W) float plane with each isolated peak replaced by the median of its neighbours."""
    steps = np.abs(np.diff(plane[:: len(plane) // SURVEYED_ROWS + 1]))
    if min(plane.shape) < 3 or not steps.any():
        return plane
    # On a black ground, the typical step is a single photon's, and so no single photon counts as hot.
    noise, padded = np.median(steps[steps > 0]), np.pad(plane, 1, "reflect")
    darker_side = np.minimum(padded[1:-1, :-2], padded[1:-1, 2:])
    rows, columns = np.nonzero(plane - darker_side > ISOLATION * noise)
    around = np.sort(padded[rows + NEIGHBOURS[:, :1], columns + NEIGHBOURS[:, 1:]], axis=0)
    peaks = plane[rows, columns]
    # The brightest neighbour is left out, since it may be hot too.
    is_hot = peaks - around[-2] > ISOLATION * np.maximum(around[-2] - around[1], noise)
    if is_hot.sum() > MAX_HOT_FRACTION * plane.size:
        is_hot &= peaks == plane.max()  # Stuck pixels are all alike, and photons' pulses are not.
    result = plane.copy()
    result[rows[is_hot], columns[is_hot]] = np.median(around[:, is_hot], axis=0)
    return result
