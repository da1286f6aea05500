"""Runs the manual's examples and checks their results. Blocks marked `py` need the Hub or the reader's own model."""

import importlib
import inspect
import json
import re
import runpy
import shlex
import sys
from fractions import Fraction
from pathlib import Path

import av
import numpy as np
import pytest
import tifffile
from PIL import Image
from skimage import data
from support.samples import ROOT, noise_image, save_image, write_pairs

from diffusers_fod import FoDRestorationPipeline, FoDScheduler
from diffusers_fod.app.cli import main as fod
from diffusers_fod.data.degradations import Degradation, degrade

MANUAL = sorted((ROOT / "docs").glob("*.md"))
PAGES = [ROOT / "README.md", ROOT / "CHANGELOG.md", ROOT / "examples" / "recipes" / "README.md", *MANUAL]
PAGES += sorted((ROOT / "benchmarks").rglob("*.md"))
CLEAN = data.astronaut()[:256, 100:356]
# The manual's input files, and what has been done to them.
DAMAGE = {"noisy.jpg": "noise:12", "photos/a.png": "noise:12", "small.jpg": "bicubic:4", "night.png": "exposure:4"}
DAMAGE |= {"hazy.png": "haze:1.2", "old.png": "cracks:2 cracks:2", "rainy.png": "rain:0.8", "test/LQ/a.png": "rain:0.8"}


def error_of(picture):
    """The root mean square distance from the clean picture, at that one's size."""
    values = np.asarray(picture.convert("RGB").resize(CLEAN.shape[1::-1]), float)
    return np.sqrt(np.mean((values - CLEAN) ** 2))


def check_restored(source, result):
    given, restored = Image.open(source), Image.open(result)
    assert restored.size == CLEAN.shape[1::-1]
    assert error_of(restored) < 0.97 * error_of(given)


def check_denoised_stack(result):
    truth, given = tifffile.imread("cells/GT/a.tif").astype(float), tifffile.imread("cells.ome.tif")
    assert (tifffile.imread(result) - truth).std() < 0.7 * (given - truth).std()


@pytest.fixture(autouse=True)
def _in_a_new_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def _readers_files(tmp_path):
    for name, damage in DAMAGE.items():
        damaged = degrade(CLEAN, [*map(Degradation.parse, damage.split())], np.random.default_rng(0))
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        Image.fromarray(damaged).save(name, quality=90)
    holes = np.zeros((*CLEAN.shape[:2], 1), np.uint8)
    holes[40:46, 20:120] = 255
    stamped = np.maximum(CLEAN, holes)
    made = {"mask.png": holes, "stamped.png": stamped, "erased.png": np.dstack([stamped, 255 - holes])}
    for name, pixels in (made | {"test/GT/a.png": CLEAN}).items():
        save_image(tmp_path / name, pixels)
    counts = data.cell()[300:428:2, 360:488:2].astype(np.uint16) * 12 + 400
    noisy = (counts + np.random.default_rng(0).normal(0, 80, (2, 64, 64))).astype(np.uint16)
    for folder in ("cells", "test-cells"):
        for half, plane in (("LQ", noisy[0]), ("GT", counts)):
            Path(folder, half).mkdir(parents=True)
            tifffile.imwrite(f"{folder}/{half}/a.tif", plane)
    tifffile.imwrite("cells.ome.tif", noisy, metadata={"axes": "ZYX"})


def code_of(page):
    return re.findall(r"```python\n(.*?)```", page.read_text("utf-8"), re.DOTALL)


def commands_of(page):
    blocks = re.findall(r"```sh\n(.*?)```", (ROOT / page).read_text("utf-8"), re.DOTALL)
    # tests/hub runs what needs the Hub, and tests/training what needs several processes.
    blocks = [block for block in blocks if "fod push" not in block and "--multi_gpu" not in block]
    lines = "".join(blocks).replace("\\\n", " ").splitlines()
    return [shlex.split(line, comments=True) for line in lines if line.startswith(("fod ", "accelerate "))]


def run_restore(words):
    """Runs a `fod restore` command, and returns its inputs with their results."""
    assert fod([*words[1:], "--overwrite", "--json", "run.json"]) == 0, words  # Each example stands alone.
    return [(file["input"], file["output"]) for file in json.loads(Path("run.json").read_text())["files"]]


OWN_LOOP = code_of(ROOT / "docs" / "quick-tour.md")[1:]
BLOCKS = [pytest.param(code, id=page.name) for page in PAGES for code in code_of(page) if code not in OWN_LOOP]


def test_the_quick_tours_own_loop_learns_to_remove_noise():
    names = {}
    exec("".join(OWN_LOOP), names)
    assert (names["restored"] - names["clean"]).std() < 0.7 * (names["damaged"] - names["clean"]).std()


