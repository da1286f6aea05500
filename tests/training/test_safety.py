"""A run loses no step and replaces no other run's model."""

import errno
import os
import shutil
import signal
import sys

import pytest
import torch
from safetensors import SafetensorError
from support.samples import make_trainer, write_pairs

from diffusers_fod import FoDRestorationPipeline
from diffusers_fod.hub.records import read_record
from diffusers_fod.training import Trainer, TrainingInterrupted
from diffusers_fod.training.run import checkpoints, launching
from diffusers_fod.training.run.checkpoints import list_checkpoints
from diffusers_fod.training.run.record import weights_digest
from diffusers_fod.utils.files import locked


def test_a_second_run_is_refused_while_the_first_lives_or_once_it_has_finished(train, pairs_folder, tmp_path):
    late = make_trainer(tmp_path / "run", train_data_dir=pairs_folder)
    with locked(tmp_path / "run" / ".training.lock", ""), pytest.raises(ValueError, match="Another run is training"):
        train()
    (tmp_path / "run" / ".training.lock").touch()  # As a killed run leaves it.
    digest = weights_digest(train())
    with pytest.raises(ValueError, match="already holds"):
        late.train()
    assert weights_digest(tmp_path / "run") == digest


def test_a_truncated_image_costs_no_step(train, tmp_path):
    pairs = write_pairs(tmp_path / "pairs", count=12)
    options = {"train_data_dir": pairs, "train_batch_size": 1, "max_train_steps": 12}
    unbroken, bad = train("unbroken", **options), pairs / "GT" / "3.png"
    whole = bad.read_bytes()
    bad.write_bytes(whole[:200])
    with pytest.raises(ValueError, match=r"3\.png") as failure:
        train(**options)
    (saved,) = list_checkpoints(tmp_path / "run")
    assert f"stopped at step {saved.name.split('-')[1]}. Continue from {saved}" in failure.value.__notes__[0]
    bad.write_bytes(whole)
    record = read_record(train(resume_from_checkpoint="latest", **options))
    assert record["weights_sha256"] == weights_digest(unbroken)
    assert [run["last_step"] for run in record["runs"]] == [int(saved.name.split("-")[1]), 12]


def test_running_out_of_memory_costs_no_step(train, tmp_path, monkeypatch):
    compute_loss = Trainer.compute_loss
    monkeypatch.setattr(
        Trainer, "compute_loss", lambda own, *batch: compute_loss(own, *batch) if own.step < 3 else torch.empty(2**60)
    )
    with pytest.raises(RuntimeError):
        train()
    assert [path.name for path in list_checkpoints(tmp_path / "run")] == ["checkpoint-3"]


@pytest.mark.parametrize("error", [OSError(errno.ENOSPC, "No space left"), SafetensorError("I/O error: No space left")])
def test_a_full_disk_is_named_with_the_last_checkpoint(train, tmp_path, monkeypatch, error):
    def fail(*_):
        raise error

    train(max_train_steps=2)
    monkeypatch.setattr(torch, "save", fail)
    with pytest.raises(OSError, match=r"Cannot write .*checkpoint-4: .*No space left") as failure:
        train(resume_from_checkpoint="latest")
    assert "checkpoint-2 with --resume" in failure.value.__notes__[0]
    assert not list((tmp_path / "run").glob(".partial*"))


@pytest.mark.parametrize("name", ["training_state.pt", "unet/diffusion_pytorch_model.safetensors"])
@pytest.mark.parametrize("is_missing", [False, True])
def test_a_damaged_checkpoint_is_named(train, name, is_missing):
    path = train(max_train_steps=1) / "checkpoint-1" / name
    path.unlink() if is_missing else path.write_bytes(path.read_bytes()[:999])
    with pytest.raises(ValueError, match=f"{path.name} is damaged or missing"):
        train(resume_from_checkpoint="latest")


