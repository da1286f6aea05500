"""What a photo carries comes through, and a file that has lost pixels does not."""

import io
import json
import shutil
import struct
import subprocess
import zlib

import imagecodecs
import numpy as np
import pytest
import tifffile
from hypothesis import given
from hypothesis import strategies as st
from PIL import Image, ImageCms, PngImagePlugin
from support.samples import noise_image, save_image, smooth_image

from diffusers_fod.images import ImageError, Photo, photo, read_photo, write_photo
from diffusers_fod.images.files.metadata import upright_exif

COPYRIGHT, LENS = "© Zoë Müller".encode() + b"\0", b"LUMIX G 25/F1.7\0"
THUMBNAIL = b"\xff\xd8 the photo as it was \xff\xd9"
SUFFIXES = ["jpg", "png", "webp", "tif", "avif", "jxl", "heic"]


def camera_exif(order, orientation=1):
    """With text that is not ASCII, a signed zero, a thumbnail, and a maker note with offsets from the start."""

    def directory(*entries, following=0):
        rows = b"".join(struct.pack(order + "HHI", *row[:3]) + row[3].ljust(4, b"\0") for row in entries)
        return struct.pack(order + "H", len(entries)) + rows + at(following)

    def at(position):
        return struct.pack(order + "I", position)

    note = b"Panasonic\0\0\0" + directory((0x51, 2, len(LENS), at(270))) + LENS
    parts = {
        0: (b"II*\0" if order == "<" else b"MM\0*") + at(8),
        8: directory(
            (271, 2, 10, at(100)),
            (274, 3, 1, struct.pack(order + "H", orientation)),
            (33432, 2, len(COPYRIGHT), at(120)),
            (34665, 4, 1, at(200)),
            following=300,
        ),
        100: b"Panasonic\0",
        120: COPYRIGHT,
        180: struct.pack(order + "ii", 0, 3),
        200: directory((37380, 10, 1, at(180)), (37500, 7, len(note), at(240))),
        240: note,
        300: directory((513, 4, 1, at(340)), (514, 4, 1, at(len(THUMBNAIL)))),
        340: THUMBNAIL,
    }
    block = b""
    for position, part in parts.items():
        block = block.ljust(position, b"\0") + part
    return b"Exif\0\0" + block


def exiftool(path):
    names = ["-Make", "-Copyright", "-LensType", "-ExposureCompensation", "-Orientation", "-Warning"]
    tags = json.loads(subprocess.run(["exiftool", "-j", "-n", *names, path], capture_output=True, check=True).stdout)[0]
    return {"Orientation": 1} | tags | {"SourceFile": None}


@pytest.mark.parametrize("order", "<>")
@pytest.mark.parametrize("suffix", [suffix for suffix in SUFFIXES if suffix != "avif"])
def test_exif_comes_through_as_bytes_but_for_its_orientation_and_thumbnail(tmp_path, suffix, order):
    source = save_image(tmp_path / "a.jpg", exif=camera_exif(order, 6))
    write_photo(read_photo(source), tmp_path / f"b.{suffix}")
    written = (tmp_path / f"b.{suffix}").read_bytes()
    assert camera_exif(order)[6 + 100 : 6 + 300] in written
    assert THUMBNAIL not in written
    assert read_photo(written).size == (24, 32)


@pytest.mark.skipif(not shutil.which("exiftool"), reason="needs exiftool")
@pytest.mark.parametrize("suffix", SUFFIXES)
def test_exiftool_reads_the_same_after_two_passes(tmp_path, suffix):
    source = save_image(tmp_path / "a.jpg", exif=camera_exif(">"))
    write_photo(read_photo(source), tmp_path / f"b.{suffix}")
    write_photo(read_photo(tmp_path / f"b.{suffix}"), tmp_path / "c.jpg")
    assert exiftool(source)["LensType"] == "LUMIX G 25/F1.7"
    assert exiftool(source) == exiftool(tmp_path / f"b.{suffix}") == exiftool(tmp_path / "c.jpg")


@pytest.mark.filterwarnings("ignore:The EXIF data is damaged")
@given(st.integers(6, 360), st.binary(max_size=6), st.booleans())
def test_damaged_exif_never_raises_or_grows(position, junk, is_cut):
    data = camera_exif("<", 6)
    data = data[:position] + junk + (b"" if is_cut else data[position + len(junk) :])
    assert len(upright_exif(data, (3, 4)) or b"") <= len(data)


