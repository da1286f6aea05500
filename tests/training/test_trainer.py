import json
import shutil
from pathlib import Path

import numpy as np
import pytest
import torch
from diffusers import DDPMPipeline
from support.samples import noise_image, save_image, training_flags
from support.states import assert_same_checkpoint
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

from diffusers_fod import FoDRestorationPipeline
from diffusers_fod.data import find_pairs
from diffusers_fod.evaluation import evaluate
from diffusers_fod.training import Trainer, parse_recipe
from diffusers_fod.training.run import checkpoints


@pytest.mark.parametrize("optimizer", ["adamw", "muon"])
def test_training_learns_to_restore(train, pairs_folder, optimizer):
    pairs = find_pairs(pairs_folder)
    pipe = FoDRestorationPipeline.from_pretrained(train(max_train_steps=60, learning_rate=5e-3, optimizer=optimizer))
    assert evaluate(pairs, pipe)["mean"]["psnr"] > evaluate(pairs)["mean"]["psnr"] + 6


@pytest.mark.parametrize(
    "options",
    [
        {"backbone": "unet_attention", "loss": "l2", "mixed_precision": "bf16", "own_estimate_probability": 0.5},
        {"backbone": "vit", "gradient_checkpointing": True, "prediction_type": "displacement"},
        {"loss": "mle", "gradient_accumulation_steps": 2, "max_grad_norm": 0.1, "save_dtype": "float16"},
        {"sigma_schedule": "none", "grayscale": True, "use_ema": False, "resolution": 50},
        {"optimizer": "muon", "backbone": "vit", "detail_loss_weight": 1},
        {"optimizer": "muon", "backbone": "unet_attention"},
        {"model_preset": "fast_tiny", "loss": "psnr", "gradient_checkpointing": True, "grayscale": True},
        {"model_preset": "fast_tiny", "tone_curve": True, "loss": "rmse", "mixed_precision": "bf16", "resolution": 50},
    ],
    ids=lambda options: "-".join(map(str, options.values())),
)
def test_every_variant_trains_resumes_and_loads(train, options):
    train(max_train_steps=2, **options)
    pipe = FoDRestorationPipeline.from_pretrained(train(resume_from_checkpoint="latest", **options))
    image = noise_image(channels=1)
    assert pipe.unet.dtype == torch.float32
    assert np.abs(pipe(image, output_type="np").images[0] - image / 255).mean() > 1e-5


@pytest.mark.essential
def test_muon_moves_every_weight_and_resumes_exactly(train, pairs_folder):
    options = {"optimizer": "muon", "background_dir": pairs_folder / "GT", "checkpointing_steps": 3, "use_ema": False}
    whole = train("whole", max_train_steps=6, **options)
    resumed = train("resumed", max_train_steps=6, resume_from_checkpoint=whole / "checkpoint-3", **options)
    assert_same_checkpoint(whole / "checkpoint-6", resumed / "checkpoint-6")
    early, late = (checkpoints.read_state(whole / f"checkpoint-{step}")["network"] for step in (3, 6))
    assert [name for name in early if torch.equal(early[name], late[name])] == []
    with pytest.raises(ValueError, match="optimizer was muon, now adamw"):
        train("whole", max_train_steps=7, resume_from_checkpoint="latest")


@pytest.mark.essential
def test_clean_images_alone_train_inpainting_and_generation(train, pairs_folder):
    clean = pairs_folder / "GT"
    inpaint = train("inpaint", train_data_dir=clean, validation_data_dir=clean, degradation="mask")
    assert FoDRestorationPipeline.from_pretrained(inpaint).config.mask_fill == 128 / 255
    generate = train(
        "generate", train_data_dir=None, dataset_name=clean, streaming=True, unconditional=True, report_to="tensorboard"
    )
    assert DDPMPipeline.from_pretrained(generate)(num_inference_steps=2).images[0].size == (16, 16)


