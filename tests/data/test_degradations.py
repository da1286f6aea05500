import numpy as np
import pytest
from skimage import data
from support.samples import save_image

from diffusers_fod.data import DEGRADATIONS, Degradation, Pair, clean_images
from diffusers_fod.data.crops import Cropper
from diffusers_fod.data.degradations import degrade, degraded_pair
from diffusers_fod.data.degradations.masks import stroke_mask
from diffusers_fod.evaluation import distortion, evaluate
from diffusers_fod.images.colour import to_linear

SAME_SIZE = [name for name in DEGRADATIONS if name not in ("rescale", "bicubic", "shrink", "decimate")]
PHOTO = data.astronaut()[40:140, 170:290]


def apply(text, pixels=PHOTO, seed=0):
    return degrade(pixels, [Degradation.parse(text)], np.random.default_rng(seed))


@pytest.mark.parametrize("name", SAME_SIZE)
def test_is_seeded_and_keeps_shape_and_depth(name):
    assert np.array_equal(apply(name), apply(name))
    assert not np.array_equal(apply(name), apply(name, seed=1))
    for pixels in (PHOTO[..., :1], PHOTO[:1, :1], PHOTO.astype(np.uint16) * 257):
        result = apply(name, pixels)
        assert (result.shape, result.dtype) == (pixels.shape, pixels.dtype)


BY_CHANCE = ["night", "sunlit", "cracks", "crazing", "creases", "hairlines"]


@pytest.mark.parametrize("name", BY_CHANCE)
def test_the_strength_decides_the_damage_on_average(name):
    low, high = (
        np.mean([np.abs(apply(f"{name}:{end}", seed=seed) - PHOTO.astype(int)).mean() for seed in range(12)])
        for end in DEGRADATIONS[name].default_range
    )
    assert high > 1.1 * low


def test_stars_shine_in_a_dark_sky_over_darker_ground():
    for seed in range(6):
        scene = apply("stars:0.5", seed=seed)
        assert np.median(scene) < 80 < 2 * scene.max()
        assert scene.max() > 1.5 * np.median(scene)


@pytest.mark.parametrize("name", [name for name in SAME_SIZE if name not in (*BY_CHANCE, "stars")])
def test_the_strength_decides_the_damage(name):
    low, high = (
        distortion(apply(f"{name}:{end}") / 255, PHOTO / 255)["psnr"] for end in DEGRADATIONS[name].default_range
    )
    assert (high - low if "jpeg" in name or name == "webp" else low - high) > 2


def test_soft_colour_keeps_the_luma():
    muted = (64 + PHOTO / 2).astype(np.uint8)  # So that nothing clips.
    scores = distortion(apply("soft_colour:2", muted) / 255, muted / 255)
    assert scores["psnr_y"] > 55 > 48 > scores["psnr"]


def test_strengths_are_in_their_stated_units():
    grey = np.full((200, 200, 3), 128, np.uint8)
    assert apply("noise:10", grey).std() == pytest.approx(10, rel=0.02)
    assert ((apply("lowlight:2", grey) / 128) ** 2.2).mean() == pytest.approx(1 / 4, rel=0.03)
    assert stroke_mask(256, 256, 0.2, np.random.default_rng(0)).mean() == pytest.approx(0.21, abs=0.015)


def test_a_choice_draws_evenly_among_its_alternatives():
    grey = np.full((1, 1, 3), 128, np.uint8)
    levels = [apply("none|gamma:2|gamma:3|gamma:3", grey, seed)[0, 0, 0] for seed in range(600)]
    assert [levels.count(level) / 600 for level in (128, 64, 32)] == pytest.approx([0.25, 0.25, 0.5], abs=0.06)
    choice = Degradation.parse("jpeg:10 | none|noise")
    assert str(choice) == "jpeg:10:10|noise:5:50|none"
    assert Degradation.parse(str(choice)) == choice


def test_jpeg_10_gives_the_known_scores_on_live1(shared):
    mean = evaluate(clean_images(shared / "data" / "live1"), degradations=[Degradation.parse("jpeg:10")])["mean"]
    assert (mean["psnr"], mean["psnr_y"]) == pytest.approx((25.69, 28.37), abs=0.01)


@pytest.mark.parametrize(
    "text", ["fog", "jpeg:0", "jpeg:90:10", "jpeg:a", "jpeg:1:2:3", "noise:nan", "none", "jpeg:5|jpeg:x"]
)
def test_a_wrong_description_is_named(text):
    with pytest.raises(ValueError, match=text.split(":")[0]):
        Degradation.parse(text)


def test_sensor_noise_has_its_stated_size_grows_with_the_light_and_is_blotchy():
    levels = np.repeat(np.array([40, 118, 200], np.uint8), 96)[None, :, None] * np.ones((96, 1, 3), np.uint8)
    samples = [to_linear(apply("sensor:4", levels, seed) / 255) - to_linear(levels / 255) for seed in range(12)]
    dark, middle, bright = (part.std() for part in np.split(np.stack(samples), 3, axis=2))
    assert dark < middle / 1.5 < bright / 2.25
    grey = np.full((96, 96, 3), 118, np.uint8)
    assert [apply("sensor:4", grey, seed).std() for seed in range(4)] == pytest.approx([4] * 4, rel=0.3)
    colour = np.stack(samples)[..., 0] - np.stack(samples)[..., 2]
    assert np.corrcoef(colour[:, 1:].ravel(), colour[:, :-1].ravel())[0, 1] > 0.4


@pytest.mark.parametrize("text", ["defocus:2.5", "motion:6"])
def test_blur_keeps_a_points_light_and_its_place(text):
    point = np.zeros((21, 21, 1), np.float32)
    point[10, 10] = 1
    spread = apply(text, point)[..., 0]
    assert spread.max() < 0.25
    assert [spread.sum(), *(np.mgrid[:21, :21] * spread).sum((1, 2))] == pytest.approx([1, 10, 10], abs=1e-4)


def test_rescaling_takes_the_clean_image_along(tmp_path):
    steps = [Degradation.parse("rescale:0.4:0.6")]
    degraded, clean = degraded_pair(PHOTO, steps, np.random.default_rng(0))
    assert degraded.shape == clean.shape < PHOTO.shape
    pair = Pair(None, save_image(tmp_path / "a.png", data.astronaut()), "a")
    crop, reference = Cropper(48, degradations=steps)(pair, np.random.default_rng(0))
    assert crop.shape == (3, 48, 48)
    assert (crop - reference).abs().mean() < 0.02


def test_ground_haze_spares_the_sky_and_veils_the_ground():
    outdoors = apply("sky:0.5", seed=3)
    change = np.abs(apply("ground_haze:1.5", outdoors).astype(int) - outdoors)
    assert change[:20].mean() < 0.5 < 10 < change[70:].mean()


@pytest.mark.parametrize("name", ["scratches", "text", "blobs"])
def test_holes_cover_their_share_in_flat_grey(name):
    holed = apply(f"{name}:0.2", np.zeros((256, 256, 3), np.uint8))
    assert set(np.unique(holed)) == {0, 128}
    assert 0.2 <= (holed > 0).mean() < 0.3


@pytest.mark.parametrize("factor", [2, 3, 4])
def test_decimating_moves_nothing(factor):
    ramp = np.linspace(0, 1, 24 * 24, dtype=np.float32).reshape(24, 24, 1)
    small = Degradation.parse(f"decimate:{factor}")(ramp, np.random.default_rng(0))
    cells = ramp.reshape(24 // factor, factor, 24 // factor, factor, 1).mean((1, 3))
    assert small == pytest.approx(cells, abs=1e-6)
