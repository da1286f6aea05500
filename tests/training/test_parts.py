"""A network's optional parts in training, fine-tuning and resuming."""

import json

import pytest
import torch
from support.samples import fast_pipeline, refined_pipeline, tiny_pipeline

from diffusers_fod import FoDRestorationPipeline

FAST = {"model_preset": "fast_tiny", "optimizer": "muon", "adam_weight_decay": 1, "use_ema": False}


def network(folder):
    return FoDRestorationPipeline.from_pretrained(folder).unet


def moved(before, after):
    """Which of the first step's layers, the refiner's and the time embedding differ."""
    old, new = before.state_dict(), after.state_dict()
    parts = (name.split(".")[0] for name in old if not torch.equal(old[name], new[name]))
    return {part if part in ("later_steps", "time_embedding", "tone") else "first" for part in parts}


@pytest.fixture
def tune(train, tmp_path):
    def run(pipe, **options):
        pipe.save_pretrained(tmp_path / "base")
        base = {"pretrained_model_name_or_path": tmp_path / "base", "model_preset": None}
        return network(train(**FAST | base | options))

    return run


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({"train_only": "refiner"}, {"later_steps", "time_embedding"}),
        ({"train_only": "tone"}, {"tone"}),
        ({"first_step_probability": 1}, {"first", "tone"}),
        ({}, {"first", "tone", "later_steps", "time_embedding"}),
    ],
)
def test_only_the_parts_that_are_trained_move(tune, options, expected):
    pipe = refined_pipeline(tone=True)
    assert moved(pipe.unet, tune(pipe, **options)) == expected


def test_fine_tuning_adds_gates_a_tone_curve_and_a_refiner(tune):
    tuned = tune(
        fast_pipeline(tone=False), gated=True, tone_curve=True, refiner_preset="fast_tiny", theta_schedule="const"
    )
    assert tuned.later_steps.conv_out.weight.any()
    assert tuned.tone.curve_proj_out.weight.any()
    assert tuned.up_blocks[0].gate.weight.any()


@pytest.mark.parametrize(
    ("built", "options", "lost"),
    [
        ({}, {"theta_schedule": "cosine"}, "refiner"),
        ({"tone": True}, {"prediction_type": "residual"}, "tone_channels"),
        ({"holes": True}, {}, "hole_level"),
    ],
)
def test_a_part_that_does_not_suit_the_run_is_dropped_with_a_warning(tune, caplog, built, options, lost):
    assert not tune(refined_pipeline(**built), **options).config[lost]
    assert "Training without a" in caplog.text


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"train_only": "refiner"}, "--refiner_preset"),
        ({"smooth_fill": True, "prediction_type": "sample"}, "smooth fill needs --prediction_type displacement"),
        ({"model_preset": "tiny", "gated": True}, "`gated` needs one of the `fast` presets"),
    ],
)
def test_what_cannot_work_is_refused(train, options, message):
    with pytest.raises(ValueError, match=message):
        train(**FAST | options)


def test_a_run_resumes_after_the_model_that_it_began_from_was_replaced(tune):
    tune(tiny_pipeline(), checkpointing_steps=4)
    resumed = tune(refined_pipeline(), max_train_steps=5, resume_from_checkpoint="latest")
    assert type(resumed).__name__ == "UNet2DModel"


def test_a_checkpoint_from_before_these_parts_resumes_without_them(train):
    options = FAST | {"theta_schedule": "const", "prediction_type": "displacement", "resume_from_checkpoint": "latest"}
    path = train(**options) / "checkpoint-4" / "unet" / "config.json"
    config = json.loads(path.read_text("utf-8"))
    for key in ("activation", "gated", "hole_level", "refiner"):
        del config[key]
    path.write_text(json.dumps(config), "utf-8")
    with pytest.raises(ValueError, match="gated was False, now True"):
        train(**options, max_train_steps=5, gated=True)
    assert network(train(**options, max_train_steps=5, refiner_preset="fast_tiny")).later_steps is None
