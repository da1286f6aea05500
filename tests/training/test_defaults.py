"""What a run decides for itself: the small recipe, the warning about its length, and its default steps."""

import json
import re

import pytest
from support.samples import TRAIN_SCRIPT, run_python, save_image, smooth_image, write_pairs

from diffusers_fod import FoDRestorationPipeline
from diffusers_fod.training import parse_recipe
from diffusers_fod.training.config import command_line
from diffusers_fod.training.run import clock
from diffusers_fod.training.sampling_choice import Trial, best_trial

METHOD = {"prediction_type": "preconditioned", "variance_type": "learned", "choose_sampling": True}


def preset_for(*flags):
    return parse_recipe(["--train_data_dir", "pairs", *map(str, flags)], small_on_cpu=True).model.model_preset


@pytest.mark.parametrize("on_cpu", [True, False])
def test_only_a_bare_run_on_a_cpu_takes_the_small_recipe(monkeypatch, tmp_path, on_cpu):
    monkeypatch.setattr(command_line, "trains_on_cpu", lambda: on_cpu)
    assert preset_for("--seed", 3) == preset_for("--unconditional") == ("small" if on_cpu else None)
    (config := tmp_path / "recipe.yaml").write_text("seed: 3")
    for flags in (["--max_train_steps", 5], ["--max_train_minutes", 5], ["--backbone", "vit"], ["--config", config]):
        assert preset_for(*flags) is None


@pytest.mark.parametrize("saved", [None, "small"])
def test_a_resumed_run_keeps_the_recipe_that_it_began_with(monkeypatch, tmp_path, saved):
    monkeypatch.setattr(command_line, "trains_on_cpu", lambda: saved is None)
    (tmp_path / "checkpoint-5").mkdir()
    progress = {"format_version": 1, "settings": {"model_preset": saved}}
    (tmp_path / "checkpoint-5" / "checkpoint.json").write_text(json.dumps(progress))
    assert preset_for("--output_dir", tmp_path, "--resume_from_checkpoint", "latest") == saved


@pytest.mark.parametrize("flags", [[], ["--unconditional", "--resolution=16", "--num_validation_images=1"]])
def test_the_small_recipe_trains_a_stock_unet_and_is_named_first(pairs_folder, tmp_path, flags):
    (short := tmp_path / "short.yaml").write_text(f"extends: {command_line.SMALL_RECIPE}\nmax_train_minutes: 0.01")
    program = (
        "import pathlib, runpy, sys; from diffusers_fod.training.config import command_line as c; sys.argv.pop(0); "
        f"c.SMALL_RECIPE = pathlib.Path({str(short)!r}); runpy.run_path(sys.argv[0], run_name='__main__')"
    )
    data = pairs_folder / "GT" if flags else pairs_folder
    arguments = [TRAIN_SCRIPT, f"--train_data_dir={data}", f"--output_dir={tmp_path / 'run'}", *flags]
    log = run_python("-c", program, *arguments, env={"ACCELERATE_USE_CPU": "1"}).stderr
    assert re.search("^Taking the small recipe.*--model_preset paper.*\n(.*\n)*Training", log, re.MULTILINE)
    assert json.loads((tmp_path / "run" / "model_index.json").read_text())["unet"] == ["diffusers", "UNet2DModel"]


@pytest.mark.parametrize(
    ("steps", "done", "expected"), [(10**9, 0, "over 115.7"), (10**9, 10, "about 11.6"), (99, 0, "")]
)
def test_a_run_of_over_a_day_says_so_even_before_its_first_step(monkeypatch, caplog, steps, done, expected):
    monkeypatch.setattr(clock, "FORECAST_SECONDS", 0.01)
    timers, timer = [], clock.Timer
    monkeypatch.setattr(clock, "Timer", lambda *arguments: timers.append(timer(*arguments)) or timers[0])
    counts = iter([0, done, done])
    with clock.Clock(parse_recipe([f"--max_train_steps={steps}"])).forecasting(lambda: next(counts)):
        timers[0].join()
    assert re.findall(r"take (.*) days", caplog.text) == [expected] * bool(expected)


def test_steps_must_cost_little_and_lower_any_lpips():
    rows = [("mc", 1, 30.0, 0.2), ("mc", 2, 29.9, 0.18), ("nmc", 5, 29.8, 0.21), ("mc", 10, 29.6, 0.1)]
    assert best_trial([Trial(*row) for row in rows]).steps == 2
    assert best_trial([Trial(*row[:3], None) for row in rows])[:2] == ("nmc", 5)
    assert best_trial([Trial(*rows[0]), Trial(*rows[3])]).steps == 1


@pytest.mark.parametrize("data", ["training", "validation"])
def test_the_saved_default_is_the_one_that_the_card_marks(train, tmp_path, data):
    validation = {"validation_data_dir": write_pairs(tmp_path / "held")} if data == "validation" else {}
    run = train(**METHOD, **validation, num_inference_steps=None)
    card, pipe = (run / "README.md").read_text(), FoDRestorationPipeline.from_pretrained(run)
    rows = re.findall(r"^\| (\w+) \| (\d+) \| ([\d.]+) \|  \| (yes)? \|", card, re.MULTILINE)
    (chosen,) = (row for row in rows if row[3])
    assert (pipe.scheduler.config.sampler, pipe.config.default_num_inference_steps) == (chosen[0], int(chosen[1]))
    assert len(rows) == 7
    assert f"a few {data} images" in card
    assert not validation or f"with {chosen[1]} {chosen[0]} steps" in card


def test_flags_win_and_measured_data_gets_one_step(train):
    def defaults(name, **options):
        pipe = FoDRestorationPipeline.from_pretrained(train(name, **METHOD, **{"num_inference_steps": None, **options}))
        return pipe.scheduler.config.sampler, pipe.config.default_num_inference_steps

    assert defaults("steps", num_inference_steps=7) == ("mc", 7)
    assert defaults("sampler", sampler="em")[0] == "em"
    assert defaults("measured", data_range="auto") == ("mc", 1)


def test_steps_are_tried_on_pairs_that_enlarge(train, tmp_path):
    save_image(tmp_path / "pairs" / "GT" / "a.png", clean := smooth_image(300, 330))
    save_image(tmp_path / "pairs" / "LQ" / "a.png", clean[::3, ::3])
    options = {"train_data_dir": tmp_path / "pairs", "model_preset": "fast_tiny", "resolution": 24}
    card = (train(**METHOD, **options, num_inference_steps=None) / "README.md").read_text()
    assert float(re.search(r"\| mc \| 1 \| ([\d.]+)", card)[1]) > 25  # The two crops show the same place.
