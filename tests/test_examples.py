import json
import runpy
import sys
from pathlib import Path

import numpy as np
import pytest
import torch
from PIL import Image
from safetensors.torch import load_file
from skimage import data
from support.samples import (
    ROOT,
    noise_image,
    run_python,
    save_image,
    seeded,
)

from diffusers_fod import FoDRestorationPipeline, read_photo
from diffusers_fod.app.cli import main as fod
from diffusers_fod.app.judge import Judge
from diffusers_fod.data import find_pairs
from diffusers_fod.evaluation import distortion, evaluate


@pytest.fixture
def run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(ROOT / "examples")

    def run_example(name, *arguments):
        monkeypatch.setattr(sys, "argv", [name, *map(str, arguments)])
        return runpy.run_path(str(ROOT / "examples" / name))["main"]()

    return run_example


def test_the_demo_removes_noise(run):
    assert run("demo.py") == 0
    picture = read_photo("demo-output/astronaut.compare.png").pixels / 255
    before, after = (
        distortion(half, data.astronaut() / 255)["psnr_y"] for half in (picture[:, :512], picture[:, -512:])
    )
    assert after > before + 1.5


def test_the_unconditional_example_trains_and_samples(run):
    run("unconditional.py", "--max_train_steps", 2)
    assert read_photo("fod-discs/samples.png").size == (12 * 64, 4 * 64)


def test_the_example_with_its_own_network_and_loss_learns(run, pairs_folder):
    flags = ["--resolution", 16, "--max_train_steps", 60, "--learning_rate", 3e-3, "--num_inference_steps", 1]
    run_python(ROOT / "examples" / "own_network.py", "--train_data_dir", pairs_folder, "--train_batch_size", 4, *flags)
    pipe = FoDRestorationPipeline.from_pretrained("fod-model", trust_remote_code=True)
    pairs = find_pairs(pairs_folder)
    assert evaluate(pairs, pipe)["mean"]["psnr"] > evaluate(pairs)["mean"]["psnr"] + 6
    assert "| loss | charbonnier |" in Path("fod-model/README.md").read_text("utf-8")


def test_swapped_into_a_pretrained_pipeline_the_scheduler_is_ddim():
    online = {"HF_HUB_OFFLINE": "0", "HF_HUB_ETAG_TIMEOUT": "5"}
    fetch = "import huggingface_hub as hub; hub.hf_hub_download('google/ddpm-cifar10-32', 'model_index.json')"
    if run_python("-c", fetch, env=online, check=False).returncode:
        pytest.skip("google/ddpm-cifar10-32 cannot be downloaded")
    printed = run_python(ROOT / "examples" / "swap_scheduler.py", "--steps", 10, env=online).stdout
    assert float(printed.split()[-1]) < 1e-6


def test_the_judges_recipe_runs_and_replaces_nothing(run, tmp_path):
    for folder in ("scenes/cid22", "scenes/clic", "scenes/gb82", "scenes/flowers", "pictures/drawn"):
        save_image(tmp_path / "data" / folder / "a.png", noise_image(80, 120))
    flags = ["train_judge.py", "data", "-o", "judge", "--samples", 60, "--steps", 2]
    run(*flags)
    Judge().load_state_dict(load_file("judge/judge.safetensors"))
    assert json.loads(Path("judge/training_record.json").read_text())["data"]["scenes"]["images"] == 4
    with pytest.raises(SystemExit):
        run(*flags)


def test_the_data_command_builds_the_folders_that_it_has_sets_for(run, pairs_folder, tmp_path, capsys):
    save_image(tmp_path / "large" / "a.png", noise_image(700, 1400))
    sets = ["--cid22", pairs_folder / "GT", "--clic", "large", "--gb82", pairs_folder / "GT", "--lol", pairs_folder]
    assert run("prepare_data.py", "-o", "data", "--drawings", 1, *sets) == 0
    printed = capsys.readouterr().out
    assert "pictures: 16 images" in printed  # Twice five, two tiles, and a drawing of each kind.
    assert "scenes: needs --flowers" in printed
    assert len(find_pairs("data/lol")) == 5
    assert all(read_photo(path).pixels.std() > 20 for path in Path("data/pictures/drawn").iterdir())


@pytest.mark.skipif(torch.__version__ < "2.9", reason="needs a newer exporter")
def test_the_onnx_example_gives_the_commands_picture(run, tmp_path):
    photo = save_image(tmp_path / "a.png", noise_image(21, 37))
    assert fod(["export", "--model", "dejpeg", "--steps", "1", "-o", "model.onnx"]) == 0
    assert fod(["restore", str(photo), "--model", "dejpeg", "--steps", "1", "--no-fast", "-o", "ours.png"]) == 0
    run("onnx_restore.py", photo, "b.png", "--onnx", "model.onnx")
    np.testing.assert_allclose(read_photo("b.png").pixels, read_photo("ours.png").pixels.astype(int), atol=1)


def test_a_projected_enlargement_shrinks_to_its_input(run, tmp_path):
    small = np.asarray(Image.fromarray(data.astronaut()[:160, 150:310]).resize((40, 40), Image.Resampling.BICUBIC))
    run("known_operator.py", save_image(tmp_path / "a.png", small), "b.png")
    plain = FoDRestorationPipeline.from_pretrained("superres")(small, generator=seeded()).images[0]
    ours, theirs = (
        np.mean((np.asarray(image.resize((40, 40), Image.Resampling.BICUBIC), float) - small) ** 2)
        for image in (Image.open("b.png"), plain)
    )
    assert ours < theirs / 3


def test_the_space_offers_the_bundled_models():
    assert "derain" in str(runpy.run_path(str(ROOT / "examples" / "space_app.py"))["demo"].get_config_file())


def test_the_gallery_shows_a_change_for_each_model(run):
    run("gallery.py", "gallery.png")
    pixels = read_photo("gallery.png").pixels.astype(float)
    changes = np.abs(pixels[30:318, 30:] - pixels[322:610, 30:])
    assert all(column.mean() > 1 for column in np.array_split(changes, 7, axis=1))
