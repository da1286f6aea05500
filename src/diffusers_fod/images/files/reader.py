"""Reads an image file, recognised by its content."""

import io
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
from PIL import Image, PngImagePlugin, UnidentifiedImageError

from ...utils.errors import cause_of
from ...utils.formats import ANIMATION_ENDINGS
from ...utils.limits import MAX_METADATA_BYTES, MAX_PIXELS
from ...utils.paths import PathLike, refuse_address
from ..colour import tags_for
from ..photo import ImageError, Photo, Pixels, bands
from .discovery import HEADER_LENGTH, RAW_SUFFIXES, sniff
from .exif import ORIENTATION
from .formats import avif, jxl, png, tiff
from .formats.heif import heif_library
from .formats.jpeg import appended_content, has_lost_pixels, with_end_marker
from .formats.ppm import decode_deep_ppm
from .metadata import portable_exif, read_captions, read_dpi, read_exif, stored_exif, to_srgb, upright, upright_exif

_PILLOW_FORMATS = ("PNG", "JPEG", "WEBP", "TIFF", "BMP", "AVIF", "GIF", "PPM")
_pillow_limit_lock = threading.RLock()


def read_photo(source: PathLike | bytes, max_pixels: int = MAX_PIXELS) -> Photo:
    """Reads a file, or a file's bytes, upright and at its full bit depth.

    Raises `ImageError` for a file that is missing, broken, has several frames or has over `max_pixels` pixels.
    """
    with _opened(source) as (file, header):
        return _read(file, header, max_pixels)


def _read(file: BinaryIO, header: bytes, max_pixels: int) -> Photo:
    kind = sniff(header)
    if kind == "JXL":
        _jxl_size(data := _content(file), max_pixels)
        repacked = jxl.original_jpeg(data)
        return _read(io.BytesIO(repacked), repacked[:HEADER_LENGTH], max_pixels) if repacked else jxl.decode_jxl(data)
    if kind == "TIFF":
        with _tiff_pages(file, max_pixels) as pages:
            _check_frame_count(len(pages), kind)
            return next(_page_photos(pages, file))
    image = _open_image(file, header, max_pixels)
    colour_tags = _colour_tags(image, file)  # First, since it also checks a PNG's sums.
    if kind == "JPEG":
        if appended := appended_content(_content(file), image):
            warnings.warn(f"Only its first picture is carried over, not its {appended}.", stacklevel=2)
        image = _loaded_jpeg(image, file)
    elif image.info.get("aux") or image.info.get("depth_images") or (kind == "AVIF" and b"tmap" in header):
        warnings.warn("Its depth map or HDR gain map is not carried over.", stacklevel=2)
    photo = photo_from_pil(image, _samples_beyond_pillow(image, file, header))
    return replace(photo, colour_tags=colour_tags)


def read_pages(path: Path, max_pixels: int = MAX_PIXELS) -> list[Photo]:
    """Reads each page of a TIFF, as `read_photo` would give it alone. The limit is for all of them together."""
    with _opened(path) as (file, _), _tiff_pages(file, max_pixels) as pages:
        return list(_page_photos(pages, file))


def _page_photos(pages: list[Any], file: BinaryIO) -> Iterator[Photo]:
    tags, image = tiff.read_tags(file), None
    for page in pages:
        captions = tiff.read_captions(page, file, tags)
        if tiff.is_beyond_pillow(page):
            yield replace(tiff.decode_deep_tiff(page, file), **captions)
            continue
        file.seek(0)
        image = image or Image.open(file, formats=["TIFF"])
        if page.index:
            image.info.clear()  # Or a page would inherit the profile of the one before.
            image.seek(page.index)
        yield replace(photo_from_pil(image), **captions)


