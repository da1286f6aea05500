"""Colour tags, captions, and the corners of single formats."""

import io
import struct
from dataclasses import replace

import imagecodecs
import numpy as np
import pillow_heif
import pytest
import tifffile
from hypothesis import given
from hypothesis import strategies as st
from PIL import Image, IptcImagePlugin, PngImagePlugin
from support.samples import noise_image, save_image, smooth_image

from diffusers_fod.images import ImageError, Photo, read_photo, read_size, write_photo
from diffusers_fod.images.files.formats.boxes import box, boxes
from diffusers_fod.images.files.formats.jxl import jxl_header
from diffusers_fod.images.photo import to_unit

SMOOTH = smooth_image()
XMP = b'<x:xmpmeta xmlns:x="adobe:ns:meta/"><rdf:Description xmp:Rating="4" tiff:Orientation="6"/></x:xmpmeta>'
IPTC = b"\x1c\x02\x78\x00\x0bThree discs"
PQ = bytes([9, 16, 0, 1])
pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def png_with(path, chunks=(), text=()):
    info = PngImagePlugin.PngInfo()
    for name, body in dict(chunks).items():
        info.add(name.encode(), body)
    for key, value in dict(text).items():
        info.add_text(key, value)
    return save_image(path, SMOOTH, pnginfo=info)


@pytest.mark.parametrize("dtype", [np.uint8, np.uint16])
@pytest.mark.parametrize(("name", "body"), [("cICP", PQ), ("gAMA", struct.pack(">I", 100_000)), ("sRGB", b"\0")])
def test_png_keeps_its_colour_tags(tmp_path, dtype, name, body):
    write_photo(read_photo(png_with(tmp_path / "a.png", {name: body})).astype(dtype), tmp_path / "b.png")
    assert name.encode() + body in (tmp_path / "b.png").read_bytes()


@pytest.mark.parametrize("suffix", ["avif", "heic"])
@pytest.mark.parametrize("dtype", [np.uint8, np.uint16])
def test_code_points_pass_through_avif_and_heic(tmp_path, suffix, dtype):
    write_photo(Photo(SMOOTH, colour_tags={"cICP": PQ}).astype(dtype), tmp_path / f"a.{suffix}")
    photo = read_photo(tmp_path / f"a.{suffix}")
    assert (photo.colour_tags, photo.pixels.dtype) == ({"cICP": PQ}, dtype)
    assert np.abs(to_unit(photo.pixels) - to_unit(SMOOTH)).mean() < 0.02
    if suffix == "heic":
        assert pillow_heif.open_heif(tmp_path / "a.heic").info["nclx_profile"]["transfer_characteristics"] == 16


def test_a_colour_tag_is_lost_in_silence_only_if_it_says_srgb(tmp_path):
    write_photo(Photo(SMOOTH, colour_tags={"gAMA": struct.pack(">I", 45455)}), tmp_path / "a.jpg")
    with pytest.warns(UserWarning, match="a.jpg: JPEG is written without its colour tag cICP"):
        write_photo(Photo(SMOOTH, colour_tags={"cICP": PQ}), tmp_path / "a.jpg")


@pytest.mark.parametrize("suffix", ["png", "jpg", "tif", "webp", "avif", "jxl", "heic"])
def test_xmp_travels_without_the_orientation_that_was_applied(tmp_path, suffix):
    photo = read_photo(save_image(tmp_path / "a.jpg", SMOOTH, xmp=XMP))
    write_photo(photo, tmp_path / f"b.{suffix}")
    again = read_photo(tmp_path / f"b.{suffix}")
    assert photo.size == again.size == (32, 48)
    assert again.xmp == XMP.replace(b' tiff:Orientation="6"', b"")


@pytest.mark.parametrize("suffix", ["png", "jpg", "tif"])
def test_iptc_travels(tmp_path, suffix):
    exif = Image.Exif()
    exif[0x10F] = "Camera"
    write_photo(Photo(SMOOTH, iptc=IPTC, exif=exif.tobytes()), tmp_path / f"a.{suffix}")
    write_photo(read_photo(tmp_path / f"a.{suffix}"), tmp_path / "b.jpg")
    assert IptcImagePlugin.getiptcinfo(Image.open(tmp_path / "b.jpg")) == {(2, 120): b"Three discs"}


def test_png_text_is_kept_or_named(tmp_path):
    text = {"Title": "Три диска", "parameters": "seed 7"}
    photo = read_photo(png_with(tmp_path / "a.png", text=text))
    for name in ("b.png", "b.jpg"):
        write_photo(photo, tmp_path / name)
    assert Image.open(tmp_path / "b.png").text == text
    assert Image.open(tmp_path / "b.jpg").info["comment"].decode() == "Title: Три диска\nparameters: seed 7"
    with pytest.warns(UserWarning, match=r"without its text \(Title, parameters\)"):
        write_photo(photo, tmp_path / "b.webp")
    with pytest.warns(UserWarning, match="without its XMP"):
        write_photo(replace(photo, xmp=bytes(70_000)), tmp_path / "b.jpg")


def test_an_avif_is_cropped_as_it_asks():
    stream = io.BytesIO()
    Image.fromarray(SMOOTH).save(stream, "AVIF", quality=100, subsampling="4:4:4", icc_profile=bytes(28))
    # A placeholder profile's box has the size of a crop's, so no offset in the file moves.
    crop = box(b"clap", struct.pack(">IIIIiIiI", 20, 1, 10, 1, -4, 1, 3, 1))
    data = stream.getvalue().replace(box(b"colr", b"prof" + bytes(28)), crop)
    links = data.index(b"ipma") + 15
    index = 0x80 | 1 + _property_names(data).index(b"clap")
    data = (
        data[:links]
        + data[links : links + data[links - 1]].replace(bytes([index - 0x80]), bytes([index]))
        + data[links + data[links - 1] :]
    )
    assert read_size(data) == (20, 10)
    assert np.abs(read_photo(data).pixels - SMOOTH[14:24, 10:30].astype(float)).mean() < 2


