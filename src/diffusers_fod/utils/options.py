"""Names that the library and the command line share. Imports nothing heavy, so that `fod --help` stays quick."""

from collections.abc import Collection
from numbers import Integral, Real

SAMPLERS = ("em", "mc", "nmc")
PREDICTION_TYPES = ("residual", "sample", "displacement")
SIZE_MISMATCHES = ("error", "center_crop", "upscale")
MASK_READINGS = ("auto", "white", "black", "marked", "opaque", "transparent")
JPEG_BLOCK = 8
MAX_PIXELS = 250_000_000


def check_choice(argument: str, value: object, choices: Collection[str]) -> None:
    if value not in choices:
        raise ValueError(f"`{argument}` must be one of {', '.join(choices)}; got {value!r}.")


def check_strength(strength: float) -> None:
    if not (isinstance(strength, Real) and 0 <= strength <= 1):
        raise ValueError(f"`strength` must be from 0 to 1, got {strength!r}.")


def check_mask_grow(pixels: int, has_mask: bool) -> None:
    if not (isinstance(pixels, Integral) and pixels >= 0):
        raise ValueError(f"`mask_grow` must be a whole number of pixels, 0 or more; got {pixels!r}.")
    if pixels and not has_mask:
        raise ValueError("`mask_grow` (--mask-grow) needs a mask.")
