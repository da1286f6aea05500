"""At strength 0, `fod restore` gives back the same picture as another library shows it, or refuses by name."""

import io
import tempfile
from contextlib import redirect_stderr
from pathlib import Path

import av
import imagecodecs
import numpy as np
import pytest
import tifffile
from hypothesis import event, given, settings
from hypothesis import strategies as st
from PIL import Image, ImageCms, ImageOps, ImageSequence, PngImagePlugin
from support.samples import noise_image, smooth_image

from diffusers_fod import FoDRestorationPipeline, FoDScheduler
from diffusers_fod.app.cli import main
from diffusers_fod.images.files.formats import tiff, tiff_stacks
from diffusers_fod.training import build_network

MODES = {
    "tif": ["1", "L", "LA", "P", "RGB", "RGBA", "CMYK", "YCbCr", "LAB", "I;16", "F"],
    "png": ["L", "LA", "P", "RGB", "RGBA", "I;16"],
    "webp": ["RGB", "RGBA"],
    "gif": ["L", "P"],
    "avif": ["RGB"],
    "bmp": ["1", "L", "P", "RGB"],
}
PROFILE = ImageCms.ImageCmsProfile(ImageCms.createProfile("sRGB")).tobytes()
ORIENTATION, COPYRIGHT = 274, 33432


def page(mode, seed):
    colours = Image.fromarray(np.dstack([smooth_image(12, 20, seed), noise_image(12, 20, 1, seed) | 1]))
    if mode in ("I;16", "F"):
        deep = noise_image(12, 20, 1, seed, np.uint16)[..., 0]
        return Image.fromarray(deep if mode == "I;16" else deep / np.float32(65535))
    return colours.convert(mode) if "A" in mode[1:] and mode != "LAB" else colours.convert("RGB").convert(mode)


def shown(path):
    """Each page as Pillow shows it, as RGBA in [0, 1]."""
    pages = []
    with Image.open(io.BytesIO(path.read_bytes())) as file:  # Mapped from a path, it would scramble a turned TIFF.
        for image in map(ImageOps.exif_transpose, ImageSequence.Iterator(file)):
            if image.mode in ("I;16", "F"):
                grey = np.asarray(image) / (65535 if image.mode == "I;16" else 1)
                pages.append(np.dstack([grey, grey, grey, np.ones_like(grey)]))
            else:
                pages.append(np.asarray((image.convert("RGB") if image.mode == "LAB" else image).convert("RGBA")) / 255)
    return np.stack(pages)


@settings(max_examples=150)
@given(
    st.sampled_from([(ending, mode) for ending, modes in MODES.items() for mode in modes]),
    st.integers(1, 8),
    st.integers(1, 3),
    st.sampled_from(["same", "png"]),
)
def test_any_file_comes_back_the_same_or_is_refused_by_name(kind, orientation, count, result_format):
    (ending, mode), exif = kind, Image.Exif()
    exif[ORIENTATION] = orientation
    first, *others = (page(mode, seed) for seed in range(1 if ending == "bmp" else count))
    with tempfile.TemporaryDirectory() as folder, redirect_stderr(io.StringIO()) as errors:
        source, output = Path(folder, f"a.{ending}"), Path(folder, "out")
        more = {"save_all": True, "append_images": others, "duration": 40} if others else {}
        # Pillow crashes on an AVIF sequence with EXIF.
        first.save(source, exif=b"" if others and ending == "avif" else exif, lossless=True, **more)
        status = main(["restore", str(source), "-o", str(output), "--strength", "0", "--format", result_format])
        event(f"status {status}")
        if status:
            assert (ending, bool(others)) == ("avif", True)
            assert source.name in errors.getvalue()
            assert "as a video" in errors.getvalue()
            return
        (result,) = output.iterdir()
        tolerance = 0.06 if result.suffix == ".avif" else 0.005 if mode == "LAB" else 1e-4  # Lossy, and converted.
        np.testing.assert_allclose(shown(result), shown(source), atol=tolerance)


@pytest.fixture
def round_trip(restore):
    def run(name, *flags):
        assert restore(name, "--strength", 0, *flags) == 0
        return Path("out", name)

    return run