@pytest.mark.parametrize("dtype", [np.uint8, np.uint16])
def test_a_channel_with_no_meaning_is_not_alpha_and_centimetres_are_not_inches(tmp_path, dtype):
    pixels = noise_image(channels=4, dtype=dtype)
    resolution = {"resolution": (300 / 2.54,) * 2, "resolutionunit": "centimeter"}
    tifffile.imwrite(tmp_path / "a.tif", pixels, photometric="rgb", extrasamples=[0], **resolution)
    with pytest.warns(UserWarning, match="1 channel"):
        result = read_photo(tmp_path / "a.tif")
    assert np.array_equal(result.to_array(), pixels[..., :3])
    write_photo(result, tmp_path / "b.tif")
    assert Image.open(tmp_path / "b.tif").info["dpi"] == pytest.approx((300, 300))


def test_large_metadata_is_read_up_to_a_stated_limit(tmp_path):
    large = Photo(noise_image(), icc_profile=bytes(3_000_000))
    write_photo(large, tmp_path / "a.png")
    assert read_photo(tmp_path / "a.png").icc_profile == large.icc_profile
    info = PngImagePlugin.PngInfo()
    info.add(b"zTXt", b"Comment\0\0" + zlib.compress(bytes(65 * 2**20)))
    with pytest.raises(ImageError, match="over the limit of 64 MB"):
        read_photo(save_image(tmp_path / "b.png", pnginfo=info))


@pytest.mark.parametrize("share", [0.5, 0.9])
@pytest.mark.parametrize(
    ("name", "options", "ending"),
    [
        ("a.png", {}, "zeros"),
        ("a.jpg", {}, "zeros"),
        ("a.jpg", {}, b"\xff\xd9"),
        ("a.jpg", {"restart_marker_rows": 1, "exif": camera_exif("<")}, b"\xff\xd9"),
        ("a.jpg", {"progressive": True, "quality": 20}, b"\xff\xd9"),
    ],
)
def test_a_file_that_has_lost_pixels_is_refused(tmp_path, name, options, ending, share):
    data = save_image(tmp_path / name, noise_image(96, 128), **options).read_bytes()
    kept = int(len(data) * share * (0.5 if options.get("progressive") else 1))
    with pytest.raises(ImageError):
        read_photo(data[:kept] + (bytes(len(data) - kept) if ending == "zeros" else ending))


@pytest.mark.parametrize("options", [{}, {"optimize": True}, {"progressive": True}])
def test_a_grey_corner_or_a_tail_after_the_end_is_no_damage(tmp_path, options):
    data = save_image(tmp_path / "a.jpg", np.full((40, 56, 3), 128, np.uint8), **options).read_bytes()
    assert (read_photo(data + bytes(999)).pixels == 128).all()


@pytest.mark.skipif(not shutil.which("cjxl"), reason="libjxl's cjxl is not installed")
def test_a_lossy_jpeg_xl_with_a_profile_keeps_its_shadows(tmp_path):
    profile = bytearray(ImageCms.ImageCmsProfile(ImageCms.createProfile("sRGB")).tobytes())
    profile[profile.index(b"para") + 14] += 40  # A curve that has no code point, so that the profile itself is stored.
    levels = np.tile(np.arange(64, dtype=np.uint8)[:, None], (16, 1, 3))
    Image.fromarray(levels).save(tmp_path / "a.png", icc_profile=bytes(profile))
    subprocess.run(["cjxl", tmp_path / "a.png", tmp_path / "a.jxl", "-d", "0.5"], check=True, capture_output=True)
    with pytest.warns(UserWarning, match="converted to sRGB"):
        ramp = read_photo(tmp_path / "a.jxl").pixels
    assert ramp.dtype == np.uint8
    assert len(np.unique(ramp[8, :, 1])) >= 50


def test_a_deep_avif_has_ten_bits(tmp_path):
    write_photo(Photo(smooth_image()).astype(np.uint16), tmp_path / "a.avif")
    assert 512 < imagecodecs.avif_decode((tmp_path / "a.avif").read_bytes()).max() < 1024


@pytest.mark.parametrize("dtype", [np.uint8, np.uint16])
def test_a_png_of_several_bands_is_one_stream(tmp_path, monkeypatch, dtype):
    monkeypatch.setattr(photo, "_BAND_PIXELS", 5 * 32)
    pixels = noise_image(channels=4, dtype=dtype)
    write_photo(Photo.from_array(pixels), tmp_path / "a.png")
    assert np.array_equal(imagecodecs.png_decode((tmp_path / "a.png").read_bytes()), pixels)
    Image.open(io.BytesIO((tmp_path / "a.png").read_bytes())).verify()