@pytest.mark.skipif(sys.platform != "linux", reason="needs names of any bytes")
def test_names_that_are_not_utf8_are_escaped(train, pairs_folder, tmp_path):
    pairs = shutil.copytree(pairs_folder, tmp_path / os.fsdecode(b"caf\xe9"))
    for side in ("LQ", "GT"):
        (pairs / side / "0.png").rename(pairs / side / os.fsdecode(b"\xe9.png"))
    run = train(train_data_dir=pairs, validation_data_dir=pairs)
    assert read_record(run)["data"][0]["name"] == "caf\\xe9"
    assert FoDRestorationPipeline.from_pretrained(run).unet


@pytest.mark.parametrize(
    "options",
    [
        {"num_train_timesteps": "1e10"},
        {"resolution": 100_000},
        {"train_batch_size": "1e9"},
        {"train_batch_size": 4096, "resolution": 4096},
    ],
)
def test_an_absurd_size_is_refused_with_its_limit(train, options):
    with pytest.raises(ValueError, match=f"--{next(iter(options))} .*(from 1 to|limit of)"):
        train(**options)


def test_the_advice_on_a_large_image_works(train):
    with pytest.raises(ValueError, match="--max-megapixels"):
        train(**{"max-megapixels": 0.001})
    assert train(**{"max-megapixels": 0.002}).exists()


def test_auto_precision_asks_the_device_that_accelerate_uses(train, monkeypatch):
    asked = []
    monkeypatch.setenv("ACCELERATE_USE_CPU", "true")
    monkeypatch.setattr(torch.backends.mps, "is_available", lambda: True)
    monkeypatch.setattr(launching, "fast_dtype", lambda device: asked.append(device.type) or torch.float32)
    monkeypatch.setattr(Trainer, "train", lambda _: None)
    train(mixed_precision="auto")
    assert asked == ["cpu"]


def test_repeating_a_finished_run_touches_nothing(train, pairs_folder, tmp_path, caplog):
    folder = train(resume_from_checkpoint="latest")
    (folder / "README.md").write_text("My own words")
    before = {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}
    train(resume_from_checkpoint="latest", train_data_dir=write_pairs(tmp_path / "other", count=2))
    assert "has finished, so nothing was trained" in caplog.text
    assert {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()} == before


def test_going_on_with_other_data_is_recorded_and_an_edited_card_is_kept(train, tmp_path):
    folder = train(max_train_steps=2)
    train(max_train_steps=3, resume_from_checkpoint="latest")
    (folder / "README.md").write_text("My own words")
    train(resume_from_checkpoint="latest", train_data_dir=write_pairs(tmp_path / "other", count=2))
    record = read_record(folder)
    assert [[item["images"] for item in run["data"]] for run in record["runs"]] == [[5], [5], [2]]
    assert "(5 images); then other (2 images)" in (folder / "README.md").read_text("utf-8")
    assert [path.read_text() for path in folder.glob("README.earlier*")] == ["My own words"]


@pytest.mark.skipif(sys.platform == "win32", reason="Windows has no SIGHUP")
def test_a_closed_terminal_saves_a_checkpoint(train, tmp_path, monkeypatch):
    compute_loss = Trainer.compute_loss
    monkeypatch.setattr(
        Trainer, "compute_loss", lambda *given: signal.raise_signal(signal.SIGHUP) or compute_loss(*given)
    )
    usual = signal.signal(signal.SIGHUP, lambda *_: None)
    with pytest.raises(TrainingInterrupted):
        train()
    signal.signal(signal.SIGHUP, usual)
    assert (tmp_path / "run" / "checkpoint-1").is_dir()


def test_a_part_that_rests_keeps_its_average(fresh_accelerate, pairs_folder, tmp_path):
    recipe = tmp_path / "recipe.yaml"
    recipe.write_text("stages: [{max_train_steps: 20}, {max_train_steps: 3, train_only: refiner}]")
    flags = {"config": recipe, "model_preset": "fast_tiny", "refiner_preset": "fast_tiny", "max_train_steps": None}
    make_trainer(tmp_path / "run", train_data_dir=pairs_folder, **flags).train()
    before, after = (checkpoints.read_state(tmp_path / "run" / f"checkpoint-{step}") for step in (20, 23))
    assert not torch.equal(before["network"]["conv_in.weight"], before["averaged"]["conv_in.weight"])
    assert torch.equal(before["averaged"]["conv_in.weight"], after["averaged"]["conv_in.weight"])
