import json
from pathlib import Path

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from PIL import ExifTags, Image
from support.samples import enlarging_pipeline, fast_pipeline, noise_image, save_image, seeded, smooth_image
from torch.utils.flop_counter import FlopCounterMode

from diffusers_fod import FoDRestorationPipeline, Photo, read_photo, restore_in_order
from diffusers_fod.images.resampling import resize, rows_at

IMAGE = noise_image(21, 30) // 4 + smooth_image(21, 30) // 2


def enlarge(pipe, image=IMAGE, **options):
    return pipe(image, generator=seeded(), output_type="photo", **options).images[0]


def bicubic(image, size):
    return np.asarray(Image.fromarray(image).resize(size, Image.Resampling.BICUBIC)).astype(int)


@pytest.mark.essential
@pytest.mark.parametrize("preset", ["fast_tiny", "tiny"])
def test_the_scale_is_saved_with_the_model(tmp_path, preset):
    pipe = enlarging_pipeline(preset=preset)
    pipe.save_pretrained(tmp_path)
    assert json.loads((tmp_path / "model_index.json").read_text())["scale"] == 4
    result = enlarge(FoDRestorationPipeline.from_pretrained(tmp_path))
    assert result.size == (120, 84)
    assert np.abs(result.pixels.astype(int) - enlarge(pipe).pixels).max() <= 1


@pytest.mark.parametrize("preset", ["fast_small", "tiny"])
def test_four_times_the_size_is_far_from_sixteen_times_the_work(preset):
    def work(scale):
        with FlopCounterMode(display=False) as counter:
            enlarge(enlarging_pipeline(scale, preset), num_inference_steps=1)
        return counter.get_total_flops()

    assert work(4) < 2.2 * work(2)


@pytest.mark.parametrize(
    ("options", "size"),
    [({"scale": 2}, (60, 42)), ({"scale": 1.5}, (45, 32)), ({"width": 100}, (100, 70)), ({"height": 63}, (90, 63))],
)
def test_less_is_the_full_result_made_smaller(options, size):
    pipe = enlarging_pipeline()
    assert np.abs(enlarge(pipe, **options).pixels - bicubic(enlarge(pipe).pixels, size)).max() <= 1
    assert np.abs(enlarge(pipe, strength=0, **options).pixels - bicubic(IMAGE, size)).max() <= 1


@given(st.integers(1, 40), st.integers(1, 90), st.integers(1, 20))
def test_resizing_by_bands_is_resizing(height, new_height, step):
    values, size = noise_image(height, 5).astype(np.float32) / 255, (7, new_height)
    parts = [rows_at(values, slice(top, min(top + step, new_height)), size) for top in range(0, new_height, step)]
    np.testing.assert_allclose(np.concatenate(parts), resize(values, size).clip(0, 1), atol=2e-5)


@pytest.mark.parametrize("dtype", [np.uint8, np.uint16])
@pytest.mark.parametrize("channels", [1, 2, 4])
def test_depth_channels_and_alpha_follow(channels, dtype):
    pixels = noise_image(9, 1, channels, dtype=dtype)
    result = enlarge(enlarging_pipeline(), pixels).to_array()
    assert (result.shape, result.dtype) == ((36, 4, channels), dtype)
    if channels > 1:
        wanted = resize(pixels[..., -1:].astype(np.float32), (4, 36)).clip(0, np.iinfo(dtype).max)
        plain = enlarge(enlarging_pipeline(), pixels, strength=0).alpha
        assert np.abs(plain - wanted).max() < 0.6
        assert pixels[..., -1].min() <= result[..., -1].min() < result[..., -1].max() <= pixels[..., -1].max()


def test_a_mask_limits_the_model_and_the_rest_is_resampled():
    pipe, holes = enlarging_pipeline(), np.zeros((21, 30), bool)
    holes[5:9, 10:20] = True
    changed = (enlarge(pipe, mask_image=holes).pixels != enlarge(pipe, strength=0).pixels).any(2)
    assert changed[20:36, 40:80].sum() == changed.sum() > 500