def test_each_page_keeps_its_own_size_profile_and_copyright(round_trip):
    with tifffile.TiffWriter("a.tif") as writer:
        for index, (height, profile) in enumerate([(8, PROFILE), (14, None), (9, PROFILE)]):
            tags = [(COPYRIGHT, "s", 0, f"owner {index}"), (ORIENTATION, "H", 1, 6)]
            writer.write(noise_image(height, 20, seed=index), iccprofile=profile, extratags=tags, metadata=None)
    with tifffile.TiffFile(round_trip("a.tif")) as file:
        facts = [(page.shape[:2], page.iccprofile, page.tags[COPYRIGHT].value) for page in file.pages]
    assert facts == [((20, 8), PROFILE, "owner 0"), ((20, 14), None, "owner 1"), ((20, 9), PROFILE, "owner 2")]


@pytest.mark.parametrize(
    ("description", "flags"),
    [(b"slices=4\nhyperstack=false", []), ("slices=4\nunit=µm".encode("latin-1"), []), (b"", ["--axes", "ZYX"])],
)
@pytest.mark.parametrize("has_table", [False, True])
def test_an_imagej_stack_keeps_its_description_and_its_table(round_trip, description, flags, has_table):
    planes, table = noise_image(4, 20, 24), noise_image(3, 256, 1, dtype=np.uint16)[..., 0] if has_table else None
    options = {"photometric": "palette" if has_table else "minisblack", "colormap": table, "metadata": None}
    tifffile.imwrite("a.tif", planes, description=b"ImageJ=1.54f\nimages=4\n" + description, **options)
    with tifffile.TiffFile("a.tif") as before, tifffile.TiffFile(round_trip("a.tif", *flags)) as after:
        assert np.array_equal(after.asarray(), planes)
        assert after.imagej_metadata == before.imagej_metadata
        assert np.array_equal(after.pages[0].colormap, table)


@pytest.mark.parametrize("flags", [[], ["--axes", "TZYX"]])
def test_every_position_of_an_ome_file_comes_back(round_trip, flags):
    positions = [noise_image(4, 20, 24, seed, np.uint16) for seed in range(2)]
    with tifffile.TiffWriter("a.ome.tif") as writer:
        for index, planes in enumerate(positions):
            writer.write(planes, photometric="minisblack", metadata={"axes": "ZYX", "Name": f"well {index}"})
    with tifffile.TiffFile(round_trip("a.ome.tif", *flags)) as file:
        assert [(series.name, series.axes) for series in file.series] == [("well 0", "ZYX"), ("well 1", "ZYX")]
        assert np.array_equal([series.asarray() for series in file.series], positions)


@pytest.mark.filterwarnings("ignore:A TIFF of over")
@pytest.mark.parametrize("metadata", [None, {"axes": "ZYX"}])
def test_a_result_beyond_four_gigabytes_is_a_bigtiff(round_trip, monkeypatch, metadata):
    for module in (tiff, tiff_stacks):
        monkeypatch.setattr(module, "LARGEST_CLASSIC", 1000)
    tifffile.imwrite("a.tif", planes := noise_image(5, 20, 24), photometric="minisblack", metadata=metadata)
    with tifffile.TiffFile(round_trip("a.tif")) as file:
        assert file.is_bigtiff
        assert np.array_equal(file.asarray(), planes)


@pytest.mark.parametrize("channels", [3, 4])
def test_an_animated_png_keeps_sixteen_bits_of_colour(round_trip, channels):
    frames = np.stack([noise_image(channels=channels, seed=seed, dtype=np.uint16) for seed in range(3)])
    Path("a.png").write_bytes(imagecodecs.apng_encode(frames))
    assert np.array_equal(imagecodecs.apng_decode(round_trip("a.png").read_bytes()), frames)


@pytest.mark.parametrize("disposal", [0, 1, 2])
def test_partial_frames_of_an_animated_png_are_composed_as_ffmpeg_does(round_trip, disposal):
    frames = [np.dstack([smooth_image(), np.full((32, 48), 255, np.uint8)]) for _ in range(3)]
    frames[1][4:9, 4:9], frames[2][12:20, 7:9] = (255, 0, 0, 255), (0, 0, 0, 0)
    first, *others = map(Image.fromarray, frames)
    first.save("a.png", save_all=True, append_images=others, disposal=disposal, blend=1, duration=40)

    def played(path):
        with av.open(str(path), format="apng") as file:
            return np.stack([frame.to_ndarray(format="rgba") for frame in file.decode(video=0)])

    assert np.array_equal(played(round_trip("a.png")), played("a.png"))


