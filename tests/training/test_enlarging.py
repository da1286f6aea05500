"""Training and evaluation on pairs of unequal size."""

import json

import numpy as np
import pytest
from PIL import Image
from support.samples import enlarging_pipeline, noise_image, save_image, smooth_image

from diffusers_fod import FoDRestorationPipeline
from diffusers_fod.data import Degradation, Pair, PairingError, find_pairs, load_pair
from diffusers_fod.data.crops import Cropper
from diffusers_fod.data.degradations import degraded_pair
from diffusers_fod.evaluation import evaluate
from diffusers_fod.hub.records import read_record


def shrunk(clean, scale):
    return degraded_pair(clean, [Degradation.parse(f"bicubic:{scale}")], np.random.default_rng(0))[0]


def write_small_pairs(folder, scale=4, small="LR_bicubic/X{scale}/{name}x{scale}.png", names=("0001", "0002")):
    """The clean images' sides are no multiple of the scale."""
    for seed, name in enumerate(names):
        clean = np.asarray(Image.fromarray(noise_image(4, 5, seed=seed)).resize((67, 55)))
        save_image(folder / "HR" / f"{name}.png", clean)
        save_image(folder / small.format(scale=scale, name=name), shrunk(clean, scale))
    return folder


@pytest.mark.parametrize(("preset", "scale"), [("tiny", 2), ("fast_tiny", 4)])
def test_the_scale_is_found_from_the_pairs(train, tmp_path, preset, scale):
    pairs = write_small_pairs(tmp_path / "pairs", scale)
    run = train(train_data_dir=pairs, validation_data_dir=pairs, model_preset=preset, random_rotation=True)
    assert FoDRestorationPipeline.from_pretrained(run)(noise_image(5, 7)).images[0].size == (7 * scale, 5 * scale)
    assert f"a border of {scale} pixels" in (run / "README.md").read_text("utf-8")
    again = train("again", train_data_dir=pairs, pretrained_model_name_or_path=run, model_preset=None)
    assert read_record(again)["started_from"]["sha256"] == read_record(run)["weights_sha256"]
    assert read_record(again)["started_from"]["record"] == read_record(run)


def test_upscale_as_the_size_mismatch_still_gives_a_model_that_keeps_the_size(train, tmp_path):
    run = train(train_data_dir=write_small_pairs(tmp_path / "pairs"), size_mismatch="upscale")
    assert json.loads((run / "model_index.json").read_text())["scale"] == 1


@pytest.mark.parametrize(
    ("small", "names"),
    [
        ("LR/{name}x{scale}.png", ("bird", "fox", "lynx2")),
        ("LRbicx{scale}/{name}.png", ("bird",)),
        ("DIV2K_train_LR_bicubic/X{scale}/{name}x{scale}.png", ("0001", "0002")),
    ],
)
def test_the_usual_layouts_pair(tmp_path, small, names):
    write_small_pairs(tmp_path, 4, small, names)
    if "DIV2K" in small:
        (tmp_path / "HR").rename(tmp_path / "DIV2K_train_HR")
    assert tuple(pair.clean.stem for pair in find_pairs(tmp_path)) == names


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"scale": 2}, "not 2 times as large"),
        ({"resolution": 18}, "multiple of the scale"),
        ({"degradation": "noise", "degradation_probability": 0.5}, "one scale"),
        ({"pretrained_model_name_or_path": "photo", "model_preset": None}, "scale of 1.*--size_mismatch upscale"),
        ({"degradation": "bicubic:2:4"}, "one whole factor"),
    ],
)
def test_scales_that_disagree_are_refused(train, tmp_path, options, message):
    with pytest.raises(ValueError, match=message):
        train(train_data_dir=write_small_pairs(tmp_path / "pairs"), **options)


def test_a_folder_that_mixes_scales_is_refused(train, tmp_path):
    pairs = write_small_pairs(write_small_pairs(tmp_path / "pairs", 2), 4)
    with pytest.raises(PairingError, match=r"mix scales: ×2 \(.*0001x2.png\), ×4"):
        train(train_data_dir=pairs)


def test_a_clean_image_is_cropped_to_the_small_one_which_is_not_stretched(tmp_path, pipe):
    pairs = find_pairs(write_small_pairs(tmp_path))
    assert [photo.size for photo in load_pair(pairs[0], scale=4)] == [(16, 13), (64, 52)]
    plain = evaluate(pairs, crop_border=4)
    assert (plain["protocol"]["scale"], plain["mean"]["psnr"] > 33) == (4, True)
    assert evaluate(pairs, size_mismatch="upscale", crop_border=4)["mean"] == plain["mean"]
    assert evaluate(pairs, enlarging_pipeline(), strength=0, crop_border=4)["mean"] == plain["mean"]
    with pytest.raises(PairingError, match="a model that enlarges by 4") as refusal:
        evaluate(pairs, pipe)
    assert "center_crop" not in str(refusal.value)


def test_bicubic_is_matlabs(shared):
    for pair in find_pairs(shared / "data" / "set5"):
        small, clean = load_pair(pair, scale=4)
        assert np.abs(shrunk(clean.pixels, 4).astype(int) - small.pixels).mean() < 0.3


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("damage", ["", "bicubic:4", "shrink:4 rescale:0.8"])
def test_a_turned_crop_and_its_enlarged_source_show_one_place(tmp_path, seed, damage):
    clean = smooth_image(130, 170)
    pair = Pair(save_image(tmp_path / "a.png", shrunk(clean, 4)), save_image(tmp_path / "b.png", clean), "a")
    cropper = Cropper(32, degradations=[*map(Degradation.parse, damage.split())], scale=4, random_rotation=True)
    source, target = cropper(pair, np.random.default_rng(seed))
    assert (source - target)[:, 4:-4, 4:-4].abs().mean() < 0.008
