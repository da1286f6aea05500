"""What a long run does for itself: its clock, its best model, its trackers, and bad files."""

import io
import json
import logging
import re
import tarfile
from itertools import count
from types import SimpleNamespace

import numpy as np
import pytest
import torch
from PIL import Image
from skimage import data
from support.launching import launch_two
from support.samples import ROOT, TRAIN_SCRIPT, make_trainer, noise_image, save_image, training_flags, write_pairs
from support.states import assert_same_checkpoint

from diffusers_fod import FoDRestorationPipeline
from diffusers_fod.app.cli import main as fod
from diffusers_fod.data import PairingError
from diffusers_fod.data.alignment import shift_between
from diffusers_fod.data.degradations import Degradation, degrade
from diffusers_fod.hub.records import read_record
from diffusers_fod.images.resampling import resize_pixels
from diffusers_fod.training import Recipe, RunArguments, Trainer, TrainingArguments, parse_recipe
from diffusers_fod.training import trainer as trainer_module
from diffusers_fod.training.run import monitoring as readings
from diffusers_fod.training.run.clock import Clock, Progress
from diffusers_fod.training.run.launching import loader_workers

SCENE = data.astronaut()[:200, 150:350]


@pytest.fixture
def slow_steps(monkeypatch):
    """Each step takes six seconds."""
    monkeypatch.setattr(readings, "time", SimpleNamespace(perf_counter=count(0, 6).__next__))


def test_a_log_line_has_the_pace_and_the_time_left(train, slow_steps, caplog):
    caplog.set_level(logging.INFO, "diffusers_fod")
    train(logging_steps=1, train_batch_size=3)
    assert re.search(r"step 1 of 4: loss .*, 0.5 samples/s, 0:00:18 left", caplog.text)


@pytest.mark.parametrize("steps", [1, 500])
def test_the_minutes_decide_the_length_and_the_record_repeats_the_run(steps, train, slow_steps):
    timed = train("timed", max_train_minutes=0.6, max_train_steps=steps, lr_warmup_steps=1)
    record = read_record(timed)
    assert (record["steps"], record["settings"]["max_train_steps"], record["minutes"]) == (6, 6, 0.6)
    assert (
        read_record(train("again", max_train_steps=6, lr_warmup_steps=1))["weights_sha256"] == record["weights_sha256"]
    )


def test_stages_share_the_minutes_and_more_minutes_go_on(staged_recipe, tmp_path, slow_steps, fresh_accelerate):
    def lengths(minutes):
        fresh_accelerate()
        Trainer(
            parse_recipe([*staged_recipe, f"--output_dir={tmp_path}/run", f"--max_train_minutes={minutes}"])
        ).train()
        return [stage["max_train_steps"] for stage in read_record(tmp_path / "run")["settings"]["stages"]]

    assert lengths(0.9) == lengths(0.9) == [3, 3, 3]
    assert lengths(1.1) == [3, 3, 5]


@pytest.mark.parametrize(("metric", "step"), [("psnr", 2), ("lpips", 3)])
def test_the_best_model_is_kept_also_across_a_resume(metric, step, train, tmp_path, monkeypatch):
    scores = {1: (20, 0.3), 2: (25, 0.4), 3: (22, 0.1), 4: (21, 0.2)}
    validate = trainer_module.validate_and_log

    def scripted(*arguments):
        report = validate(*arguments)
        assert 0 < report["mean"]["lpips"] < 1
        report["mean"] |= dict(zip(("psnr", "lpips"), scores[arguments[4]], strict=True))
        return report

    monkeypatch.setattr(trainer_module, "validate_and_log", scripted)
    folder = write_pairs(tmp_path / "validation", 1)
    options = {"validation_data_dir": folder, "validation_steps": 1, "validation_metrics": "lpips"}
    options |= {"best_metric": metric, "resume_from_checkpoint": "latest"}
    train("best", **options, max_train_steps=3)
    best = train("best", **options) / "best"
    assert read_record(best)["steps"] == step
    assert FoDRestorationPipeline.from_pretrained(best)(SCENE[:16, :16]).images


def test_somebody_elses_folder_called_best_is_left(train, pairs_folder, tmp_path, caplog):
    save_image(tmp_path / "run" / "best" / "mine.png")
    train(validation_data_dir=pairs_folder)
    assert [path.name for path in (tmp_path / "run" / "best").iterdir()] == ["mine.png"]
    assert "not written by the trainer" in caplog.text


