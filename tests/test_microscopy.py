"""The bundled `microscopy`: it removes noise in any units, and invents nothing."""

import json
from functools import cache
from pathlib import Path

import numpy as np
import pytest
import tifffile
from PIL import Image
from scipy.ndimage import gaussian_filter
from skimage import data
from support.samples import ROOT, save_image, seeded

from diffusers_fod import FoDRestorationPipeline, Photo, read_photo, restore_in_order, restore_video, write_photo
from diffusers_fod.app.cli import main as fod
from diffusers_fod.training import Trainer, parse_recipe

load = cache(lambda: FoDRestorationPipeline.from_pretrained("microscopy"))


def restore(array, **options):
    return load()(array, output_type="np", **options).images


def cells(seed=0, side=128):
    """Blobs and spots of up to about 1, on a dim ground."""
    rng = np.random.default_rng(seed)
    blobs = gaussian_filter((gaussian_filter(rng.normal(size=(side, side)), 5) > 0.04) * 0.5, 1.5)
    return 0.05 + blobs + gaussian_filter((rng.random((side, side)) < 0.002) * 6.0, 1.3)


def shot(light, photons=30, seed=1):
    return (np.random.default_rng(seed).poisson(light * photons) / photons).astype(np.float32)


def psnr(result, truth, peak=1):
    return 10 * np.log10(peak**2 / np.mean((np.squeeze(result).astype(float) - truth) ** 2))


def test_it_beats_the_best_blur_and_its_intervals_hold():
    light = cells(side=192)
    result = load()(noisy := shot(light), output_type="np", return_uncertainty=True)
    best_blur = max(psnr(gaussian_filter(noisy, width), light) for width in (1, 1.3, 1.6, 2, 2.5))
    assert psnr(result.images, light) > best_blur + 2
    assert 0.85 < np.mean(np.abs(result.images[0, ..., 0] - light) < 1.645 * result.uncertainty[0, ..., 0]) < 0.99


def test_each_channel_comes_back_in_its_own_units_and_a_constant_one_as_it_is():
    noisy = shot(cells())
    result = restore(np.dstack([noisy, noisy * 3e4 - 500, noisy * 1e-6, np.full_like(noisy, 7), noisy]))[0]
    np.testing.assert_allclose((result[..., 1] + 500) / 3e4, result[..., 0], atol=2e-3)
    np.testing.assert_allclose(result[..., 2] * 1e6, result[..., 0], atol=2e-3)
    assert (result[..., 3] == 7).all()


@pytest.mark.parametrize(("flags", "is_imagej"), [([], True), ([], False), (["--model", "auto"], True)])
@pytest.mark.essential
def test_a_bleaching_stack_keeps_each_planes_mean_with_no_model_named(tmp_path, capsys, flags, is_imagej):
    lights = [cells() * photons + 0.3 for photons in (200, 40, 0, 8)]
    stack = np.stack([shot(light, 1, seed) for seed, light in enumerate(lights)]).astype(np.uint16)
    metadata = {"axes": "TYX"} if is_imagej else None
    tifffile.imwrite(tmp_path / "a.tif", stack, imagej=is_imagej, photometric="minisblack", metadata=metadata)
    assert fod(["restore", str(tmp_path / "a.tif"), "-o", str(tmp_path / "out"), *flags]) == 0
    assert "microscopy" in capsys.readouterr().out
    result = tifffile.imread(tmp_path / "out" / "a.tif")
    assert result.dtype == np.uint16
    np.testing.assert_allclose(result.mean((1, 2)), stack.mean((1, 2)), rtol=0.01)
    assert all(psnr(ours, light) > psnr(given, light) for ours, given, light in zip(result, stack, lights, strict=True))


def test_twelve_bits_in_sixteen_are_not_taken_for_a_photo(tmp_path):
    path = save_image(tmp_path / "a.png", (shot(cells())[..., None] * 900).astype(np.uint16))
    assert fod(["restore", str(path), "-o", str(tmp_path / "out")]) == 0
    assert read_photo(tmp_path / "out" / "a.png").pixels.mean() == pytest.approx(read_photo(path).pixels.mean(), 0.01)