def test_an_animations_tags_and_comment_are_kept(round_trip):
    info, more = PngImagePlugin.PngInfo(), {"save_all": True, "append_images": [page("RGB", 1)]}
    info.add(b"cICP", bytes([9, 16, 0, 1]))
    info.add_text("Copyright", "Example")
    page("RGB", 0).save("a.png", pnginfo=info, **more)
    page("RGB", 0).save("b.gif", comment="A note", **more)
    assert b"cICP" + bytes([9, 16, 0, 1]) in round_trip("a.png").read_bytes()
    assert (Image.open("out/a.png").info["Copyright"], Image.open(round_trip("b.gif")).info["comment"]) == (
        "Example",
        b"A note",
    )


def test_the_second_view_of_a_stereo_photo_is_named(restore, capsys):
    page("RGB", 0).save("a.mpo", save_all=True, append_images=[page("RGB", 1)])
    assert restore("a.mpo") == 0
    assert "a.mpo: Only its first picture is carried over" in capsys.readouterr().err


def test_a_gif_keeps_the_total_length_and_the_most_plays_become_endless(restore):
    more = {"save_all": True, "append_images": [page("RGB", seed) for seed in range(1, 12)]}
    page("RGB", 0).save("a.webp", duration=17, **more)
    page("RGB", 0).save("b.gif", loop=65535, duration=40, **more)
    assert restore("a.webp", "--format", "gif") == restore("b.gif", "--format", "webp") == 0
    assert sum(frame.info["duration"] for frame in ImageSequence.Iterator(Image.open("out/a.gif"))) == 200
    assert Image.open("out/b.webp").info["loop"] == 0


def write_clip(name, codec, pixel_format):
    with av.open(name, "w") as file:
        stream = file.add_stream(codec, 10, width=48, height=32, pix_fmt=pixel_format)
        for seed in range(3):
            file.mux(stream.encode(av.VideoFrame.from_ndarray(smooth_image(seed=seed), "rgb24")))
        file.mux(stream.encode())
    return name


@pytest.mark.parametrize(("pixel_format", "target"), [("gray16be", "b.mov"), ("gray", "b.webm")])
def test_grey_video_stays_grey(restore, pixel_format, target):
    assert restore(write_clip("a.mov", "png", pixel_format), "--strength", 0, "-o", target) == 0
    with av.open("a.mov") as source, av.open(target) as result:
        before, after = (next(file.decode(video=0)).to_ndarray(format="rgb24").astype(int) for file in (source, result))
    assert np.abs(after - before).mean() < 2


def test_packed_422_video_keeps_its_chroma(restore):
    assert restore(write_clip("a.avi", "rawvideo", "yuyv422")) == 0
    with av.open("out/a.mkv") as file:
        assert file.streams.video[0].format.name == "yuv422p"


def test_a_video_that_is_replaced_during_the_run_is_not_finished(restore, monkeypatch, capsys):
    from diffusers_fod.app.video.steadiness import Frame, FrameRestorer

    def replace_it(self, frames, times):
        Path(write_clip("new.mov", "png", "rgb24")).replace("a.mov")
        return [Frame(frame, []) for frame in frames]

    monkeypatch.setattr(FrameRestorer, "__call__", replace_it)
    assert restore(write_clip("a.mov", "png", "rgb24")) == 1
    assert "was changed or replaced" in capsys.readouterr().err
    assert not Path("out/a.mov").exists()


def test_data_in_other_units_than_the_models_gets_a_warning_with_both_ranges(restore, capsys):
    network = build_network("fast_tiny", channels=1)
    FoDRestorationPipeline(network, FoDScheduler(), 1, data_range=(0, 4095)).save_pretrained("model")
    for name, top in (("unit.npy", 1), ("counts.npy", 4000)):
        np.save(name, np.linspace(0, top, 400, dtype=np.float32).reshape(20, 20))
        assert restore(name, "--model", "model") == 0
        assert ("from 0 to 1, and the model's range from 0 to 4095" in capsys.readouterr().err) == (top == 1)