def test_fine_tuning_starts_from_a_bundled_model_and_its_defaults(train):
    base = FoDRestorationPipeline.from_pretrained("derain")
    folder = train(pretrained_model_name_or_path="derain", model_preset=None, max_train_steps=1, learning_rate=1e-5)
    tuned = FoDRestorationPipeline.from_pretrained(folder)
    assert 0 < (tuned.unet.conv_in.weight - base.unet.conv_in.weight).abs().max() < 2e-5
    assert tuned.scheduler.config.prediction_type == base.scheduler.config.prediction_type != "residual"
    assert json.loads((folder / "unet" / "config.json").read_text())["_name_or_path"] == "derain"


def test_validation_and_checkpointing_activations_change_nothing(train, pairs_folder):
    watching = {
        "validation_data_dir": pairs_folder,
        "validation_steps": 2,
        "report_to": "tensorboard",
        "logging_steps": 1,
    }
    watched = train("watched", gradient_checkpointing=True, **watching)
    assert_same_checkpoint(watched / "checkpoint-4", train("plain") / "checkpoint-4")
    events = EventAccumulator(str(watched / "logs" / "fod")).Reload()
    assert [event.step for event in events.Scalars("train/loss")] == [1, 2, 3, 4]
    assert [event.step for event in events.Scalars("validation/psnr_y")] == [2, 4]
    assert events.Images("validation/images_0")[0].width == 3 * 40 + 2 * 4


def test_the_saved_weights_are_the_moving_average(train):
    folder = train(checkpointing_steps=1, ema_max_decay=0.25)
    before, after = (FoDRestorationPipeline.from_pretrained(path).unet for path in (folder / "checkpoint-3", folder))
    live = checkpoints.read_state(folder / "checkpoint-4")["network"]["conv_out.weight"]
    torch.testing.assert_close(after.conv_out.weight, 0.25 * before.conv_out.weight + 0.75 * live)


def test_accumulation_counts_optimiser_steps(train):
    checkpoint = train(gradient_accumulation_steps=3, lr_scheduler="linear", lr_end=0) / "checkpoint-4"
    optimizer = checkpoints.read_state(checkpoint)["optimizer"]
    assert (optimizer["state"][0]["step"], optimizer["param_groups"][0]["lr"]) == (4, pytest.approx(1e-3 / 4))
    assert checkpoints.read_progress(checkpoint)["samples_seen"] == 24


def test_a_checkpoint_is_pruned_only_after_the_next_is_whole(train, tmp_path, monkeypatch):
    save = torch.save

    def fill_the_disk_at_step_3(state, path):
        if state["optimizer"]["state"][0]["step"] == 3:
            raise OSError("No space left on device")
        save(state, path)

    monkeypatch.setattr(torch, "save", fill_the_disk_at_step_3)
    with pytest.raises(OSError, match="No space"):
        train(checkpointing_steps=1, checkpoints_total_limit=1)
    assert [path.name for path in (tmp_path / "run").iterdir() if path.suffix != ".lock"] == ["checkpoint-2"]


def test_a_diverging_run_stops_with_its_last_checkpoint_intact(train, tmp_path):
    train(max_train_steps=2)
    with pytest.raises(FloatingPointError, match=r"not finite.*checkpoint-2, is intact"):
        train(resume_from_checkpoint="latest", learning_rate=1e30, max_train_steps=50, checkpoints_total_limit=1)
    weights = checkpoints.read_state(tmp_path / "run" / "checkpoint-2")["network"]
    assert all(weight.abs().max() < 10 for weight in weights.values())


@pytest.mark.parametrize(
    "change",
    [{"theta_schedule": "linear"}, {"prediction_type": "sample"}, {"model_preset": "small"}, {"backbone": "vit"}],
)
def test_resuming_with_another_schedule_or_network_is_refused(train, change):
    train(max_train_steps=1)
    with pytest.raises(ValueError, match="another network, schedule or optimiser"):
        train(resume_from_checkpoint="latest", **change)