def test_the_print_size_stays_and_the_sizes_in_the_metadata_follow(tmp_path):
    exif = Image.Exif()
    exif.update({ExifTags.Base.XResolution: 300.0, ExifTags.Base.YResolution: 300.0, ExifTags.Base.Orientation: 6})
    exif[ExifTags.IFD.Exif] = {ExifTags.Base.ExifImageWidth: 30, ExifTags.Base.ExifImageHeight: 21}
    xmp = b'<a exif:PixelXDimension="21"><exif:PixelYDimension>30</exif:PixelYDimension></a>'
    result = enlarge(
        enlarging_pipeline(), save_image(tmp_path / "a.jpg", IMAGE, exif=exif, dpi=(300, 300), xmp=xmp), scale=2
    )
    exif = Image.Exif()
    exif.load(result.exif)
    assert (result.size, result.dpi, exif[ExifTags.Base.XResolution]) == ((42, 60), (600, 600), 600)
    assert list(exif.get_ifd(ExifTags.IFD.Exif).values()) == [42, 60]
    assert result.xmp == xmp.replace(b"21", b"42").replace(b"30", b"60")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"scale": 8}, "up to 4.*--model upscale --model upscale"),
        ({"scale": 1}, "above 1"),
        ({"scale": float("nan")}, "`scale`"),
        ({"width": 20}, "for 30×21 pixels.*above 1"),
        ({"height": 2.5}, "`height`"),
        ({"scale": 2, "width": 60}, "not both"),
        ({"max_pixels": 10_000}, "120×84 would be"),
    ],
)
def test_a_size_that_cannot_be_had_is_refused(options, message):
    with pytest.raises(ValueError, match=message):
        enlarge(enlarging_pipeline(), **options)


def test_a_model_that_does_not_enlarge_says_what_does():
    with pytest.raises(ValueError, match=r"do not enlarge.*upscale"):
        enlarge(fast_pipeline(), scale=2)


def test_models_in_a_row_share_the_factor():
    chain = [enlarging_pipeline(), fast_pipeline(), enlarging_pipeline(2)]
    sizes = [restore_in_order(chain, Photo(IMAGE[:6, :10]), scale=scale).size for scale in (None, 5, 1.1)]
    assert sizes == [(80, 48), (50, 30), (11, 7)]


def test_the_fast_copy_of_gated_blocks_is_the_same_function():
    pipe = FoDRestorationPipeline.from_pretrained("upscale")
    plain = enlarge(pipe).pixels.astype(int)
    pipe.enable_fast_inference(dtype=torch.float32)
    assert np.abs(enlarge(pipe).pixels - plain).max() <= 1


class TestTheCommand:
    @pytest.fixture(autouse=True)
    def photo(self, restore, tmp_path):
        save_image(tmp_path / "a.png", IMAGE)

    @pytest.mark.parametrize(
        ("flags", "size"), [("--scale 2.5", (75, 52)), ("--width 61", (61, 43)), ("--height 84", (120, 84))]
    )
    def test_it_adds_the_model_that_enlarges(self, restore, flags, size):
        assert restore("a.png", *flags.split(), "--compare", "--trajectory", "strip") == 0
        comparison = read_photo("out/a.compare.png").pixels
        assert read_photo("out/a.png").size == size
        assert np.abs(comparison[:, : size[0]] - bicubic(IMAGE, size)).max() <= 1

    def test_a_named_model_that_enlarges_is_enough(self, restore, capsys):
        enlarging_pipeline(2).save_pretrained("twice")
        assert restore("a.png", "--model", "twice") == 0
        assert read_photo("out/a.png").size == (60, 42)
        assert restore("a.png", "--model", "twice", "--scale", 3, "--overwrite") == 1
        assert "up to 2" in capsys.readouterr().err

    def test_the_results_size_is_checked_from_the_header(self, restore, capsys):
        Path("a.png").write_bytes(Path("a.png").read_bytes()[:60])
        assert restore("a.png", "--scale", 4, "--max-megapixels", 0.005) == 1
        assert "120×84 would be" in capsys.readouterr().err
