"""EXIF, XMP, IPTC, text and colour profiles."""

import io
import re
import struct
import warnings
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
from PIL import ExifTags, Image, ImageCms

from ..photo import Photo, Pixels
from .exif import LAYOUT_TAGS, ORIENTATION, Tags
from .formats.tiff_tags import resized_tags

SUB_DIRECTORIES = (ExifTags.IFD.Exif, ExifTags.IFD.GPSInfo)
XMP_KEY = "XML:com.adobe.xmp"
_RAW_PROFILE = "Raw profile type "
_XMP_SIDES = (b"exif:PixelXDimension|tiff:ImageWidth", b"exif:PixelYDimension|tiff:ImageLength")
_PANORAMA_PIXELS = (
    b"CroppedAreaImageWidth|FullPanoWidth|CroppedAreaLeft",
    b"CroppedAreaImageHeight|FullPanoHeight|CroppedAreaTop",
)
_IPTC_RESOURCE = 0x0404
# The orientation has been applied, and the gain map or video that a phone appends to the file is not carried over.
_APPENDED = rb"hdrgm:\w+|G?Container:Directory|GCamera:(?:MotionPhoto|MicroVideo)\w*|xmpNote:HasExtendedXMP"
_STALE = rb"(tiff:Orientation|" + _APPENDED + rb")"
_STALE_XMP = re.compile(rb"\s" + _STALE + rb"\s*=\s*([\"']).*?\2|<" + _STALE + rb"\b.*?</\3>", re.DOTALL)


def upright(array: Pixels, orientation: int) -> Pixels:
    """Applies an EXIF orientation to (H, W, ...) values."""
    if orientation in (5, 6, 7, 8):
        array = array.swapaxes(0, 1)
    if orientation in (2, 3, 6, 7):
        array = array[:, ::-1]
    if orientation in (3, 4, 7, 8):
        array = array[::-1]
    return np.ascontiguousarray(array)


def orientation_of(exif: bytes) -> int:
    with suppress(ValueError, struct.error, KeyError):
        tags = Tags(exif)
        return tags.number(tags.entries(tags.first)[ORIENTATION])
    return 1


def upright_exif(data: bytes, turned_size: tuple[int, int]) -> bytes | None:
    """Returns a file's EXIF for its upright pixels, which have `turned_size` if they lay sideways.

    All else stays as it is.
    """
    try:
        tags = Tags(data)
        if entry := tags.entries(tags.first).get(ORIENTATION):
            if tags.number(entry) in (5, 6, 7, 8):
                tags.set_size(*turned_size)
            tags.set_number(entry, 1)
        tags.drop_thumbnail()
    except (ValueError, struct.error) as error:
        _warn_of_damage(error)
        return None
    return tags.to_exif()


def at_size(photo: Photo, size: tuple[int, int]) -> Photo:
    """Returns `photo` with the metadata of a resized copy that prints as large."""
    if size == photo.size:
        return photo
    across, down, exif, xmp = size[0] / photo.size[0], size[1] / photo.size[1], photo.exif, photo.xmp
    with suppress(ValueError, struct.error):  # Damaged EXIF stays as it came.
        tags = Tags(exif or b"")
        tags.set_size(*size, denser=across)
        entries = tags.entries(tags.first)
        values = {code: entry.value for code, entry in entries.items()}
        for code, value in resized_tags(values, tags.order, (across, down)).items():
            tags.set_value(entries[code], value)
        exif = tags.to_exif()
    for names, factor in zip(_PANORAMA_PIXELS, (across, down), strict=True):
        pattern = rb"(GPano:(?:%s)Pixels(?:>|\s*=\s*[\"'])\s*)(\d+)" % names
        xmp = xmp and re.sub(pattern, lambda found, by=factor: found[1] + b"%d" % round(int(found[2]) * by), xmp)  # type: ignore[misc]
    for names, side in zip(_XMP_SIDES, size, strict=True):
        xmp = xmp and re.sub(rb"((?:%s)(?:>|\s*=\s*[\"']))\d+" % names, rb"\g<1>%d" % side, xmp)
    return replace(photo, exif=exif, xmp=xmp, dpi=photo.dpi and (photo.dpi[0] * across, photo.dpi[1] * down))


def stored_exif(image: Image.Image) -> bytes | None:
    """Returns the block as the image's file has it, if it has one."""
    return image.info.get("exif") or _raw_bytes(image.info.get(f"{_RAW_PROFILE}exif", "")) or None