def read_size(source: PathLike | bytes, max_pixels: int = MAX_PIXELS) -> tuple[int, int]:
    """Returns the upright width and height, from the header alone."""
    with _opened(source) as (file, header):
        if sniff(header) == "JXL":
            size, orientation = _jxl_size(_content(file), max_pixels)
        elif sniff(header) == "TIFF":
            with _tiff_pages(file, max_pixels) as pages:
                _check_frame_count(len(pages), "TIFF")
                size, orientation = (pages[0].imagewidth, pages[0].imagelength), pages[0].tags.valueof(ORIENTATION)
        else:
            image = _open_image(file, header, max_pixels)
            size, orientation = image.size, read_exif(image).get(ORIENTATION, 1)
            if image.format == "AVIF":
                rows, columns = avif.crop_box(_content(file), *size)
                size = columns.stop - columns.start, rows.stop - rows.start
    return (size[1], size[0]) if orientation in (5, 6, 7, 8) else size


def photo_from_pil(image: Image.Image, samples: Pixels | None = None) -> Photo:
    """Converts any mode as grey or RGB with optional alpha. `samples` replace the pixels that Pillow decodes."""
    if image.format != "TIFF":
        image.load()  # A PNG's EXIF may follow its pixels.
    exif = read_exif(image)
    stored = stored_exif(image) if len(exif) else None
    exif_bytes = None if stored else portable_exif(exif)
    image.load()  # Turns a TIFF upright and drops its orientation tag, so the tag is read afterwards.
    orientation, dpi, captions = exif.get(ORIENTATION, 1), read_dpi(image.info), read_captions(image)
    if image.mode in ("CMYK", "LAB"):
        image = to_srgb(image)
    if samples is None:
        samples = _samples(image)
    profile = image.info.get("icc_profile") or None
    samples = upright(samples, orientation)
    exif_bytes = upright_exif(stored, samples.shape[1::-1]) if stored else exif_bytes
    return Photo.from_array(samples, icc_profile=profile, exif=exif_bytes, dpi=dpi, **captions)


def _samples(image: Image.Image) -> Pixels:
    if image.mode.startswith("I;16") or image.mode == "F":
        return np.asarray(image)
    if image.mode == "I":
        samples = np.asarray(image)
        return samples.astype(np.uint16) if samples.min() >= 0 and samples.max() <= 65535 else samples
    grey = image.mode in ("1", "L", "LA", "La")
    if image.mode in ("P", "PA") and not image.info.get("icc_profile"):
        colours = np.asarray(image.convert("RGBA"))
        grey = bool((colours[..., 1:3] == colours[..., :1]).all())
    mode = ("L" if grey else "RGB") + ("A" if image.has_transparency_data else "")
    samples = np.empty((image.height, image.width, len(mode)), np.uint8)
    for rows in bands(*samples.shape[:2]):  # All at once, Pillow would make two more copies on the way.
        band = image.crop((0, rows.start, image.width, rows.stop))
        samples[rows] = np.atleast_3d(np.asarray(band if band.mode == mode else band.convert(mode)))
    return samples


def _content(file: BinaryIO) -> bytes:
    position = file.tell()
    file.seek(0)
    data = file.read()
    file.seek(position)
    return data


def _samples_beyond_pillow(image: Image.Image, file: BinaryIO, header: bytes) -> Pixels | None:
    if image.format == "PNG" and png.png_needs_libpng(header, image):
        return png.decode_png(_content(file))
    if image.format == "PPM":
        return decode_deep_ppm(_content(file))
    if image.format == "AVIF":
        deep = avif.decode_deep_avif(data := _content(file))
        return (_samples(image) if deep is None else deep)[avif.crop_box(data, *image.size)]
    if image.format == "HEIF" and image.info.get("bit_depth", 8) > 8:
        return np.asarray(heif_library().open_heif(_content(file), convert_hdr_to_8bit=False))
    return None


def _colour_tags(image: Image.Image, file: BinaryIO) -> dict[str, bytes]:
    if image.format == "PNG":
        return png.read_colour_tags(file)
    points = avif.code_points(_content(file)) if image.format in ("AVIF", "HEIF") else None
    return tags_for(*points) if points and not image.info.get("icc_profile") else {}


def _loaded_jpeg(image: Image.Image, file: BinaryIO) -> Image.Image:
    try:
        image.load()
    except OSError:
        if (mended := with_end_marker(_content(file))) is None:
            raise
        return Image.open(io.BytesIO(mended))
    if has_lost_pixels(_content(file), image):
        raise ImageError("is damaged: its data ends before its picture does")
    return image


