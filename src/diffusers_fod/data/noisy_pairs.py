"""Prepares a denoiser's pairs, whose clean halves may have another gain, or be noisy shots themselves."""

from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from ..images import ImageError
from ..images.measured import Reader
from ..images.photo import Pixels
from .pairing import Pair
from .sizes import load_pair

_BLOCK, _SURVEYED_PAIRS = 8, 12


def with_levels_of(clean: Pixels, noisy: Pixels) -> Pixels:
    """Returns the clean (H, W, C) image at the gain and offset of the noisy one, such as a longer exposure needs."""
    height, width = (side // _BLOCK * _BLOCK for side in clean.shape[:2])
    gain = np.ones(clean.shape[2])
    if height * width >= 4 * _BLOCK**2:
        blocks = (
            image[:height, :width].reshape(height // _BLOCK, _BLOCK, -1, _BLOCK, len(gain)) for image in (clean, noisy)
        )
        ours, theirs = (part - part.mean((0, 1, 2, 3), dtype=float) for part in blocks)
        # Odd and even rows have separate noise, so noise in the clean image does not bias the slope.
        odd, even, wanted = (part.mean((1, 3)) for part in (ours[:, 1::2], ours[:, ::2], theirs))
        shared, total = (odd * even).sum((0, 1)), (even * even).sum((0, 1))
        np.divide((wanted * even).sum((0, 1)), shared, out=gain, where=shared > np.maximum(total / 2, 1e-9))
    return ((clean - clean.mean((0, 1), dtype=float)) * gain + noisy.mean((0, 1), dtype=float)).astype(np.float32)


def has_noisy_targets(pairs: Sequence[Pair], size_mismatch: str, reader: Reader) -> bool:
    """Whether the clean halves have fine noise of their own, within a factor of three of the degraded halves'."""
    votes = []
    for pair in (pairs[index] for index in range(0, len(pairs), len(pairs) // _SURVEYED_PAIRS + 1)):
        with suppress(ImageError):  # It is named when it is used.
            noisy, clean = (photo.pixels for photo in load_pair(pair, size_mismatch, 1, reader))
            ours, theirs = (np.diff(np.diff(image, axis=0), axis=1) for image in (with_levels_of(clean, noisy), noisy))
            shared = np.mean(ours * theirs)  # The power of the fine detail that is real.
            own_noise, other_noise = np.mean(ours**2) - shared, np.mean(theirs**2) - shared
            votes.append(0 < other_noise < 9 * own_noise < 81 * other_noise)
    return bool(sum(votes) > len(votes) / 2)
