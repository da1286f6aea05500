"""The bounds on arguments, and their checks."""

from collections.abc import Collection
from numbers import Integral, Real

MAX_PIXELS = 250_000_000
MAX_METADATA_BYTES = 64 * 2**20
MAX_SCALE = 16
MAX_STOPS = 5


def check_choice(argument: str, value: object, choices: Collection[str]) -> None:
    if value not in choices:
        raise ValueError(f"`{argument}` must be one of {', '.join(choices)}; got {value!r}.")


def check_unit_interval(argument: str, value: float) -> None:
    if not (isinstance(value, Real) and 0 <= value <= 1):
        raise ValueError(f"`{argument}` must be from 0 to 1, got {value!r}.")


def check_quality(quality: int | None) -> None:
    if quality is not None and not (isinstance(quality, Integral) and 1 <= quality <= 100):
        raise ValueError(f"`quality` must be a whole number from 1 to 100, got {quality!r}.")
