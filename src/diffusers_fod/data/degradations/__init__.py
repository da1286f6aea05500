"""Seeded degradations. Each maps float32 (H, W, C) values in [0, 1], a strength and a generator to such values."""

from .codecs import jpeg
from .kinds import DEGRADATIONS, HOLES, Degradation, Kind, degrade, degraded_pair, scale_of, settle_size
from .light import gamma, low_light, shade
from .masks import MASK_FILL, mask, stroke_mask
from .optics import blur, downscale
from .sensor import noise
from .weather import haze, rain

__all__ = [
    "DEGRADATIONS",
    "HOLES",
    "MASK_FILL",
    "Degradation",
    "Kind",
    "blur",
    "degrade",
    "degraded_pair",
    "downscale",
    "gamma",
    "haze",
    "jpeg",
    "low_light",
    "mask",
    "noise",
    "rain",
    "scale_of",
    "settle_size",
    "shade",
    "stroke_mask",
]
