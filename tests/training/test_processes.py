"""The training script in real processes: killed, interrupted and distributed."""

import os
import signal
import subprocess
import sys
import time

import pytest
import torch
from support.launching import launch_on_two_machines, launch_two
from support.samples import ROOT, TRAIN_SCRIPT, run_python, training_flags
from support.states import assert_same_checkpoint

from diffusers_fod import FoDRestorationPipeline
from diffusers_fod.data import find_pairs
from diffusers_fod.evaluation import evaluate
from diffusers_fod.training.run import checkpoints

pytestmark = pytest.mark.skipif(os.name != "posix", reason="sends POSIX signals")
ONE_THREAD = {"OMP_NUM_THREADS": "1"}


def stop_when(condition, flags, signal_number, script=TRAIN_SCRIPT):
    process = subprocess.Popen(
        [sys.executable, script, *flags],
        env=os.environ | ONE_THREAD,
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
    )
    try:
        deadline = time.monotonic() + 200
        while not condition():
            assert process.poll() is None, process.stderr.read()
            assert time.monotonic() < deadline
            time.sleep(0.001)
        os.killpg(process.pid, signal_number)  # The whole group, workers included, as a terminal does.
        return process.communicate(timeout=100)[1], process.returncode
    finally:
        if process.poll() is None:
            os.killpg(process.pid, signal.SIGKILL)


def test_a_run_that_is_killed_and_interrupted_ends_bit_identical(pairs_folder, tmp_path):
    options = {"train_data_dir": pairs_folder, "max_train_steps": 80, "checkpointing_steps": 7}
    options |= {"degradation": "rain", "degradation_probability": 0.5, "own_estimate_probability": 0.5}
    launcher = ["-m", "accelerate.commands.launch"]
    run_python(*launcher, TRAIN_SCRIPT, *training_flags(tmp_path / "whole", **options), env=ONE_THREAD)

    folder = tmp_path / "broken"
    options |= {"resume_from_checkpoint": "latest", "dataloader_num_workers": 2, "checkpoints_total_limit": 1}
    flags = training_flags(folder, **options)

    def saved_step():
        return max((int(path.name.split("-")[1]) for path in checkpoints.list_checkpoints(folder)), default=0)

    stop_when(lambda: saved_step() and any(folder.glob(".partial-*")), flags, signal.SIGKILL)
    for number in (signal.SIGINT, signal.SIGTERM):
        before = saved_step()
        errors, status = stop_when(lambda before=before: saved_step() > before, flags, number)
        assert (status, "Traceback" in errors) == (128 + number, False), errors
        assert f"Stopped and saved at step {saved_step()}." in errors
    run_python(TRAIN_SCRIPT, *flags, env=ONE_THREAD)
    assert_same_checkpoint(folder / "checkpoint-80", tmp_path / "whole" / "checkpoint-80")
    assert not any(folder.glob(".partial-*"))


def test_two_ranks_see_different_data_and_noise_and_end_equal(pairs_folder, tmp_path):
    options = {"gradient_accumulation_steps": 2, "lr_scheduler": "linear", "lr_end": 0, "validation_steps": 2}
    flags = training_flags(tmp_path, train_data_dir=pairs_folder, validation_data_dir=pairs_folder, **options)
    printed = launch_two(ROOT / "tests" / "support" / "record_rank.py", *flags).stdout
    whole = evaluate(find_pairs(pairs_folder), FoDRestorationPipeline.from_pretrained(tmp_path))
    assert f"step 4: psnr {whole['mean']['psnr']:.4g}," in printed
    first, second = (torch.load(tmp_path / f"rank-{rank}.pt") for rank in (0, 1))
    assert (len(first["calls"]), first["validated"], second["validated"]) == (8, 2 * 2 * 3, 2 * 2 * 2)
    for (inputs, times), (other_inputs, other_times) in zip(first["calls"], second["calls"], strict=True):
        assert not torch.equal(inputs[:, 3:], other_inputs[:, 3:])
        assert not torch.equal(times, other_times)
    torch.testing.assert_close(first["weights"], second["weights"], rtol=0, atol=0)
    assert first["weights"]["conv_out.weight"].any()
    rate = checkpoints.read_state(tmp_path / "checkpoint-4")["optimizer"]["param_groups"][0]["lr"]
    assert rate == pytest.approx(1e-3 / 4)


def test_ctrl_c_while_spawned_workers_start_is_like_any_other(pairs_folder, tmp_path, monkeypatch):
    monkeypatch.setenv("WORKER_IS_STARTING", str(tmp_path / "starting"))
    flags = training_flags(tmp_path / "run", train_data_dir=pairs_folder, dataloader_num_workers=1)
    script = ROOT / "tests" / "support" / "spawn_workers.py"
    errors, status = stop_when((tmp_path / "starting").exists, flags, signal.SIGINT, script)
    assert (status, "Traceback" in errors) == (130, False), errors
    assert "Stopped and saved at step 1." in errors


def test_two_ranks_train_stages_with_a_tone_curve_a_refiner_and_a_feature_loss(staged_recipe, tmp_path):
    launch_two(ROOT / "tests" / "support" / "record_rank.py", *staged_recipe, f"--output_dir={tmp_path / 'run'}")
    first, second = (torch.load(tmp_path / "run" / f"rank-{rank}.pt")["weights"] for rank in (0, 1))
    torch.testing.assert_close(first, second, rtol=0, atol=0)
    assert first["tone.curve_proj_out.weight"].any()
    assert first["later_steps.conv_out.weight"].any()


def test_two_machines_train_what_two_processes_of_one_do(pairs_folder, tmp_path):
    options = {"train_data_dir": pairs_folder, "validation_data_dir": pairs_folder}
    options |= {"choose_sampling": True, "num_inference_steps": None}
    launch_on_two_machines(TRAIN_SCRIPT, *training_flags(tmp_path / "two", **options))
    launch_two(TRAIN_SCRIPT, *training_flags(tmp_path / "one", **options))
    assert_same_checkpoint(tmp_path / "one" / "checkpoint-4", tmp_path / "two" / "checkpoint-4")
    assert "| processes | 2 |" in (tmp_path / "two" / "README.md").read_text()