def portable_exif(exif: Image.Exif) -> bytes | None:
    """Returns the tags that still hold for the upright pixels, as Pillow writes them, for an image with no
    `stored_exif`.
    """
    kept = Image.Exif()
    try:
        for tag in set(exif) - LAYOUT_TAGS - {ORIENTATION}:
            kept[tag] = dict(exif.get_ifd(tag)) if tag in SUB_DIRECTORIES else exif[tag]
        if ExifTags.IFD.Interop in kept.get(ExifTags.IFD.Exif, {}):
            kept[ExifTags.IFD.Exif][ExifTags.IFD.Interop] = exif.get_ifd(ExifTags.IFD.Interop)
        return kept.tobytes() if len(kept) else None
    except Exception as error:  # Damaged EXIF fails in many ways, and the pixels are still good.
        _warn_of_damage(error)
        return None


def _warn_of_damage(error: Exception) -> None:
    warnings.warn(f"The EXIF data is damaged and is not carried over ({error}).", stacklevel=3)


def read_exif(image: Image.Image) -> Image.Exif:
    """Returns the image's EXIF as far as it has been read, or an empty one if it is damaged."""
    try:
        # Pillow may have met the damage already while opening the file, and raises only once.
        Image.Exif().load(image.info.get("exif") or b"")
        return Image.Image.getexif(image)  # The PNG plugin's own would decode the pixels to look behind them.
    except Exception as error:
        _warn_of_damage(error)
        return Image.Exif()


def clean_xmp(packet: bytes | str | None) -> bytes | None:
    """Returns an XMP packet without what no longer holds after restoring."""
    if not packet:
        return None
    data = packet.encode() if isinstance(packet, str) else bytes(packet)
    if re.search(_APPENDED, data):
        warnings.warn("The HDR gain map, video or extended XMP that it holds is not carried over.", stacklevel=2)
    return _STALE_XMP.sub(b"", data.rstrip(b"\0"))


def read_captions(image: Image.Image) -> dict[str, Any]:
    """Returns `Photo`'s `xmp`, `iptc` and `text`, from a loaded image."""
    text = {key: str(value) for key, value in getattr(image, "text", {}).items() if key != XMP_KEY}
    raw = {
        key.removeprefix(_RAW_PROFILE): _raw_bytes(text.pop(key)) for key in list(text) if key.startswith(_RAW_PROFILE)
    }
    if isinstance(comment := image.info.get("comment"), bytes):
        try:
            text["Comment"] = comment.rstrip(b"\0").decode()
        except UnicodeDecodeError:
            text["Comment"] = comment.rstrip(b"\0").decode("latin-1")
    iptc = image.info.get("photoshop", {}).get(_IPTC_RESOURCE) or raw.get("iptc") or raw.get("8bim")
    if iptc and iptc.startswith(b"8BIM"):
        block = iptc.partition(photoshop_block(b"")[:8])[2]
        iptc = block[4 : 4 + int.from_bytes(block[:4])]
    return {"xmp": clean_xmp(image.info.get("xmp") or raw.get("xmp")), "iptc": iptc or None, "text": text}


def photoshop_block(iptc: bytes) -> bytes:
    return b"8BIM" + struct.pack(">HHI", _IPTC_RESOURCE, 0, len(iptc)) + iptc + bytes(len(iptc) % 2)


def raw_profile(name: str, data: bytes) -> dict[str, str]:
    """Returns the text entry in which ImageMagick and ExifTool keep IPTC in a PNG, which has no chunk for it."""
    block = photoshop_block(data)
    return {_RAW_PROFILE + name: f"\n{name}\n{len(block):8}\n{block.hex(chr(10), -36)}\n"}


def _raw_bytes(text: str) -> bytes:
    try:
        return bytes.fromhex("".join(text.split("\n")[3:]))
    except ValueError:
        return b""


def read_dpi(info: dict[Any, Any]) -> tuple[float, float] | None:
    dpi = tuple(float(value) for value in info.get("dpi", ()))
    return (dpi[0], dpi[1]) if len(dpi) == 2 and all(1 < value < 65536 for value in dpi) else None


def to_srgb(image: Image.Image) -> Image.Image:
    """Converts CMYK or Lab to RGB, through the embedded profile when there is one."""
    profile = image.info.get("icc_profile")
    if not profile:
        return image.convert("RGB")
    converted = ImageCms.profileToProfile(image, io.BytesIO(profile), ImageCms.createProfile("sRGB"), outputMode="RGB")
    return converted or image