def _property_names(data):
    start = data.index(b"ipco")
    return [name for name, _ in boxes(data[start + 4 : start - 4 + int.from_bytes(data[start - 4 : start])])]


@pytest.mark.parametrize(("kind", "channels"), [(6, 3), (5, 1), (3, 3), (2, 1)])
@pytest.mark.parametrize("white", [1023, 65535])
def test_deep_ppm_keeps_its_depth(tmp_path, kind, channels, white):
    samples = noise_image(channels=channels, dtype=np.uint16) & white
    body = samples.astype(">u2").tobytes() if kind > 4 else " ".join(map(str, samples.flat)).encode() + b"\n"
    photo = read_photo(f"P{kind}\n# a comment\n32 24\n{white}\n".encode() + body)
    assert np.abs(photo.pixels - samples * (65535 / white)).max() < 0.51
    write_photo(photo, tmp_path / "a.ppm")
    assert np.array_equal(read_photo(tmp_path / "a.ppm").pixels, photo.pixels)


def test_16_bit_grey_from_a_plain_array_is_written(tmp_path):
    samples = noise_image(dtype=np.uint16)[..., 0].copy()
    write_photo(Photo.from_array(samples), tmp_path / "a.png")
    assert np.array_equal(Image.open(tmp_path / "a.png"), samples)


@pytest.mark.parametrize("suffix", ["jpg", "png", "webp"])
def test_damaged_exif_costs_only_the_exif(tmp_path, suffix):
    path = save_image(tmp_path / f"a.{suffix}", SMOOTH, exif=b"Exif\0\0XX\0*\0\0\0\x08\0\0")
    for read in (lambda: read_photo(path).size, lambda: read_size(path)):
        with pytest.warns(UserWarning, match=f"a.{suffix}: The EXIF data is damaged"):
            assert read() == (48, 32)


@pytest.mark.parametrize("progressive", [False, True])
def test_a_jpeg_may_lack_its_end_marker_but_no_pixels(tmp_path, progressive):
    data = save_image(tmp_path / "a.jpg", progressive=progressive).read_bytes()
    for lost in (1, 2):
        assert np.array_equal(read_photo(data[:-lost]).pixels, read_photo(data).pixels)
    for cut in (data[:-12], data[: data.rindex(b"\xff\xc4")]):
        with pytest.raises(ImageError):
            read_photo(cut)


@pytest.mark.parametrize(("compression", "options"), [("webp", {"lossless": True}), ("zstd", {}), ("png", {})])
def test_tiff_compressions_that_pillow_lacks(tmp_path, compression, options):
    tifffile.imwrite(tmp_path / "a.tif", SMOOTH, compression=compression, compressionargs=options)
    assert np.array_equal(read_photo(tmp_path / "a.tif").pixels, SMOOTH)


@pytest.mark.essential
@pytest.mark.parametrize("dtype", [np.uint8, np.uint16])
@pytest.mark.parametrize("channels", [1, 2, 3, 4])
def test_jpeg_xl_is_lossless_and_srgb(tmp_path, dtype, channels):
    pixels = noise_image(channels=channels, dtype=dtype)
    write_photo(Photo.from_array(pixels), tmp_path / "a.jxl")
    photo = read_photo(tmp_path / "a.jxl")
    assert np.array_equal(photo.to_array(), pixels)
    assert photo.colour_tags == {}


@given(st.integers(1, 700), st.integers(1, 40))
def test_the_jpeg_xl_header_gives_the_size(width, height):
    header = jxl_header(bytes(imagecodecs.jpegxl_encode(np.zeros((height, width), np.uint8), effort=1)))
    assert (header.width, header.height) == (width, height)


def test_jpeg_xl_of_10_bits_of_a_jpeg_and_of_several_frames(tmp_path):
    deep = bytes(imagecodecs.jpegxl_encode(SMOOTH.astype(np.uint16) * 4, lossless=True, bitspersample=10))
    assert np.abs(to_unit(read_photo(deep).pixels) - to_unit(SMOOTH)).max() < 0.004
    jpeg = save_image(tmp_path / "a.jpg").read_bytes()
    assert np.array_equal(read_photo(bytes(imagecodecs.jpegxl_encode_jpeg(jpeg))).pixels, read_photo(jpeg).pixels)
    with pytest.raises(ImageError, match="is an animation"):
        read_photo(bytes(imagecodecs.jpegxl_encode(np.stack([SMOOTH, 255 - SMOOTH]))))


@pytest.mark.parametrize(
    ("suffix", "dtype"),
    [*((suffix, np.uint8) for suffix in ("jpg", "webp", "avif", "jxl", "heic")), ("jxl", np.uint16)],
)
def test_quality_trades_size_for_error(tmp_path, suffix, dtype):
    photo, found = Photo(SMOOTH // 2 + noise_image(32, 48, 1) // 4).astype(dtype), []
    for quality in (20, 90):
        write_photo(photo, path := tmp_path / f"{quality}.{suffix}", quality)
        found.append((path.stat().st_size, np.abs(to_unit(read_photo(path).pixels) - to_unit(photo.pixels)).mean()))
    assert found[0][0] < found[1][0]
    assert found[1][1] < min(found[0][1], 0.03)
