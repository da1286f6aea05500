"""The bundled models, on photos that they were not trained on."""

import json
import re
import runpy
import shutil
from functools import cache
from hashlib import sha256

import numpy as np
import pytest
from skimage import data
from skimage.restoration import inpaint_biharmonic
from support.samples import ROOT, save_image, seeded

from diffusers_fod import FoDRestorationPipeline, bundled_models
from diffusers_fod.cli import main as fod
from diffusers_fod.data import Degradation, find_pairs
from diffusers_fod.data.degradations import degrade
from diffusers_fod.data.degradations.masks import stroke_mask
from diffusers_fod.diffusion.settings import PROCESS_KEYS
from diffusers_fod.evaluation import distortion, evaluate
from diffusers_fod.hub.bundled import judge_folder
from diffusers_fod.training import Recipe, Trainer, parse_recipe
from diffusers_fod.training.model import build_model
from diffusers_fod.training.record import weights_digest
from diffusers_fod.training.record_file import read_record

RECIPES = ROOT / "examples" / "recipes"
NAMES = ["brighten", "dehaze", "dejpeg", "derain", "inpaint", "lowlight", "photo", "repair", "upscale"]
# These start from what an earlier recipe gives, and that model is not bundled.
EARLIER_RECIPES = {"upscale": "upscale_start"}
PHOTO = data.stereo_motorcycle()[0][::2, ::2]
load = cache(FoDRestorationPipeline.from_pretrained)


def recipe_of(name):
    return parse_recipe([str(RECIPES / f"{name}.yaml")])


def psnr_y(pixels):
    return distortion(np.asarray(pixels) / 255, PHOTO / 255)["psnr_y"]


def restore(name, *images, steps=None):
    return load(name)(*images, num_inference_steps=steps, generator=seeded()).images[0]


def test_the_command_lists_each_model_with_its_purpose(capsys):
    assert fod(["models"]) == 0
    lines = capsys.readouterr().out.splitlines()
    assert [line.split()[0] for line in lines] == NAMES
    assert lines[NAMES.index("derain")].endswith("MB  Removes rain streaks.")
    assert [line.split()[0] for line in lines if "research only" in line] == ["derain", "inpaint", "lowlight"]


@pytest.mark.parametrize("name", NAMES)
def test_a_model_is_small_and_matches_its_recipe(name):
    files = [path for path in bundled_models()[name].rglob("*") if path.is_file()]
    assert sum(path.stat().st_size for path in files) < 5e6
    configs = "".join(path.read_text("utf-8") for path in files if path.suffix == ".json")
    assert set(re.findall(r'_name_or_path": "(.*?)"', configs)) <= {*NAMES, "upscale-start"}  # Never a path.
    recipe, pipe = recipe_of(name), load(name)
    planned = build_model(recipe_of(EARLIER_RECIPES.get(name, name)))
    planned.network.load_state_dict(pipe.unet.state_dict())
    assert all(planned.scheduler.config[key] == pipe.scheduler.config[key] for key in PROCESS_KEYS)
    assert planned.network.config.get("damage_scale") == pipe.unet.config.get("damage_scale")
    assert recipe.sampling.num_inference_steps == pipe.config.default_num_inference_steps
    assert bool(recipe.sampling.independent_tiles) == pipe.config.independent_tiles


def decisive(settings, defaults):
    """Without the places of the data, or what is at its default: an option that is added later changes nothing."""
    kept = {
        name: value for name, value in settings.items() if not name.endswith("_dir") and value != defaults.get(name)
    }
    return kept | {name: [decisive(part, {}) for part in kept[name]] for name in ("sources", "stages") if name in kept}


def check_record(record, recipe, digest):
    defaults = Recipe().settings()
    assert decisive(record["settings"], defaults) == decisive(recipe.settings(), defaults)
    assert (record["weights_sha256"], record["steps"]) == (digest, recipe.total_steps)
    assert all(re.fullmatch("[0-9a-f]{40}", run["commit"]) for run in record["runs"])


@pytest.mark.parametrize("name", NAMES)
def test_a_models_record_holds_its_weights_to_its_recipe(name):
    record = read_record(bundled_models()[name])
    check_record(record, recipe_of(name), weights_digest(bundled_models()[name]))
    base = record["started_from"]
    if name in EARLIER_RECIPES:
        earlier = recipe_of(EARLIER_RECIPES[name])
        check_record(base["record"], earlier, base["sha256"])
        assert (base["model"], base["record"]["started_from"]) == (earlier.run.output_dir, None)
    elif base:
        assert base["sha256"] == weights_digest(bundled_models()[base["model"]])


def test_the_judges_record_holds_its_weights_to_its_recipe():
    record = json.loads((judge_folder() / "training_record.json").read_text("utf-8"))
    recipe = ROOT / "examples" / "train_judge.py"
    assert record["weights_sha256"] == sha256((judge_folder() / "judge.safetensors").read_bytes()).hexdigest()
    assert record["recipe_sha256"] == sha256(recipe.read_text("utf-8").encode()).hexdigest()
    settings = runpy.run_path(recipe)
    assert (record["samples"], record["steps"]) == (settings["SAMPLES"], settings["STEPS"])
    assert re.fullmatch("[0-9a-f]{40}", record["commit"])


