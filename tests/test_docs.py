"""Runs the manual's `python` blocks. Those marked `py` need the Hub or a pipeline of the reader's own."""

import importlib
import inspect
import re
import runpy
import shlex
import sys
from fractions import Fraction

import av
import numpy as np
import pytest
import tifffile
from support.samples import ROOT, noise_image, save_image, write_pairs

from diffusers_fod import FoDRestorationPipeline, FoDScheduler
from diffusers_fod.app.cli import main as fod

PAGES = [ROOT / "README.md", ROOT / "CHANGELOG.md", *sorted((ROOT / "docs").glob("*.md"))]


def code_of(page):
    return re.findall(r"```python\n(.*?)```", page.read_text("utf-8"), re.DOTALL)


BLOCKS = [pytest.param(code, id=page.name) for page in PAGES if page.stem != "tutorial" for code in code_of(page)]


def test_the_tutorial_learns_to_remove_noise():
    names = {}
    exec("".join(code_of(ROOT / "docs" / "tutorial.md")), names)
    assert (names["restored"] - names["clean"]).std() < 0.7 * (names["damaged"] - names["clean"]).std()


@pytest.mark.parametrize("code", BLOCKS)
def test_a_code_block_runs(code, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    save_image(tmp_path / "photo.png")
    write_pairs(tmp_path / "test", count=1)
    names = {}
    exec(code, names)
    assert (tmp_path / "restored.png").is_file() or {"report", "restored"} & set(names)


GUIDES = ["restoring", "masks", "files", "enlarging", "night", "old-prints", "mixed-folder", "how-fod-works", "video"]
TRAINING_GUIDES = ["super-resolution", "measured-data", "own-network", "generation", "data", "uncertainty"]
TRAINING_GUIDES += ["microscopy"]


def commands_of(page):
    blocks = re.findall(r"```sh\n(.*?)```", (ROOT / page).read_text("utf-8"), re.DOTALL)
    lines = "".join(blocks).replace("\\\n", " ").splitlines()
    return [shlex.split(line, comments=True) for line in lines if line.startswith(("fod ", "accelerate "))]


def lay_out_toy_files(folder):
    holes = np.zeros((24, 32, 1), np.uint8)
    holes[4:9, 4:9] = 255
    for name in ("holiday.jpg", "photo.png", "small.jpg", "night.jpg", "old.jpg", "photos/a.png"):
        save_image(folder / name)
    for name in ("mask.png", "masks/a.png"):
        save_image(folder / name, holes)
    save_image(folder / "erased.png", np.dstack([noise_image(), 255 - holes]))
    with av.open(str(folder / "clip.mp4"), "w") as clip:
        video = clip.add_stream("libx264", Fraction(1, 4), width=32, height=24)
        for seed in range(25):
            clip.mux(video.encode(av.VideoFrame.from_ndarray(noise_image(seed=seed), "rgb24")))
        clip.mux(video.encode())


@pytest.mark.parametrize("name", GUIDES)
def test_a_guides_commands_run_as_written(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    lay_out_toy_files(tmp_path)
    for words in commands_of(f"docs/{name}.md"):
        assert fod([*words[1:], *(["--overwrite"] if words[1] == "restore" else [])]) == 0, words  # Each stands alone.


@pytest.mark.parametrize("page", ["README.md", *(f"docs/{name}.md" for name in TRAINING_GUIDES)])
def test_a_training_guides_commands_run_at_toy_size(page, fresh_accelerate, vision_models, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    lay_out_toy_files(tmp_path)
    (tmp_path / "examples").symlink_to(ROOT / "examples")
    for name in ("my-pairs", "my-test-pairs"):
        write_pairs(tmp_path / name, count=2)
    for index in range(2):
        for name in ("DIV2K", "Set5"):
            save_image(tmp_path / name / "HR" / f"000{index}.png", noise_image(64, 64, seed=index))
            save_image(tmp_path / name / "LR_bicubic" / "X4" / f"000{index}x4.png", noise_image(16, 16, seed=index))
        for name in ("images", "held-out-images", "cifar10/train", "animals/cat", "animals/dog"):
            save_image(tmp_path / name / f"{index}.png", noise_image(32, 32, seed=index))
    counts = noise_image(32, 32, 1, dtype=np.uint16)[..., 0] // 16
    for name in ("cells/LQ", "cells/GT", "test-cells/LQ", "test-cells/GT"):
        (tmp_path / name).mkdir(parents=True)
        tifffile.imwrite(tmp_path / name / "a.tif", counts + ("LQ" in name))
    for name in ("stack.ome.tif", "cells.ome.tif"):
        tifffile.imwrite(tmp_path / name, np.stack([counts] * 2), metadata={"axes": "ZYX"})

    toy = [
        "--max_train_steps=1",
        "--resolution=32",
        "--train_batch_size=2",
        f"--feature_model={vision_models / 'resnet'}",
    ]
    smaller = {
        "1000": "2",
        "100": "2",
        "--fd-dino": f"--fd-dino={vision_models / 'dino'}",
        "fod-cifar10/checkpoint-2000": "fod-cifar10/checkpoint-1",
    }
    commands = commands_of(page)
    assert commands
    for words in commands:
        if words[0] == "fod":
            assert fod([smaller.get(word, word) for word in words[1:]]) == 0, words
            continue
        script, *flags = (word for word in words[2:] if word != "--cpu")
        minutes = ["--max_train_minutes=0.001"] * ("--max_train_minutes" in flags)
        monkeypatch.setattr(sys, "argv", [script, *flags, *toy, *minutes])
        fresh_accelerate()  # Commands differ in precision on a CPU with bf16.
        try:
            runpy.run_path(script, run_name="__main__")
        except SystemExit as stop:
            assert not stop.code, words
        assert (tmp_path / flags[flags.index("--output_dir") + 1] / "model_index.json").is_file()


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!https:)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.+)", path.read_text("utf-8"), re.MULTILINE)
            assert anchor in {re.sub(r"[^\w -]", "", text.lower()).replace(" ", "-") for text in headings}, (
                target,
                anchor,
            )


@pytest.mark.parametrize("part", ["", ".data", ".training", ".evaluation"])
def test_the_api_page_has_every_public_name_and_each_functions_signature(part):
    page, module = (ROOT / "docs" / "api.md").read_text("utf-8"), importlib.import_module(f"diffusers_fod{part}")
    for name in module.__all__:
        assert re.search(rf"`{name}[`(]", page), name
        if inspect.isfunction(value := getattr(module, name)):
            listed = re.findall(rf"`{name}\((.*?)\)`", page)[0]
            assert re.findall(r"(?:^|, )\**(\w+)", listed) == list(inspect.signature(value).parameters), name


@pytest.mark.parametrize(("prefix", "owner"), [("pipe", FoDRestorationPipeline), ("scheduler", FoDScheduler)])
def test_the_api_page_has_the_two_classes_signatures(prefix, owner):
    page = (ROOT / "docs" / "api.md").read_text("utf-8")
    listed = dict(re.findall(rf"`{prefix}\.(\w+)\((.*?)\)`", page))
    listed["__init__"] = re.findall(rf"`{owner.__name__}\((.*?)\)`", page)[0]
    for name, arguments in listed.items():
        parameters = [key for key in inspect.signature(getattr(owner, name)).parameters if key != "self"]
        assert re.findall(r"(?:^|, )\**(\w+)", arguments) == parameters, name
    call = set(re.findall(r"^    (\w+)[=,]", page, re.MULTILINE))
    assert call == set(inspect.signature(FoDRestorationPipeline.__call__).parameters) - {"self"}
