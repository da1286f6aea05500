"""Writes a photo in the format of its file name."""

import io
import struct
import warnings
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ...utils.files import atomic
from ...utils.formats import FORMAT_OF_ENDING
from ...utils.limits import check_quality
from ...utils.paths import PathLike
from ..colour import beyond_srgb
from ..photo import ImageError, Photo
from .exif import ORIENTATION, Tags
from .formats import avif, jpeg
from .formats.heif import encode_heif
from .formats.jxl import encode_jxl
from .formats.png import encode_png
from .formats.ppm import encode_ppm
from .formats.tiff import encode_tiff

_QUALITY = 95  # A restored photo should not gain new compression artefacts.
_METADATA = {"icc_profile": "colour profile", "exif": "EXIF", "xmp": "XMP", "iptc": "IPTC", "text": "text"}


class _Format(NamedTuple):
    holds: str
    longest_side: int = 2**31 - 1


_FORMATS = {
    "PNG": _Format("depth alpha icc_profile exif xmp iptc text cICP gAMA cHRM"),
    "TIFF": _Format("depth alpha icc_profile exif xmp iptc"),
    "JPEG": _Format("icc_profile exif xmp iptc text", 65_500),
    "WEBP": _Format("alpha icc_profile exif xmp", 16_383),
    "AVIF": _Format("depth alpha icc_profile exif xmp cICP", 32_768),
    "HEIF": _Format("depth alpha icc_profile exif xmp cICP", 16_384),
    "JXL": _Format("depth alpha exif xmp"),
    "PPM": _Format("depth"),
    "GIF": _Format("alpha text", 65_535),
    "BMP": _Format(""),
}


def check_writable(photo: Photo, path: PathLike, size: tuple[int, int] | None = None) -> str:
    """Returns the format for `path`, or raises `ImageError` where it cannot hold the size, bit depth or alpha.

    `size` is the photo's once it has been enlarged.
    """
    image_format = FORMAT_OF_ENDING.get(Path(path).suffix[1:].lower())
    if image_format is None:
        raise ImageError(f"{path}: the name must end in one of {', '.join(f'.{end}' for end in FORMAT_OF_ENDING)}")
    holds, longest_side = _FORMATS[image_format]
    if photo.pixels.dtype != np.uint8 and "depth" not in holds:
        raise ImageError(f"{path}: {image_format} would cut this image to 8 bits; write PNG or TIFF")
    if photo.alpha is not None and "alpha" not in holds and not photo.is_opaque:
        raise ImageError(f"{path}: {image_format} cannot hold this image's transparency; write PNG, WebP or TIFF")
    if (side := max(size or photo.size)) > longest_side:
        raise ImageError(
            f"{path}: cannot be written: {image_format}'s limit is {longest_side} pixels a side, and this image has "
            f"{side}; write PNG or TIFF"
        )
    return image_format


def write_photo(photo: Photo, path: PathLike, quality: int | None = None) -> None:
    """Writes atomically, with the photo's depth, alpha and metadata. A warning names what the format cannot hold.

    Float values become 16-bit, except in a TIFF. `quality`, from 1 to 100, is that of JPEG, AVIF and HEIC (95 by
    default), and of WebP and JPEG XL, which are lossless without it.
    """
    check_quality(quality)
    image_format = check_writable(photo := photo.as_picture(), path)
    photo = fitted(photo, image_format, path)
    try:
        with atomic(path) as partial:
            if image_format == "PNG":
                encode_png(photo, partial)
            elif image_format == "TIFF":
                encode_tiff([photo], partial)
            else:
                partial.write_bytes(_encoded(photo, image_format, quality))
    except (OSError, ValueError, RuntimeError, struct.error) as error:
        raise ImageError(f"{path}: cannot be written: {getattr(error, 'strerror', None) or error}") from error


def write_pages(pages: Sequence[Photo], path: PathLike) -> None:
    """Writes a TIFF, with each page as `write_photo` would write it alone."""
    with atomic(path) as partial:
        encode_tiff([fitted(page, "TIFF", path) for page in pages], partial)


def fitted(photo: Photo, image_format: str, path: PathLike) -> Photo:
    """Returns the photo without what the format cannot hold, and warns of that."""
    holds = set(_FORMATS[image_format].holds.split())
    if image_format == "AVIF" and photo.pixels.dtype != np.uint8:
        holds -= set(_METADATA)  # The encoder of deep samples takes none.
    if image_format == "JPEG":
        segments = {"exif": photo.exif, "xmp": photo.xmp, "iptc": photo.iptc, "text": jpeg.comment(photo)}
        holds -= {name for name, content in segments.items() if len(content or b"") > jpeg.SEGMENT_LIMIT}
    lost = [name for name in _METADATA if getattr(photo, name) and name not in holds]
    names = [f"text ({', '.join(photo.text)})" if name == "text" else _METADATA[name] for name in lost]
    tags = beyond_srgb(photo.colour_tags, bool(photo.icc_profile))
    names += [f"colour tag {tag}" for tag in tags if tag not in holds]
    if names:
        warnings.warn(f"{path}: {image_format} is written without its {', '.join(names)}; PNG keeps all.", stacklevel=3)
    blank: dict[str, Any] = {name: {} if name == "text" else None for name in lost}
    return replace(photo, alpha=photo.alpha if "alpha" in holds else None, **blank)


def _encoded(photo: Photo, image_format: str, quality: int | None) -> bytes:
    if image_format == "PPM":
        return encode_ppm(photo)
    if image_format == "JXL":
        return encode_jxl(photo, quality)
    if image_format == "HEIF":
        return encode_heif(photo, quality or _QUALITY)
    if photo.pixels.dtype != np.uint8:
        data = avif.encode_deep_avif(photo, quality or _QUALITY)
    else:
        settings: dict[str, dict[str, Any]] = {
            "JPEG": {"quality": quality or _QUALITY, "subsampling": 0, **jpeg.save_options(photo)},
            "GIF": {"comment": jpeg.comment(photo)},
            "WEBP": {"exact": True, **({"quality": quality} if quality else {"lossless": True})},
            "AVIF": {"quality": quality or _QUALITY, "subsampling": "4:4:4"},
        }
        if image_format == "AVIF" and photo.exif:
            tags = Tags(photo.exif)
            if (entry := tags.entries(tags.first).get(ORIENTATION)) and tags.number(entry) == 1:
                tags.remove(ORIENTATION)  # Pillow would write all of it afresh to take this out.
                photo = replace(photo, exif=tags.to_exif())
        stream = io.BytesIO()
        Photo(photo.pixels, photo.alpha).to_pil().save(
            stream, image_format, **photo.metadata(), **settings.get(image_format, {})
        )
        data = stream.getvalue()
    points = photo.colour_tags.get("cICP")
    return avif.with_code_points(data, points[0], points[1]) if points and image_format == "AVIF" else data