@pytest.mark.parametrize(
    ("name", "damage", "gain"),
    [
        ("lowlight", "lowlight:5", 10),
        ("brighten", "lowlight:5", 8),
        ("dehaze", "haze:1", 8),
        # These floors are about 0.3 dB under the measured gains.
        ("derain", "rain:0.15", 5.05),
        ("photo", "sensor:12", 0.6),
        ("photo", "blur:1.2 noise:2 jpeg:85", 1.7),
    ],
)
def test_a_model_undoes_its_damage(name, damage, gain):
    damaged = degrade(PHOTO, [*map(Degradation.parse, damage.split())], np.random.default_rng(0))
    # Two steps, and not the default, which for dehaze is one.
    faithful, realistic = (psnr_y(restore(name, damaged, steps=steps)) for steps in (1, 2))
    assert min(faithful, realistic) > psnr_y(damaged) + gain
    assert faithful != realistic > faithful - 0.7


@pytest.mark.parametrize(("name", "gain", "kept"), [("dejpeg", 1.0, 0.35), ("photo", 0.6, 0.3)])
def test_the_default_trades_part_of_the_gain_on_a_heavy_jpeg_for_texture(name, gain, kept):
    damaged = degrade(PHOTO, [Degradation.parse("jpeg:10")], np.random.default_rng(0))
    faithful, default = (psnr_y(restore(name, damaged, steps=steps)) for steps in (1, None))
    assert faithful > psnr_y(damaged) + gain
    assert default > max(psnr_y(damaged) + kept, faithful - 0.7)


@pytest.mark.parametrize("name", ["brighten", "dehaze", "derain", "dejpeg", "photo", "lowlight", "repair"])
def test_a_clean_photo_is_left_almost_alone(name):
    assert psnr_y(restore(name, PHOTO)) >= 35


def test_photo_denoises_a_soft_scene_without_sharpening_it():
    rng = np.random.default_rng(0)
    soft = degrade(PHOTO, [Degradation.parse("blur:1.5")], rng)
    noisy = degrade(soft, [Degradation.parse("sensor:5"), Degradation.parse("jpeg:85")], rng)
    before, after = (distortion(np.asarray(x) / 255, soft / 255)["psnr_y"] for x in (noisy, restore("photo", noisy)))
    assert after > before


def test_each_model_has_one_recipe_beside_the_papers():
    assert sorted(path.stem for path in RECIPES.iterdir() if "paper" not in path.stem) == sorted(
        ["base", "cifar10", *EARLIER_RECIPES.values(), *NAMES]
    )


@pytest.mark.parametrize("name", NAMES)
def test_a_recipe_runs_through_all_its_stages(
    name, fresh_accelerate, pairs_folder, vision_models, tmp_path, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    shutil.copytree(pairs_folder / "GT", tmp_path / "pictures" / "drawn")
    flags = [
        "--folders",
        f"lol={pairs_folder}",
        f"pictures={tmp_path / 'pictures'}",
        *(f"{folder}={pairs_folder / 'GT'}" for folder in ("photos", "faces", "scenes")),
    ]
    flags += [
        "--train_data_dir",
        pairs_folder / "GT",
        "--feature_model",
        vision_models / "resnet",
        "--max_train_steps=1",
        "--resolution=16",
    ]
    for part in filter(None, (EARLIER_RECIPES.get(name), name)):
        fresh_accelerate()
        trainer = Trainer(parse_recipe([str(RECIPES / f"{part}.yaml"), *map(str, flags)]))
        trainer.train()
        assert trainer.step == len(trainer.recipe.stages) > 1


@pytest.mark.essential
def test_the_command_uses_photo_unless_told_otherwise(tmp_path):
    path = save_image(tmp_path / "a.png", PHOTO[:64, :64])
    for folder, flags in (("default", []), ("named", ["--model", "photo"])):
        assert fod(["restore", str(path), "-o", str(tmp_path / folder), *flags]) == 0
    assert (tmp_path / "default" / "a.png").read_bytes() == (tmp_path / "named" / "a.png").read_bytes()


def test_inpaint_beats_biharmonic_filling():
    holes = stroke_mask(*PHOTO.shape[:2], 0.25, np.random.default_rng(0))[..., 0]
    biharmonic = inpaint_biharmonic(PHOTO, holes, channel_axis=2) * 255
    assert psnr_y(restore("inpaint", PHOTO, holes.astype(np.float32))) > psnr_y(biharmonic)


def test_derain_holds_its_score_and_fast_inference_keeps_it(shared):
    pipe, pairs = FoDRestorationPipeline.from_pretrained("derain"), find_pairs(shared / "data" / "rain100h" / "val")
    plain = evaluate(pairs[:1], pipe)["mean"]["psnr_y"]
    pipe.enable_fast_inference()
    fast = evaluate(pairs, pipe)
    assert fast["mean"]["psnr_y"] >= 28.8  # 0.1 dB under the measured figure.
    assert fast["images"][0]["psnr_y"] == pytest.approx(plain, abs=0.05)


def test_feature_reuse_is_close_on_a_trained_network():
    """dehaze has no refiner, so its steps do share their features."""
    pipe = FoDRestorationPipeline.from_pretrained("dehaze")
    hazy = degrade(PHOTO, [Degradation.parse("haze:1")], np.random.default_rng(0))
    full = psnr_y(pipe(hazy, None, 5, generator=seeded()).images[0])
    pipe.enable_feature_reuse()
    assert full != psnr_y(pipe(hazy, None, 5, generator=seeded()).images[0]) > full - 0.5
