"""An image in memory, with everything that restoring must leave alone."""

import warnings
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, fields, replace
from functools import reduce
from typing import Any, ClassVar

import numpy as np
from numpy.typing import DTypeLike, NDArray
from PIL import Image

Pixels = NDArray[Any]
LUMA = np.array([0.299, 0.587, 0.114], dtype=np.float32)
_BAND_PIXELS = 512 * 1024


class ImageError(ValueError):
    """An image cannot be read or written. The message names it and the cause."""


def bands(height: int, width: int, pixels: int | None = None) -> Iterator[slice]:
    """Splits an image into runs of rows that are small enough to hold as floats."""
    step = max((pixels or _BAND_PIXELS) // width, 1)
    return (slice(top, min(top + step, height)) for top in range(0, height, step))


def to_unit(pixels: Pixels) -> Pixels:
    """Returns integer or float values as a new float32 array in [0, 1]."""
    values = pixels.astype(np.float32)
    if pixels.dtype.kind == "u":
        values /= np.iinfo(pixels.dtype).max
    return values


def from_unit(values: Pixels, dtype: DTypeLike, clip: bool = True) -> Pixels:
    """Clips to [0, 1] and rounds to the nearest level of `dtype`."""
    clipped = np.clip(values, 0, 1) if clip else values.copy()
    if np.dtype(dtype).kind == "u":
        clipped *= np.iinfo(np.dtype(dtype).name).max
        np.rint(clipped, out=clipped)
    return clipped.astype(dtype, copy=False)


def stretch(samples: Pixels, bits: int) -> Pixels:
    """Stretches values that use only the low `bits` of their dtype over its whole range."""
    return (
        samples
        if bits == 8 * samples.itemsize
        else from_unit(samples.astype(np.float32) / (2**bits - 1), samples.dtype)
    )


def with_channels(values: Pixels, channels: int) -> Pixels:
    """Returns float (H, W, 1 or 3) values as grey (BT.601 luma) or as RGB."""
    if values.shape[2] == channels:
        return values
    return np.repeat(values, 3, axis=2) if channels == 3 else (values @ LUMA)[..., None]


def peak_of(image: Pixels) -> Pixels:
    """Returns each pixel's brightest channel, as (H, W, 1)."""
    return reduce(np.maximum, np.moveaxis(image, 2, 0))[..., None]


@dataclass(frozen=True, eq=False)
class Photo:
    """An image with its alpha and metadata.

    Attributes:
        pixels: upright (H, W, 1) grey or (H, W, 3) RGB values: uint8, uint16, or float32 in [0, 1].
        alpha: (H, W, 1) opacity of the same dtype, or None.
        icc_profile: the colour profile that describes `pixels`.
        exif: EXIF data, without an orientation.
        dpi: the print resolution.
        colour_tags: what describes the colours without a profile, as PNG's chunks by name: `cICP`, `gAMA` and so on.
        xmp: an XMP packet, without an orientation.
        iptc: IPTC records.
        text: PNG's text entries; a JPEG's comment is "Comment".
    """

    pixels: Pixels
    alpha: Pixels | None = None
    icc_profile: bytes | None = None
    exif: bytes | None = None
    dpi: tuple[float, float] | None = None
    colour_tags: Mapping[str, bytes] = field(default_factory=dict)
    xmp: bytes | None = None
    iptc: bytes | None = None
    text: Mapping[str, str] = field(default_factory=dict)
    clips: ClassVar[bool] = True  # Whether its values end at 0 and 1.

    @classmethod
    def from_array(cls, array: Pixels, **metadata: Any) -> "Photo":
        """Builds a photo from an (H, W) or (H, W, C) array: grey, grey and alpha, RGB or RGBA."""
        if array.ndim == 2:
            array = array[..., None]
        if array.ndim != 3 or not 1 <= array.shape[2] <= 4:
            raise ImageError(f"expected (height, width, channels) with 1 to 4 channels, got shape {array.shape}")
        if array.size == 0:
            raise ImageError(f"has no pixels (shape {array.shape})")
        if array.dtype.kind in "fb":
            array = _checked_floats(array)
        elif array.dtype.kind == "u" and array.dtype.itemsize <= 2:
            array = array.astype(array.dtype.newbyteorder("="), copy=False)
        else:
            raise ImageError(f"{array.dtype} samples have no known range; use uint8, uint16, or floats in [0, 1]")
        if array.shape[2] in (2, 4):
            return cls(array[..., :-1], array[..., -1:], **metadata)
        return cls(array, **metadata)

    @property
    def size(self) -> tuple[int, int]:
        """Width and height."""
        return self.pixels.shape[1], self.pixels.shape[0]

    @property
    def is_opaque(self) -> bool:
        return self.alpha is None or bool(to_unit(self.alpha.min(keepdims=True)) == 1)

    @property
    def fits_a_picture(self) -> bool:
        return True

    def as_picture(self) -> "Photo":
        """Returns the image with values as a file holds them. Only measured data has others."""
        return self

    def made_opaque(self) -> "Photo":
        """Returns the photo with its alpha, if it has any, at full opacity."""
        if self.alpha is None:
            return self
        return replace(self, alpha=from_unit(np.ones(self.alpha.shape, np.float32), self.alpha.dtype))

    def to_array(self) -> Pixels:
        """Returns (H, W, C) values with alpha, if any, last."""
        return self.pixels if self.alpha is None else np.concatenate([self.pixels, self.alpha], axis=2)

    def astype(self, dtype: DTypeLike) -> "Photo":
        if self.pixels.dtype == dtype:
            return self
        alpha = None if self.alpha is None else _converted(self.alpha, dtype)
        return replace(self, pixels=_converted(self.pixels, dtype), alpha=alpha)

    def to_pil(self) -> Image.Image:
        """Returns a PIL image with the metadata in its `info`.

        Floats become 8-bit; PIL has 16 bits for plain grey only.
        """
        array = self.to_array()
        if array.dtype != np.uint16 or array.shape[2] > 1:
            if array.dtype == np.uint16:
                warnings.warn(
                    "PIL cannot hold 16-bit colour or alpha, so this image is rounded to 8 bits. "
                    "Use output_type='photo' and `write_photo` to keep all 16.",
                    stacklevel=2,
                )
            array = self.astype(np.uint8).to_array()
        image = Image.fromarray(array[..., 0] if array.shape[2] == 1 else array)
        image.info.update(self.metadata())
        return image

    def captions(self) -> dict[str, Any]:
        """Returns all the metadata, as arguments for another `Photo`."""
        return {item.name: getattr(self, item.name) for item in fields(Photo)[2:]}

    def metadata(self) -> dict[str, Any]:
        """Returns what the photo has of profile, EXIF, XMP and resolution, under the names that PIL's `save` takes."""
        return {name: value for name in ("icc_profile", "exif", "xmp", "dpi") if (value := getattr(self, name))}


def _converted(pixels: Pixels, dtype: DTypeLike) -> Pixels:
    result = np.empty(pixels.shape, dtype)
    for rows in bands(*pixels.shape[:2]):
        result[rows] = from_unit(to_unit(pixels[rows]), dtype)
    return result


def _checked_floats(array: Pixels) -> Pixels:
    low, high = float(array.min()), float(array.max())
    if not np.isfinite([low, high]).all():
        raise ImageError(
            "has values that are not finite (NaN or infinity); only a model such as microscopy keeps those"
        )
    rounding = 1e-3
    if low < -rounding or high > 1 + rounding:
        hint = "divide by 255 or use uint8" if low >= 0 else "map [-1, 1] with (x + 1) / 2, or clip"
        hint += ". Measured data needs a model or an evaluation with a `data_range` (--data_range LOW HIGH)"
        raise ImageError(f"float values must be in the range [0, 1], got [{low:.4g}, {high:.4g}]; {hint}")
    return np.clip(array.astype(np.float32, copy=False), 0, 1)