def test_an_unfinished_runs_last_checkpoint_is_named(train, pairs_folder, capsys):
    folder = train(max_train_steps=10, checkpointing_steps=9)
    (folder / "model_index.json").unlink()
    assert fod(["evaluate", "--model", str(folder), "--pairs", str(pairs_folder)]) == 1
    assert str(folder / "checkpoint-10") in capsys.readouterr().err


def test_wandb_gets_the_settings_and_a_resumed_run_keeps_its_id(train, pairs_folder, tmp_path, monkeypatch):
    wandb, runs = pytest.importorskip("wandb"), []
    places = {f"WANDB_{name}": str(tmp_path) for name in ("DIR", "CACHE_DIR", "CONFIG_DIR", "DATA_DIR")}
    for name, value in (places | {"WANDB_MODE": "offline", "WANDB_ERROR_REPORTING": "false"}).items():
        monkeypatch.setenv(name, value)
    log = Trainer._log

    def noting(*arguments):
        runs.append((wandb.run.id, wandb.run.name, wandb.run.config["resolution"]))
        log(*arguments)

    logged, send = [], wandb.Run.log
    monkeypatch.setattr(
        wandb.Run,
        "log",
        lambda run, values, **options: logged.append((values, options)) or send(run, values, **options),
    )
    monkeypatch.setattr(Trainer, "_log", noting)
    options = {"report_to": "wandb", "resume_from_checkpoint": "latest", "validation_data_dir": pairs_folder}
    for name, steps in (("first", 1), ("first", 2), ("second", 1)):
        train(name, max_train_steps=steps, **options)
    wandb.teardown()
    assert [(values["step"], options.get("step")) for values, options in logged if "train/loss" in values] == [
        (1, None),
        (2, None),
        (1, None),
    ]
    assert runs[0] == runs[1] == (runs[0][0], "first", 16)
    assert runs[2][0] != runs[0][0]


def test_a_gpu_gets_loader_workers_and_a_cpu_none(monkeypatch):
    monkeypatch.setattr("os.sched_getaffinity", lambda _: range(16), raising=False)
    monkeypatch.setenv("LOCAL_WORLD_SIZE", "2")
    assert [loader_workers(Recipe(), SimpleNamespace(device=torch.device(kind))) for kind in ("cuda", "cpu")] == [7, 0]


@pytest.mark.parametrize("kept", [10, 200], ids=["header", "pixels"])
def test_one_unreadable_file_in_a_hundred_is_passed_over_and_two_stop_the_run(kept, train, tmp_path, caplog):
    folder = write_pairs(tmp_path / "many", 100)

    def truncate(path):
        path.write_bytes(path.read_bytes()[:kept])

    truncate(folder / "LQ" / "7.png")
    options = {"train_data_dir": folder, "train_batch_size": 50, "resolution": 8, "lr_scheduler": "constant"}
    whole = train("whole", **options)
    assert caplog.text.count("It is passed over") == 1
    assert "7.png" in caplog.text
    train("resumed", **options, max_train_steps=2)
    resumed = train("resumed", **options, resume_from_checkpoint="latest", dataloader_num_workers=1)
    assert_same_checkpoint(whole / "checkpoint-4", resumed / "checkpoint-4")
    truncate(folder / "GT" / "8.png")
    with pytest.raises(PairingError, match=r"(?s)(?=.*7\.png)(?=.*8\.png)"):
        train("stopped", **options)


@pytest.mark.parametrize("damage", ["noise:40", "blur:2", "lowlight:5", "jpeg:10", "rain:0.5", "haze:1", "mask:0.3"])
def test_damage_is_no_shift_and_hides_none(damage):
    damaged = degrade(SCENE, [Degradation.parse(damage)], np.random.default_rng(0))
    assert shift_between(damaged, SCENE) is None
    assert shift_between(damaged[2:, :-3], SCENE[:-2, 3:]) in [(3, -2), *[None] * damage.startswith(("rain", "mask"))]


