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
from support.samples import ROOT, run_python, save_image, seeded

from diffusers_fod import FoDRestorationPipeline, bundled_models
from diffusers_fod.app.cli import main as fod
from diffusers_fod.data import Degradation, find_pairs
from diffusers_fod.data.degradations import degrade
from diffusers_fod.data.degradations.masks import stroke_mask
from diffusers_fod.diffusion.settings import PROCESS_KEYS
from diffusers_fod.engine.model import Model
from diffusers_fod.evaluation import distortion, evaluate
from diffusers_fod.hub.bundled import judge_folder
from diffusers_fod.hub.records import read_record
from diffusers_fod.training import Recipe, Trainer, parse_recipe
from diffusers_fod.training.model import build_model
from diffusers_fod.training.run.record import weights_digest

RECIPES = ROOT / "examples" / "recipes"
NAMES = ["brighten", "dehaze", "dejpeg", "derain", "inpaint", "lowlight", "microscopy", "photo", "repair"]
NAMES += ["superres", "upscale"]
# The recipes that lead to a model, in order. Only the last one's result is bundled.
CHAINS = {name: [name] for name in NAMES}
CHAINS |= {name: [f"{name}_start", name] for name in ("brighten", "photo", "repair", "superres")}
CHAINS |= {name: [f"{name}_start", f"{name}_middle", name] for name in ("dehaze", "upscale")}
CHAINS |= {"dejpeg": ["photo_start", "dejpeg"]}
PHOTO = data.stereo_motorcycle()[0][::2, ::2]
load = cache(FoDRestorationPipeline.from_pretrained)


def recipe_of(name):
    return parse_recipe([str(RECIPES / f"{name}.yaml")])


def folder_of(name):
    return recipe_of(name).run.output_dir


def psnr_y(pixels):
    return distortion(np.asarray(pixels) / 255, PHOTO / 255)["psnr_y"]


def restore(name, *images, steps=None):
    return load(name)(*images, num_inference_steps=steps, generator=seeded()).images[0]


def test_the_command_lists_each_model_with_its_purpose(capsys):
    assert fod(["models"]) == 0
    lines = capsys.readouterr().out.splitlines()
    assert [line.split()[0] for line in lines] == NAMES
    for name, line in zip(NAMES, lines, strict=True):
        purpose = line.partition("MB  ")[2]
        assert purpose.endswith(".")
        assert f"# {name}\n\n{purpose}" in (bundled_models()[name] / "README.md").read_text()
    assert [line.split()[0] for line in lines if "research only" in line] == ["derain", "inpaint", "lowlight"]


@pytest.mark.parametrize("name", NAMES)
def test_a_model_is_small_and_matches_its_recipe(name):
    files = [path for path in bundled_models()[name].rglob("*") if path.is_file()]
    assert sum(path.stat().st_size for path in files) < 5e6
    configs = "".join(path.read_text("utf-8") for path in files if path.suffix == ".json")
    assert set(re.findall(r'_name_or_path": "(.*?)"', configs)) <= {*NAMES, *map(folder_of, CHAINS[name])}  # No path.
    recipe, pipe = recipe_of(name), load(name)
    planned = build_model(recipe_of(CHAINS[name][0]), reader=Model.of(pipe).reader)
    planned.network.load_state_dict(pipe.unet.state_dict())
    assert all(planned.scheduler.config[key] == pipe.scheduler.config[key] for key in {*PROCESS_KEYS} - {"sigma_data"})
    assert planned.network.config.get("damage_scale") == pipe.unet.config.get("damage_scale")
    assert recipe.sampling.num_inference_steps == pipe.config.default_num_inference_steps
    assert (recipe.sampling.detail or 1) == pipe.config.default_detail
    assert bool(recipe.sampling.independent_tiles) == pipe.config.independent_tiles


def decisive(settings, defaults):
    """Without the names of folders, or what is at its default: an option that is added later changes nothing."""
    kept = {
        name: value
        for name, value in settings.items()
        if not name.endswith(("_dir", "_path")) and value != defaults.get(name)
    }
    return kept | {name: [decisive(part, {}) for part in kept[name]] for name in ("sources", "stages") if name in kept}


