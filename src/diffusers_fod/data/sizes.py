"""Pairs whose two images differ in size."""

from collections.abc import Iterable
from dataclasses import replace

from ..images import ImageError, Photo
from ..images.measured import Reader
from ..images.resampling import Size, resize_pixels
from ..utils.choices import SIZE_MISMATCHES
from ..utils.limits import MAX_SCALE, check_choice
from .pairing import Pair, PairingError, report

_PHOTOS = Reader()


def whole_factor(degraded: Size, clean: Size) -> int | None:
    """Returns the factor by which the clean image is larger, if that is a whole number but for the rounding of the
    sides.
    """
    nearest = round(sum(clean) / sum(degraded))
    fits = all(abs(large - nearest * small) < nearest for small, large in zip(degraded, clean, strict=True))
    return nearest if fits and nearest <= MAX_SCALE else None


def _mismatch(pair: Pair, degraded: Size, clean: Size, size_mismatch: str, scale: int | None) -> str | None:
    factor = whole_factor(degraded, clean)
    sizes = "{} is {}×{} but its clean image is {}×{}".format(pair.name, *degraded, *clean)
    if (scale or 1) > 1:
        return None if factor == scale else f"{sizes}, which is not {scale} times as large"
    if factor == 1 or size_mismatch == "center_crop" or (factor and scale is None):
        return None
    if size_mismatch == "error" and factor:
        return f"{sizes}; use a model that enlarges by {factor}, or upscale as the size mismatch option"
    if size_mismatch == "error":
        return f"{sizes}; choose center_crop or upscale as the size mismatch option"
    ratio = clean[0] / degraded[0]
    is_scaled_copy = ratio >= 1 and abs(degraded[1] * ratio - clean[1]) <= ratio * (1 + degraded[1] / degraded[0])
    return None if is_scaled_copy or factor else f"{sizes}; upscaling needs a smaller image of the same shape"


def check_sizes(
    pairs: Iterable[Pair],
    size_mismatch: str = "error",
    scale: int | None = 1,
    reader: Reader = _PHOTOS,
    tolerated: int = 0,
) -> int | None:
    """Reads every header, and raises `PairingError` naming the unreadable files and the pairs that do not fit.

    The clean images must be `scale` times as large. With None, the pairs must agree on a whole factor, which is
    returned; clean images alone then give None. Up to `tolerated` unreadable pairs are let through.
    """
    check_choice("size_mismatch", size_mismatch, SIZE_MISMATCHES)
    problems, unreadable, examples = [], [], dict[int, str]()
    for pair in pairs:
        try:
            clean = reader.size(pair.clean)
            degraded = reader.size(pair.degraded) if pair.degraded else None
        except ImageError as error:
            unreadable.append(f"{pair.name}: {error}" if isinstance(pair.clean, bytes) else str(error))
            continue
        if degraded and (problem := _mismatch(pair, degraded, clean, size_mismatch, scale)):
            problems.append(problem)
        elif degraded:
            examples.setdefault((size_mismatch == "error" and whole_factor(degraded, clean)) or 1, pair.name)
    report(problems + unreadable if len(unreadable) > tolerated else problems, "Some images cannot be used:")
    if scale is None and len(examples) > 1:
        found = ", ".join(f"×{factor} ({name})" for factor, name in sorted(examples.items()))
        raise PairingError(f"The pairs mix scales: {found}. Name the folders of one scale.")
    return scale or next(iter(examples), None)


def load_pair(
    pair: Pair, size_mismatch: str = "error", scale: int = 1, reader: Reader = _PHOTOS
) -> tuple[Photo, Photo]:
    """Returns the degraded photo and the clean one at exactly `scale` times its size, without alpha.

    With no degraded image, it gives the clean one twice.
    """
    clean = replace(reader.read(pair.clean), alpha=None)
    if pair.degraded is None:
        return clean, clean
    degraded = replace(reader.read(pair.degraded), alpha=None)
    if problem := _mismatch(pair, degraded.size, clean.size, size_mismatch, scale):
        raise PairingError(problem)
    if scale == 1 and degraded.size == clean.size:
        return degraded, clean
    if scale == 1 and size_mismatch == "center_crop":
        width, height = map(min, degraded.size, clean.size)
        return centre_crop(degraded, (width, height)), centre_crop(clean, (width, height))
    if factor := whole_factor(degraded.size, clean.size):
        # The small image was made from the clean one less its last rows and columns.
        width, height = (min(small, large // factor) for small, large in zip(degraded.size, clean.size, strict=True))
        degraded = replace(degraded, pixels=degraded.pixels[:height, :width])
        clean = replace(clean, pixels=clean.pixels[: height * factor, : width * factor])
    return degraded if scale > 1 else replace(
        degraded, pixels=resize_pixels(degraded.pixels, clean.size, degraded.clips)
    ), clean


def centre_crop(photo: Photo, size: Size) -> Photo:
    left, top = ((whole - part) // 2 for whole, part in zip(photo.size, size, strict=True))
    return replace(photo, pixels=photo.pixels[top : top + size[1], left : left + size[0]], alpha=None)
