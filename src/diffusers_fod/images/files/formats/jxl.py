"""JPEG XL, through imagecodecs."""

import warnings
from dataclasses import replace

import numpy as np

from ...colour import tags_for, to_display, to_linear
from ...photo import Photo, from_unit, stretch, to_unit
from ..metadata import clean_xmp, upright_exif
from .boxes import box, boxes
from .jxl_header import LINEAR_TRANSFER, SRGB_TRANSFER, Header, read_header

SIGNATURES = (b"\xff\x0a", box(b"JXL ", b"\r\n\x87\n"))
_TWELVE_BITS = 2


def _contents(data: bytes) -> dict[bytes, bytes]:
    """Returns the file's boxes, with the start of the codestream as `jxlc`."""
    if data.startswith(SIGNATURES[0]):
        return {b"jxlc": data}
    import imagecodecs

    found: dict[bytes, bytes] = {}
    for name, body in boxes(data):
        if name == b"brob":
            found[body[:4]] = bytes(imagecodecs.brotli_decode(body[4:]))
        elif name == b"jxlp":
            found[b"jxlc"] = found.get(b"jxlc", b"") + body[4:4100]
        else:
            found[name] = body
    return found


def jxl_header(data: bytes) -> Header:
    return read_header(_contents(data)[b"jxlc"])


def original_jpeg(data: bytes) -> bytes | None:
    """Returns the JPEG that the file was repacked from, profile and all."""
    if b"jbrd" not in _contents(data):
        return None
    import imagecodecs

    return bytes(imagecodecs.jpegxl_decode_jpeg(data))


def decode_jxl(data: bytes) -> Photo:
    import imagecodecs

    header, contents = jxl_header(data), _contents(data)
    # With no colour management the decoder gives linear sRGB, in which 8 bits merge the shadows. A lossy file's
    # depth only says what to round to, and 12 is written with as many bits as 8.
    is_linear = header.has_profile and header.is_xyb
    is_deepened = is_linear and header.bits == 8
    if is_deepened:
        data = _with_header_change(data, header.depth_position + 1, _TWELVE_BITS)
        header = jxl_header(data)
    samples = imagecodecs.jpegxl_decode(data)
    if samples.dtype.kind == "f":
        samples = np.clip(samples, 0, 1) if header.is_xyb else samples  # Lossy coding overshoots.
    elif header.bits < 8 * samples.itemsize and samples.max() < 2**header.bits:
        samples = stretch(samples, header.bits)
    photo = Photo.from_array(samples)
    tags = tags_for(header.primaries, header.transfer)
    if is_linear:
        dtype = np.uint8 if is_deepened else photo.pixels.dtype
        photo = replace(photo.astype(dtype), pixels=from_unit(to_display(to_unit(photo.pixels)), dtype))
        warnings.warn("Its colour profile cannot be read, so it is converted to sRGB.", stacklevel=2)
    elif header.gamma and header.primaries == 1:
        tags = {"gAMA": round(header.gamma * 1e5).to_bytes(4)}
    elif header.primaries is None or header.transfer is None:
        warnings.warn("Its colour profile cannot be read, so the result is untagged.", stacklevel=2)
    exif = contents.get(b"Exif")
    return replace(
        photo,
        exif=exif and upright_exif(exif[4 + int.from_bytes(exif[:4]) :], photo.size),
        xmp=clean_xmp(contents.get(b"xml ")),
        colour_tags=tags,
    )


def encode_jxl(photo: Photo, quality: int | None) -> bytes:
    """Lossless unless `quality` is below 100."""
    import imagecodecs

    is_lossless = quality in (None, 100)
    if photo.pixels.dtype != np.uint8:
        photo = photo.astype(np.uint16)
        if not is_lossless:
            photo = replace(photo, pixels=from_unit(to_linear(to_unit(photo.pixels)), np.uint16))
    array = photo.to_array()
    options = {"lossless": True} if is_lossless else {"level": quality}
    samples = (array[..., 0] if array.shape[2] == 1 else array).copy()
    data = bytes(imagecodecs.jpegxl_encode(samples, effort=5, usecontainer=True, planar=False, **options))
    data = _tagged_srgb(data)
    if photo.exif:
        data += box(b"Exif", bytes(4) + photo.exif.removeprefix(b"Exif\0\0"))
    return data + box(b"xml ", photo.xmp) if photo.xmp else data


def _tagged_srgb(data: bytes) -> bytes:
    """Retags a file as sRGB, since imagecodecs calls deep samples linear light. Both tags take six bits."""
    header = jxl_header(data)
    if header.transfer != LINEAR_TRANSFER:
        return data
    return _with_header_change(data, header.transfer_position + 2, SRGB_TRANSFER - LINEAR_TRANSFER)


def _with_header_change(data: bytes, position: int, addend: int) -> bytes:
    """Adds to the number that starts at that bit of the codestream."""
    start = 0 if data.startswith(SIGNATURES[0]) else data.index(_contents(data)[b"jxlc"][:4], len(SIGNATURES[1]))
    length = position // 8 + 2
    number = int.from_bytes(data[start : start + length], "little") + (addend << position)
    return data[:start] + number.to_bytes(length, "little") + data[start + length :]