@pytest.mark.parametrize("name", NAMES)
def test_a_models_record_holds_its_weights_to_its_recipes(name):
    origin = {"record": read_record(bundled_models()[name]), "sha256": weights_digest(bundled_models()[name])}
    if name == "dejpeg":  # Its record names its base by digest alone.
        origin["record"]["started_from"] |= read_record(bundled_models()["photo"])["started_from"]
        assert (
            origin["record"]["started_from"]["sha256"] == read_record(bundled_models()[name])["started_from"]["sha256"]
        )
    defaults = Recipe().settings()
    for recipe in map(recipe_of, reversed(CHAINS[name])):
        record = origin["record"]
        assert decisive(record["settings"], defaults) == decisive(recipe.settings(), defaults)
        assert (record["weights_sha256"], record["steps"]) == (origin["sha256"], recipe.total_steps)
        assert all(re.fullmatch("[0-9a-f]{40}", run["commit"]) for run in record["runs"])
        origin = record["started_from"]
    assert origin is None


@pytest.mark.parametrize("name", NAMES)
def test_each_recipe_starts_from_what_the_one_before_it_writes(name):
    starts = [recipe_of(part).model.pretrained_model_name_or_path for part in CHAINS[name]]
    assert starts == [None, *map(folder_of, CHAINS[name][:-1])]


def test_the_judges_record_holds_its_weights_to_its_recipe():
    record = json.loads((judge_folder() / "training_record.json").read_text("utf-8"))
    recipe = ROOT / "examples" / "train_judge.py"
    assert record["weights_sha256"] == sha256((judge_folder() / "judge.safetensors").read_bytes()).hexdigest()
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
        ("photo", "blur:1.2 noise:2 jpeg:85", 0.3),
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
    assert sorted(path.stem for path in RECIPES.glob("*.yaml") if "paper" not in path.stem) == sorted(
        ["base", "cifar10", *set().union(*CHAINS.values())]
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
        *(f"{folder}={pairs_folder / 'GT'}" for folder in ("photos", "faces", "scenes", "flowers")),
    ]
    flags += [
        "--train_data_dir",
        pairs_folder / "GT",
        "--feature_model",
        vision_models / "resnet",
        "--max_train_steps=1",
        "--resolution=16",
    ]
    if name == "microscopy":
        script = ROOT / "examples" / "microscopy" / "make_pairs.py"
        save_image(tmp_path / "photos" / "a.png", PHOTO)
        run_python(script, "photos", "-o", "generated", "--count=30", "--side=48")
        flags += ["--train_data_dir", "generated"]
    for part in CHAINS[name]:
        fresh_accelerate()
        trainer = Trainer(parse_recipe([str(RECIPES / f"{part}.yaml"), *map(str, flags)]))
        trainer.train()
        assert trainer.step == max(len(trainer.recipe.stages), 1)
    if (longer := RECIPES / "gpu" / f"{name}.yaml").exists():
        fresh_accelerate()
        Trainer(parse_recipe([str(longer), *map(str, flags), "--max_train_minutes=0.01"])).train()
        assert load(f"gpu-{name}").unet.num_parameters() == load(name).unet.num_parameters()


@pytest.mark.parametrize("name", NAMES)
def test_the_walkthroughs_recipe_fine_tunes_every_model(name, fresh_accelerate, vision_models, tmp_path):
    scale = load(name).config.scale
    save_image(tmp_path / "pairs" / "GT" / "a.png", PHOTO[:64, :64])
    save_image(tmp_path / "pairs" / "LQ" / "a.png", PHOTO[:64:scale, :64:scale] // 2)
    flags = [f"--pretrained_model_name_or_path={name}", f"--train_data_dir={tmp_path / 'pairs'}", "--resolution=32"]
    flags += [f"--feature_model={vision_models / 'resnet'}", "--max_train_steps=1", f"--output_dir={tmp_path / 'run'}"]
    tuned = Trainer(parse_recipe([str(ROOT / "examples" / "own_pairs.yaml"), *flags])).train()
    ours, theirs = (pipe.unet.conv_in.weight for pipe in (tuned, load(name)))
    assert 0 < (ours - theirs).abs().max() < 0.01
    assert not tuned.unet.config.denoise_by_lift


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
