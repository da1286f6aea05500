"""Kinds of picture that a default must not spoil, with the bundled models."""

import struct
from pathlib import Path

import numpy as np
import pytest
from PIL import Image
from scipy.ndimage import gaussian_filter
from skimage import data
from support.samples import save_image

from diffusers_fod import Photo, choose_models, read_photo
from diffusers_fod.app.auto import load_bundled
from diffusers_fod.app.cli import main as fod
from diffusers_fod.data.degradations import Degradation, degrade
from diffusers_fod.engine.scene import scene_box
from diffusers_fod.evaluation import distortion
from diffusers_fod.images.resampling import resize_pixels

PHOTO = np.ascontiguousarray(data.stereo_motorcycle()[0][::2, ::2])
FACE = data.astronaut()[32:224, 128:320]
TONE_MODELS = {"brighten", "dehaze"}


def damaged(text, photo=PHOTO):
    return degrade(photo, [*map(Degradation.parse, text.split())], np.random.default_rng(0))


def restored(name, pixels, **options):
    return load_bundled(name)(pixels, output_type="photo", **options).images[0]


def psnr(first, second):
    return distortion(first / 255, second / 255)["psnr"]


@pytest.mark.parametrize("factor", [1.5, 2, 4])
@pytest.mark.parametrize("resample", ["LANCZOS", "BICUBIC", "BILINEAR", "NEAREST"])
def test_photo_does_not_sharpen_what_was_once_enlarged(factor, resample):
    small = Image.fromarray(FACE).resize([round(192 / factor)] * 2, Image.Resampling.LANCZOS)
    enlarged = np.asarray(small.resize((192, 192), Image.Resampling[resample]))
    assert psnr(restored("photo", enlarged).pixels, FACE) > psnr(enlarged, FACE) - 0.3


def test_upscale_is_no_worse_than_bicubic_on_soft_fur():
    fur = damaged("blur:1", data.chelsea()[20:276, 100:356])
    small = damaged("blur:0.7", resize_pixels(fur, (64, 64)))
    assert psnr(restored("upscale", small).pixels, fur) > psnr(resize_pixels(small, (256, 256)), fur)


def test_a_cut_outs_outline_stays_crisp():
    rows, columns = np.mgrid[:48, :48]
    alpha = np.rint(255 * np.clip(17.5 - np.hypot(rows - 24, columns - 24), 0, 1)).astype(np.uint8)
    result = restored("upscale", np.dstack([np.full((48, 48, 3), 200, np.uint8), alpha])).alpha[..., 0]
    assert ((result > 25) & (result < 230)).sum() / (2 * np.pi * 68) < 2.5  # Its width, in pixels.
    assert (result[70:120, 70:120] == 255).all()
    assert not result[:16].any()


def test_repair_leaves_whiskers():
    cat = data.chelsea()
    assert (np.abs(restored("repair", cat).pixels - cat.astype(int)).max(2) > 12).mean() < 0.0005


def test_a_starry_sky_stays_night():
    rng = np.random.default_rng(0)
    stars = gaussian_filter((rng.random((200, 300)) < 0.002) * rng.uniform(300, 1500, (200, 300)), 0.8)
    sky = np.linspace(0.7, 1.3, 200)[:, None, None] * (12, 18, 34) + (stars + rng.normal(0, 2, stars.shape))[..., None]
    sky = sky.clip(0, 255).astype(np.uint8)
    assert np.median(restored("brighten", sky).pixels) <= 64
    assert "brighten" not in choose_models(sky).models


@pytest.mark.parametrize("name", ["brick", "gravel"])
def test_brighten_keeps_the_texture_that_a_gamma_curve_keeps(name):
    shaded = getattr(data, name)()[::2, ::2, None].repeat(3, 2) // 5
    result = restored("brighten", np.vstack([np.full((160, 256, 3), 235, np.uint8), shaded])).pixels[160:] / 255
    assert result.mean() > 1.3 * shaded.mean() / 255
    by_gamma = (shaded / 255) ** (np.log(result.mean()) / np.log(shaded.mean() / 255))
    ours, theirs = (np.abs(image - gaussian_filter(image, (0.7, 0.7, 0)))[8:].mean() for image in (result, by_gamma))
    assert ours > 0.92 * theirs


@pytest.mark.parametrize(("name", "damage"), [("brighten", "exposure:4"), ("dehaze", "haze:1")])
@pytest.mark.parametrize(("level", "sides"), [(0, (50, 0)), (0, (0, 60)), (255, (30, 30))])
def test_a_frame_or_bars_do_not_steer_the_tones(name, damage, level, sides):
    scene, (top, left) = damaged(damage), sides
    framed = np.pad(scene, ((top, top), (left, left), (0, 0)), constant_values=level)
    inside = restored(name, framed).pixels[top : top + len(scene), left : left + scene.shape[1]]
    assert np.abs(inside - restored(name, scene).pixels.astype(int)).mean() < 3
    assert name in choose_models(framed, adjust_tones=True).models


def test_a_clear_sky_is_no_frame():
    assert scene_box(data.rocket()) == (slice(0, 427), slice(0, 640))


@pytest.mark.parametrize(
    "tags", [{"cICP": bytes([9, 16, 0, 1])}, {"cICP": bytes([9, 18, 0, 1])}, {"gAMA": struct.pack(">I", 100_000)}]
)
def test_a_photo_tagged_as_hdr_or_linear_keeps_its_tones(tags):
    photo = Photo(damaged("exposure:4"), colour_tags=tags)
    assert not TONE_MODELS & set(choose_models(photo, adjust_tones=True).models)
    with pytest.raises(ValueError, match="tagged"):
        restored("brighten", photo)


def test_auto_only_suggests_brightening_a_photo_that_has_highlights(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    low_key = damaged("exposure:4")
    low_key[100:115, 200:215] = 230
    save_image(Path("a.png"), low_key)
    assert fod(["restore", "a.png", "--model=auto", "-o", "kept.png"]) == 0
    assert "try brighten (--adjust-tones)" in capsys.readouterr().out
    assert fod(["restore", "a.png", "--model=auto", "--adjust-tones", "-o", "lifted.png"]) == 0
    kept, lifted = (read_photo(f"{name}.png").pixels.mean() / low_key.mean() for name in ("kept", "lifted"))
    assert kept == pytest.approx(1, abs=0.03)
    assert lifted > 1.5