def _jxl_size(data: bytes, max_pixels: int) -> tuple[tuple[int, int], int]:
    header = jxl.jxl_header(data)
    check_pixel_count(header.width, header.height, max_pixels)
    return (header.width, header.height), header.orientation


def _open_image(file: BinaryIO, header: bytes, max_pixels: int) -> Image.Image:
    formats: tuple[str, ...] = _PILLOW_FORMATS
    if sniff(header) == "HEIF":
        heif_library().register_heif_opener()
        formats = ("HEIF",)
    file.seek(0)
    image = Image.open(file, formats=formats)
    check_pixel_count(*image.size, max_pixels)
    if image.format != "MPO":  # A phone keeps a preview or depth map behind the photo.
        _check_frame_count(getattr(image, "n_frames", 1), image.format)
    return image


@contextmanager
def _tiff_pages(file: BinaryIO, max_pixels: int) -> Iterator[list[Any]]:
    """Yields a TIFF's pages, without their thumbnails."""
    import tifffile

    file.seek(0)
    with tifffile.TiffFile(file) as opened:
        page = opened.pages.first
        if page.is_reduced or page.is_dng:
            raise ImageError("is a camera raw file or starts with a thumbnail; develop it to TIFF or PNG first")
        pages = [page for page in (other.aspage() for other in opened.pages) if not page.is_reduced]
        check_pixel_count(max(page.imagewidth for page in pages), sum(page.imagelength for page in pages), max_pixels)
        yield pages


def check_pixel_count(width: int, height: int, max_pixels: int) -> None:
    if width * height > max_pixels:
        raise ImageError(
            f"{width}×{height} is {width * height / 1e6:.4g} megapixels, over the limit of {max_pixels / 1e6:.4g}; "
            "raise it with `max_pixels` (--max-megapixels)"
        )


def _check_frame_count(frames: int, image_format: str | None) -> None:
    if frames > 1:
        advice = "save it as an animated GIF, WebP or PNG, or as a video, which `fod restore` takes"
        if image_format == "TIFF" or image_format in ANIMATION_ENDINGS:
            advice = "`fod restore` and `restore_video` take an animation, and the first a stack too"
        raise ImageError(f"has {frames} frames; {advice}")


@contextmanager
def _opened(source: PathLike | bytes) -> Iterator[tuple[BinaryIO, bytes]]:
    """Yields the file and its first bytes, and puts its name in whatever a decoder raises or warns of."""
    name = "image data" if isinstance(source, bytes) else str(source)
    with _pillow_limit_lock:
        # Pillow's own limit is below today's cameras; `max_pixels` takes its place.
        pillow_limit, Image.MAX_IMAGE_PIXELS = Image.MAX_IMAGE_PIXELS, None
        text_limit, PngImagePlugin.MAX_TEXT_CHUNK = PngImagePlugin.MAX_TEXT_CHUNK, MAX_METADATA_BYTES
        try:
            refuse_address(name)
            if Path(name).suffix.lower() in RAW_SUFFIXES:
                raise ImageError("is a camera raw file; develop it to TIFF or PNG first")
            with io.BytesIO(source) if isinstance(source, bytes) else Path(source).open("rb") as file:
                header = file.read(HEADER_LENGTH)
                if not header:
                    raise ImageError("the file is empty")
                with warnings.catch_warnings(record=True) as caught:
                    warnings.simplefilter("always")
                    yield file, header
        except UnidentifiedImageError as error:
            raise ImageError(
                f"{name}: not a readable PNG, JPEG, WebP, TIFF, BMP, AVIF, JPEG XL or HEIC image"
            ) from error
        except Exception as error:
            cause = cause_of(error)
            if "MAX_TEXT" in cause or "memory used in text chunks" in cause:
                cause = f"its text or profile is over the limit of {MAX_METADATA_BYTES // 2**20} MB"
            raise ImageError(cause if "://" in cause.partition(" ")[0] else f"{name}: {cause}") from error
        finally:
            Image.MAX_IMAGE_PIXELS, PngImagePlugin.MAX_TEXT_CHUNK = pillow_limit, text_limit
    for warning in caught:
        warnings.warn(f"{name}: {warning.message}", warning.category, stacklevel=4)