@pytest.mark.parametrize("scale", [1, 2])
def test_pairs_out_of_register_are_named_before_training(scale, tmp_path, caplog, fresh_accelerate):
    for name, left in (("good", 4), ("bad", 0)):
        save_image(tmp_path / "pairs" / "GT" / f"{name}.png", SCENE[:, 4:])
        small = resize_pixels(SCENE[:, left : left + 196], (196 // scale, 200 // scale))
        save_image(tmp_path / "pairs" / "LQ" / f"{name}.png", small)
    make_trainer(tmp_path / "run", train_data_dir=tmp_path / "pairs")
    assert "1 of the 2 pairs" in caplog.text
    assert "bad.png (x +4, y +0)" in caplog.text


@pytest.fixture
def shards(tmp_path):
    for shard in range(2):
        with tarfile.open(tmp_path / f"train-{shard:04}.tar", "w") as archive:
            for number, name in enumerate(f"{shard}{row}.{role}.png" for row in range(3) for role in ("gt", "lq")):
                Image.fromarray(SCENE[:24, :24] // (2 + number + 6 * shard)).save(file := io.BytesIO(), "PNG")
                entry = tarfile.TarInfo(name)
                entry.size = file.tell()
                archive.addfile(entry, io.BytesIO(file.getvalue()))


def test_two_ranks_with_workers_resume_a_stream_to_the_bit(shards, tmp_path):
    options = {"dataset_name": tmp_path / "train-*.tar", "streaming": True, "cache_dir": tmp_path / "cache"}
    options |= {"dataloader_num_workers": 2, "checkpointing_steps": 1, "max_train_steps": 6}
    launch_two(TRAIN_SCRIPT, *training_flags(tmp_path / "whole", **options))
    start = tmp_path / "whole" / "checkpoint-3"
    launch_two(TRAIN_SCRIPT, *training_flags(tmp_path / "resumed", resume_from_checkpoint=start, **options))
    assert_same_checkpoint(tmp_path / "whole" / "checkpoint-6", tmp_path / "resumed" / "checkpoint-6")


@pytest.mark.parametrize(("pattern", "streaming"), [("{0000..0001}", True), ("*", False), ("0001", False)])
def test_webdataset_shards_train(pattern, streaming, shards, train, tmp_path):
    name, cache = tmp_path / f"train-{pattern}.tar", tmp_path / "cache"
    assert (
        read_record(train(train_data_dir=None, dataset_name=name, streaming=streaming, cache_dir=cache))["steps"] == 4
    )


def test_two_processes_evaluate_as_one_does(model_folder, pairs_folder, tmp_path):
    command = [
        "evaluate",
        "--model",
        str(model_folder),
        "--pairs",
        str(pairs_folder),
        "--seeds=2",
        "--no-fast",
        "--json",
    ]
    assert fod([*command, str(tmp_path / "one.json")]) == 0
    launch_two("-m", "diffusers_fod", *command, tmp_path / "two.json")
    one, two = (json.loads((tmp_path / f"{name}.json").read_text()) for name in ("one", "two"))
    assert [row["name"] for row in two["images"]] == [row["name"] for row in one["images"]]
    assert two["spread"]["psnr"]["per_seed"] == pytest.approx(one["spread"]["psnr"]["per_seed"], abs=0.01)


def test_a_best_model_does_not_outlive_its_run_or_its_validation_data(train, tmp_path):
    folder = write_pairs(tmp_path / "validation", 1)
    options = {"config": ROOT / "examples/own_pairs_fod.yaml", "model_preset": "fast_tiny", "mixed_precision": "no"}
    run = train(**options, validation_data_dir=folder, max_train_steps=2)
    save_image(folder / "LQ" / "0.png", noise_image(32, 40))
    train(**options, validation_data_dir=folder, max_train_steps=3)
    assert [read_record(run / name)["steps"] for name in ("best.earlier-1", "best")] == [2, 3]
    train(**options, max_train_steps=1, overwrite_output_dir=True)
    assert (len(read_record(run)["runs"]), (run / "best").exists()) == (1, False)


def test_a_degradation_takes_the_clean_halves_of_pairs(train, pairs_folder):
    run = train(degradation="bicubic:2", validation_data_dir=pairs_folder)
    assert FoDRestorationPipeline.from_pretrained(run).config.scale == 2


def test_the_count_of_steps_under_a_time_limit_includes_the_later_stages():
    stages = [Recipe(training=TrainingArguments(max_train_steps=1000)) for _ in range(2)]
    recipe = Recipe(run=RunArguments(max_train_minutes=1), stages=stages)
    Clock(recipe).refit(0, Progress(0, 0, 0), Progress(10, 10, 5))
    assert recipe.total_steps == 120