@pytest.mark.parametrize("photons", [0.02, 0.3, 50])
def test_pure_noise_comes_back_flat(photons):
    noisy = shot(np.ones((160, 160)), photons)
    result = restore(noisy)
    assert result.std() < 0.08 * noisy.std()
    assert result.max() - 1 < 0.1 * (noisy.max() - 1)


def test_hot_pixels_go_and_true_spots_stay():
    points = np.zeros((96, 96))
    points[24::48, 24::48] = 2 * np.pi
    noisy = shot(light := 0.1 + gaussian_filter(points, 1), 200)
    noisy[10::40, 5::40] = 1.5
    result = restore(noisy)[0, ..., 0]
    np.testing.assert_allclose(result[10::40, 5::40], 0.1, atol=0.03)
    np.testing.assert_allclose(result[24::48, 24::48], light[24::48, 24::48], rtol=0.12)


@pytest.mark.parametrize("picture", [cells(), data.astronaut()[:256, 100:356].mean(2) / 255, data.text() / 255])
def test_a_clean_picture_keeps_40_db(picture):
    assert psnr(restore(picture.astype(np.float32)), picture) > 40


def test_more_steps_draw_texture_about_the_same_estimate():
    first, drawn = (restore(shot(cells()), num_inference_steps=steps, generator=seeded()) for steps in (None, 5))
    assert 25 < psnr(drawn, np.squeeze(first)) < 70


def test_a_photo_comes_back_as_a_photo_by_every_route(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    grey = (60 + 100 * shot(cells(side=48))).astype(np.uint8)
    photo = Photo(np.dstack([grey, grey // 2, grey // 3]), np.full((48, 48, 1), 200, np.uint8))
    expected = np.asarray(load()(photo).images[0])
    assert (
        fod(
            [
                "restore",
                "--model",
                "microscopy",
                "--no-fast",
                str(save_image(tmp_path / "a.png", photo.to_array())),
                "-o",
                "b.png",
            ]
        )
        == 0
    )
    write_photo(restore_in_order([load()], photo), "c.png")
    write_photo(load()(photo, output_type="photo").images[0], "d.png")
    photo.to_pil().save("moving.png", save_all=True, append_images=[photo.to_pil().rotate(180)])
    restore_video(load(), "moving.png", "e.png")
    for name in "bcde":
        np.testing.assert_allclose(np.asarray(Image.open(f"{name}.png"), int), expected, atol=1)
    assert expected[..., :3].mean() == pytest.approx(photo.pixels.mean(), 0.01)


@pytest.mark.parametrize("recipe", ["own_pairs_fod", "own_pairs"])
def test_it_is_scored_and_fine_tuned_on_pairs_in_counts(recipe, fresh_accelerate, vision_models, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    light = np.stack([cells(side=64), cells(1, 64)])
    for half, photons in (("LQ", 20), ("GT", 5000)):
        Path("pairs", half).mkdir(parents=True)
        counts = (1000 * shot(light, photons)).astype(np.uint16)
        tifffile.imwrite(f"pairs/{half}/a.tif", counts, imagej=True, metadata={"axes": "CYX"})
    flags = ["--pretrained_model_name_or_path=microscopy", "--train_data_dir=pairs", "--validation_data_dir=pairs"]
    flags += ["--max_train_steps=2", "--resolution=32", f"--feature_model={vision_models / 'resnet'}"]
    Trainer(parse_recipe([str(ROOT / "examples" / f"{recipe}.yaml"), *flags])).train()
    methods = ["--results", "pairs/LQ", "--model", "fod-model", "--data-range", "0", "1000"]
    assert fod(["compare", "--pairs", "pairs", *methods, "--json", "a.json"]) == 0
    tuned = json.loads(Path("a.json").read_text())["methods"][1]
    assert tuned["difference"]["psnr"]["mean"] > 8
    assert tuned["mean"]["within_90"] > 0.8