@pytest.mark.parametrize("code", BLOCKS)
@pytest.mark.usefixtures("_readers_files")
def test_a_code_block_restores_its_picture(code):
    names = {}
    exec(code, names)
    if "report" in names:
        assert names["report"]["mean"]["psnr"] > 20 * np.log10(255 / error_of(Image.open("rainy.png"))) + 1
    elif "low" in names:
        assert 0.75 < np.mean((names["low"] <= CLEAN / 255) & (names["high"] >= CLEAN / 255)) < 0.97
    else:
        check_restored(next(name for name in DAMAGE if name in code), "restored.png")


@pytest.mark.parametrize("name", ["photos", "files", "how-fod-works"])
@pytest.mark.usefixtures("_readers_files")
def test_a_guides_commands_restore_their_pictures(name):
    results = 0
    for words in commands_of(f"docs/{name}.md"):
        for source, result in run_restore(words):
            check_restored(source, result)
            results += 1
    assert results


def test_the_video_guides_commands_give_a_sample_and_the_whole_clip():
    with av.open("clip.mp4", "w") as clip:
        video = clip.add_stream("libx264", Fraction(1, 4), width=32, height=24)
        for seed in range(25):
            clip.mux(video.encode(av.VideoFrame.from_ndarray(noise_image(seed=seed), "rgb24")))
        clip.mux(video.encode())
    frames = []
    for words in commands_of("docs/video.md"):
        with av.open(run_restore(words)[0][1]) as result:
            frames.append(sum(1 for _ in result.decode(video=0)))
    assert frames == [pytest.approx(1, abs=1), 25]


@pytest.mark.parametrize("page", ["README", "docs/training", "docs/data", "docs/generation", "docs/microscopy"])
@pytest.mark.usefixtures("_readers_files")
def test_a_training_guides_commands_run_at_toy_size(
    page, fresh_accelerate, vision_models, tmp_path, monkeypatch, capsys
):
    (tmp_path / "examples").symlink_to(ROOT / "examples")
    write_pairs(tmp_path / "my-pairs" / "train", count=2)
    for index in range(2):
        for name in ("DIV2K", "Set5"):
            save_image(tmp_path / name / "HR" / f"000{index}.png", noise_image(64, 64, seed=index))
            save_image(tmp_path / name / "LR_bicubic" / "X4" / f"000{index}x4.png", noise_image(16, 16, seed=index))
        for name in ("images", "held-out-images", "animals/cat", "animals/dog"):
            save_image(tmp_path / name / f"{index}.png", noise_image(32, 32, seed=index))

    toy = ["--max_train_steps=1", "--resolution=32", "--train_batch_size=2"]
    toy += [f"--feature_model={vision_models / 'resnet'}"]
    smaller = {"1000": "2", "--fd-dino": f"--fd-dino={vision_models / 'dino'}"}
    commands = commands_of(f"{page}.md")
    assert commands
    for words in commands:
        is_own = any(word.startswith("my-") for word in words)
        if words[1] == "restore":
            [(source, result)] = run_restore(words)
            if is_own:  # One step of training teaches nothing.
                assert Path(result).stat().st_size
            elif "microscopy" in words:
                check_denoised_stack(result)
            else:
                check_restored(source, result)
        elif words[0] == "fod":
            capsys.readouterr()
            assert fod([smaller.get(word, word) for word in words[1:]]) == 0, words
            if words[1] == "sample":
                assert np.asarray(Image.open(next(Path(words[-1]).glob("*.png")))).std() > 0
            else:
                assert re.search(r"\d\.\d\d", table := capsys.readouterr().out), table
                assert "nan" not in table.split()
        else:
            script, *flags = (word for word in words[2:] if word != "--cpu")
            is_timed = "--max_train_minutes" in flags
            # The bare command takes its small recipe only while no length is named.
            small = ["--model_preset=small"] * (len(flags) == 4 and script.endswith("train_fod.py"))
            monkeypatch.setattr(sys, "argv", [script, *flags, *toy, *small, *["--max_train_minutes=0.001"] * is_timed])
            fresh_accelerate()  # Commands differ in precision on a CPU with bf16.
            try:
                runpy.run_path(script, run_name="__main__")
            except SystemExit as stop:
                assert not stop.code, words
            record = Path(flags[flags.index("--output_dir") + 1], "unet", "training_record.json")
            assert json.loads(record.read_text())["steps"] >= 1


def test_the_readme_leads_to_every_page_of_the_manual():
    assert {page.name for page in MANUAL} <= set(re.findall(r"docs/([\w-]+\.md)", PAGES[0].read_text("utf-8")))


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
