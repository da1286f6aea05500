"""Names that the library and the command line share. Imports nothing heavy, so that `fod --help` stays quick."""

from collections.abc import Collection

SAMPLERS = ("em", "mc", "nmc")
PREDICTION_TYPES = ("residual", "sample", "displacement")
SIZE_MISMATCHES = ("error", "center_crop", "upscale")
JPEG_BLOCK = 8
MAX_PIXELS = 250_000_000


def check_choice(argument: str, value: object, choices: Collection[str]) -> None:
    if value not in choices:
        raise ValueError(f"`{argument}` must be one of {', '.join(choices)}; got {value!r}.")
