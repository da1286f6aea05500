"""Methods with no network, each with the settings to tune it over. Images are (H, W, 3) floats in [0, 1]."""

from collections.abc import Callable, Sequence
from functools import partial
from itertools import product

import numpy as np
from scipy.ndimage import minimum_filter, uniform_filter
from skimage.restoration import denoise_nl_means, denoise_wavelet

from diffusers_fod.images.photo import Pixels

Method = Callable[..., Pixels]


def gamma(image: Pixels, exponent: float) -> Pixels:
    return image**exponent


def non_local_means(image: Pixels, levels: float) -> Pixels:
    return denoise_nl_means(image, patch_size=5, patch_distance=6, h=levels / 255, channel_axis=2)


def wavelets(image: Pixels, levels: float) -> Pixels:
    return denoise_wavelet(image, levels / 255, "db2", convert2ycbcr=True, channel_axis=2)


def dark_channel(image: Pixels, strength: float, patch: int, floor: float) -> Pixels:
    """He, Sun and Tang (CVPR 2009), with the transmission refined by their guided filter (ECCV 2010)."""
    darkness = minimum_filter(image.min(2), patch)
    haziest = image[darkness >= np.quantile(darkness, 0.999)]
    airlight = haziest[haziest.sum(1).argmax()]
    rough = 1 - strength * minimum_filter((image / airlight).min(2), patch)
    guide, box = image.mean(2), partial(uniform_filter, size=8 * patch + 1)
    slope = (box(guide * rough) - box(guide) * box(rough)) / (box(guide**2) - box(guide) ** 2 + 1e-3)
    transmission = box(slope) * guide + box(box(rough) - slope * box(guide))
    return (image - airlight) / np.maximum(transmission, floor)[..., None] + airlight


def _grid(method: Method, **values: Sequence[float]) -> list[partial[Pixels]]:
    return [partial(method, **dict(zip(values, chosen, strict=True))) for chosen in product(*values.values())]


CANDIDATES = {
    "darkness": {"gamma": _grid(gamma, exponent=(0.25, 0.3, 0.35, 0.4, 0.5))},
    "noise": {
        "non-local means": _grid(non_local_means, levels=(3, 4.5, 6, 8)),
        "wavelets": _grid(wavelets, levels=(4, 7, 10, 14, 20)),
    },
    "haze": {"dark channel": _grid(dark_channel, strength=(0.8, 0.9, 1), patch=(15, 31, 63, 127), floor=(0.1, 0.3))},
}