def test_a_used_folder_is_replaced_only_on_request(train):
    folder = train(checkpointing_steps=2)
    (folder / "notes.txt").write_text("mine")
    for options in ({}, {"resume_from_checkpoint": "checkpoint-2"}):
        with pytest.raises(ValueError, match=r"already holds .*checkpoint-4"):
            train(**options)
    train(overwrite_output_dir=True, max_train_steps=1)
    assert [path.name for path in checkpoints.list_checkpoints(folder)] == ["checkpoint-1"]
    assert (folder / "notes.txt").read_text() == "mine"


def test_a_checkpoint_from_a_later_release_is_refused(train):
    description = train(max_train_steps=1) / "checkpoint-1" / "checkpoint.json"
    description.write_text(json.dumps(json.loads(description.read_text()) | {"format_version": 99}))
    with pytest.raises(ValueError, match="format version 99"):
        train(resume_from_checkpoint="latest")


@pytest.mark.essential
def test_a_format_1_checkpoint_loads_and_resumes(train, tmp_path):
    """The fixture was written once and is never regenerated: it stands for users' files."""
    fixture = Path(__file__).parent / "format_1" / "checkpoint-2"
    assert FoDRestorationPipeline.from_pretrained(fixture)(noise_image()).images[0].size == (32, 24)
    shutil.copytree(fixture, tmp_path / "run" / "checkpoint-2")
    state = checkpoints.read_state(train(resume_from_checkpoint="latest", max_train_steps=3) / "checkpoint-3")
    assert state["optimizer"]["state"][0]["step"] == 3
    torch.testing.assert_close(state["network"], checkpoints.read_state(fixture)["network"], rtol=0, atol=2e-3)


def test_bad_data_stops_the_run_before_it_writes_anything(train, pairs_folder, tmp_path):
    shutil.copytree(pairs_folder, tmp_path / "data")
    (tmp_path / "data" / "GT" / "3.png").unlink()
    with pytest.raises(ValueError, match=r"3\.png: no clean image"):
        train(train_data_dir=tmp_path / "data")
    assert not (tmp_path / "run").exists()


def test_a_tone_curve_learns_the_exposure_of_whole_photos_from_small_crops(train, pairs_folder):
    options = {"model_preset": "fast_tiny", "tone_curve": True, "resolution": 8, "optimizer": "muon"}
    folder = train(max_train_steps=40, learning_rate=5e-3, use_ema=False, **options)
    pipe, pairs = FoDRestorationPipeline.from_pretrained(folder), find_pairs(pairs_folder)
    pipe.unet.conv_out.weight.data.zero_()
    assert evaluate(pairs, pipe, num_inference_steps=1)["mean"]["psnr"] > evaluate(pairs)["mean"]["psnr"] + 6
    frozen = train(
        "frozen", pretrained_model_name_or_path=folder, model_preset=None, tone_loss_weight=0, adam_weight_decay=1
    )
    tuned = FoDRestorationPipeline.from_pretrained(frozen).unet
    torch.testing.assert_close(tuned.tone.state_dict(), pipe.unet.tone.state_dict(), rtol=0, atol=0)


@pytest.mark.parametrize("flags", ["clean --degradation jpeg", "clean --unconditional", "pairs"])
def test_a_test_split_is_never_trained_on(tmp_path, flags):
    for name in (
        "clean/train",
        "clean/test",
        *(f"pairs/{side}/{split}" for side in ("LQ", "GT") for split in ("train", "val")),
    ):
        save_image(tmp_path / name / "a.png")
    folder, *others = flags.split()
    data = (
        ["--train_data_dir", tmp_path / folder]
        if others
        else ["--train_lq_dir", tmp_path / "pairs/LQ", "--train_gt_dir", tmp_path / "pairs/GT"]
    )
    with pytest.raises(ValueError, match="held-out ones"):
        Trainer(parse_recipe([*training_flags(tmp_path / "run"), *map(str, data), *others]))
