"""Notices pairs whose two images are shifted against each other, from which a model learns only to blur."""

import logging
from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from ..images import ImageError
from ..images.measured import Reader
from ..images.photo import Pixels, to_unit
from ..images.resampling import resize_pixels
from .pairing import Pair
from .sizes import centre_crop, load_pair

logger = logging.getLogger(__name__)
_SURVEYED, _SIDE, _REACH = 12, 192, 8
_LEAST_SHIFT, _LEAST_CORRELATION, _LEAST_GAIN = 2, 0.5, 1.05


def shift_between(degraded: Pixels, clean: Pixels) -> tuple[int, int] | None:
    """Returns how far right and down the degraded image's edges lie, where that is plain to see."""
    from scipy.ndimage import gaussian_laplace
    from skimage.feature import match_template

    if min(clean.shape[:2]) < 6 * _REACH:
        return None
    moved, fixed = (gaussian_laplace(to_unit(image).mean(2, np.float64), 1.5) for image in (degraded, clean))
    match = match_template(moved, fixed[_REACH:-_REACH, _REACH:-_REACH])
    down, right = (int(index) - _REACH for index in np.unravel_index(match.argmax(), match.shape))
    is_plain = match.max() > max(_LEAST_CORRELATION, _LEAST_GAIN * match[_REACH, _REACH])
    return (right, down) if is_plain and np.hypot(right, down) >= _LEAST_SHIFT else None


def warn_of_shifts(pairs: Sequence[Pair], size_mismatch: str, scale: int, reader: Reader) -> None:
    """Looks at the middle of a few pairs."""
    surveyed = [pairs[index] for index in range(0, len(pairs), len(pairs) // _SURVEYED + 1)]
    found = []
    for pair in (pair for pair in surveyed if pair.degraded):
        with suppress(ImageError):  # It is named when it is used.
            degraded, clean = load_pair(pair, size_mismatch, scale, reader)
            width, height = (min(side, _SIDE // scale) for side in degraded.size)
            # Of the same parity as the whole, so that both middles are the same place.
            width, height = width - (degraded.size[0] - width) % 2, height - (degraded.size[1] - height) % 2
            if min(width, height) < 1:
                continue
            large = centre_crop(clean, (width * scale, height * scale))
            small = resize_pixels(centre_crop(degraded, (width, height)).pixels, large.size)
            if shift := shift_between(small, large.pixels):
                found.append("{} (x {:+}, y {:+})".format(pair.name, *shift))
    if found:
        logger.warning(
            "%d of the %d pairs that were looked at are out of register, by these pixels: %s. A model learns to blur "
            "from such pairs, and can end worse than doing nothing. Align them first.",
            *(len(found), len(surveyed), ", ".join(found)),
        )
