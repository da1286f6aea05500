"""Names that the library and the command line share. Imports nothing heavy, so that `fod --help` stays quick."""

from collections.abc import Collection
from numbers import Integral, Real

SAMPLERS = ("em", "mc", "nmc")
PREDICTION_TYPES = ("residual", "sample", "displacement")
PROCESS_KEYS = ("num_train_timesteps", "theta_schedule", "sigma_schedule", "prediction_type", "terminal_decay")
GUIDANCE_SCALE = 2.0
SIZE_MISMATCHES = ("error", "center_crop", "upscale")
MASK_READINGS = ("auto", "white", "black", "marked", "opaque", "transparent")
FORMAT_OF_ENDING = {
    "png": "PNG",
    "jpg": "JPEG",
    "jpeg": "JPEG",
    "webp": "WEBP",
    "tif": "TIFF",
    "tiff": "TIFF",
    "bmp": "BMP",
    "avif": "AVIF",
    "jxl": "JXL",
    "heic": "HEIF",
    "heif": "HEIF",
    "gif": "GIF",
    "ppm": "PPM",
    "pgm": "PPM",
}
LOSSY_FORMATS = ("JPEG", "WEBP", "AVIF", "JXL", "HEIF")
CONTAINER_OF_ENDING = {"mp4": "mp4", "m4v": "mp4", "mov": "mov", "mkv": "matroska", "webm": "webm"}
# These are read but not written. Their results go into Matroska, which holds nearly any stream.
OTHER_VIDEO_ENDINGS = {
    "avi",
    "divx",
    "ts",
    "mts",
    "m2ts",
    "m2t",
    "mpg",
    "mpeg",
    "mpe",
    "m2v",
    "vob",
    "vro",
    "mod",
    "tod",
}
OTHER_VIDEO_ENDINGS |= {"dv", "dif", "wmv", "asf", "flv", "f4v", "3gp", "3g2", "ogv", "mxf", "rm", "rmvb", "y4m", "qt"}
ANIMATION_ENDINGS = {"GIF": "gif", "WEBP": "webp", "PNG": "png"}
DEINTERLACINGS = ("auto", "off", "top", "bottom")
SIDE_ENDINGS = {"compare": "compare.png", "strip": "trajectory.png", "gif": "trajectory.gif", "mask": "mask.png"}
DEFAULT_MODEL, ENLARGING_MODEL, REPAIRING_MODEL, AUTO = "photo", "upscale", "repair", "auto"
JPEG_BLOCK = 8
MAX_PIXELS = 250_000_000
MAX_METADATA_BYTES = 64 * 2**20
MAX_SCALE = 16
MAX_STOPS = 5
USUAL_SENSITIVITY = 0.5


def check_choice(argument: str, value: object, choices: Collection[str]) -> None:
    if value not in choices:
        raise ValueError(f"`{argument}` must be one of {', '.join(choices)}; got {value!r}.")


def check_share(argument: str, value: float) -> None:
    if not (isinstance(value, Real) and 0 <= value <= 1):
        raise ValueError(f"`{argument}` must be from 0 to 1, got {value!r}.")


def check_strength(strength: float) -> None:
    check_share("strength", strength)


def check_exposure(stops: float) -> None:
    if not (isinstance(stops, Real) and -MAX_STOPS <= stops <= MAX_STOPS):
        raise ValueError(f"`exposure` must be from -{MAX_STOPS} to {MAX_STOPS} stops, got {stops!r}.")


def check_mask_grow(pixels: int, has_mask: bool) -> None:
    if not (isinstance(pixels, Integral) and pixels >= 0):
        raise ValueError(f"`mask_grow` must be a whole number of pixels, 0 or more; got {pixels!r}.")
    if pixels and not has_mask:
        raise ValueError("`mask_grow` (--mask-grow) needs a mask.")


def check_quality(quality: int | None) -> None:
    if quality is not None and not (isinstance(quality, Integral) and 1 <= quality <= 100):
        raise ValueError(f"`quality` must be a whole number from 1 to 100, got {quality!r}.")
