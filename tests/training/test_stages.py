import itertools
import shutil

import pytest
from support.states import assert_same_checkpoint

from diffusers_fod.training import Trainer, parse_recipe
from diffusers_fod.training.run import checkpoints


@pytest.mark.essential
def test_the_same_command_continues_exactly_from_any_stage(staged_recipe, tmp_path):
    def run(folder):
        Trainer(parse_recipe([*staged_recipe, f"--output_dir={folder}"])).train()

    run(whole := tmp_path / "whole")
    saved = checkpoints.list_checkpoints(whole)
    seen = [0] + [checkpoints.read_progress(path)["samples_seen"] for path in saved]
    assert [after - before for before, after in itertools.pairwise(seen)] == [4, 4, 2, 2, 4, 4]
    assert [checkpoints.read_state(path)["optimizer"]["param_groups"][0]["lr"] for path in saved] == [1e-3, 5e-4] * 3
    for step in (1, 2, 5):
        shutil.copytree(saved[step - 1], tmp_path / f"from-{step}" / saved[step - 1].name)
        run(tmp_path / f"from-{step}")
        assert_same_checkpoint(tmp_path / f"from-{step}" / "checkpoint-6", saved[-1])
    card = (whole / "README.md").read_text()
    assert "| stage 2: resolution | 24 |" in card
    assert str(tmp_path.parent) not in card


def test_the_last_stage_is_checked_before_the_first_starts(staged_recipe, tmp_path):
    with pytest.raises(ValueError, match="fewer than the 9 asked for"):
        Trainer(parse_recipe([*staged_recipe, "--feature_layers=9", f"--output_dir={tmp_path / 'run'}"]))
    assert not (tmp_path / "run").exists()


@pytest.mark.parametrize("optimizer", ["adamw", "muon"])
def test_each_stage_has_its_own_weight_decay(optimizer, train, tmp_path):
    def last_weights(name, decay):
        (tmp_path / "decay.yaml").write_text(f"stages: [{{}}, {{adam_weight_decay: {decay}}}]")
        options = {"model_preset": "fast_tiny", "max_train_steps": 1, "learning_rate": 1e-3, "lr_warmup_steps": 0}
        folder = train(name, config=tmp_path / "decay.yaml", optimizer=optimizer, **options)
        return checkpoints.read_state(folder / "checkpoint-2")["network"]

    plain, decayed = last_weights("plain", 0), last_weights("decayed", 250)
    for name in ("conv_in.weight", "mid_block.resnets.0.conv1.weight"):
        assert decayed[name].norm() / plain[name].norm() == pytest.approx(0.75, abs=0.01)


def test_resuming_names_only_what_changed_inside_a_stage(train, tmp_path, caplog):
    def run(steps, weight):
        sources = f"[{{weight: 1}}, {{weight: {weight}}}]"
        text = f"stages: [{{max_train_steps: 1}}, {{max_train_steps: {steps}, sources: {sources}}}]"
        (tmp_path / "changed.yaml").write_text(text)
        train(config=tmp_path / "changed.yaml", model_preset="fast_tiny", max_train_steps=None)

    run(1, 2)
    run(2, 3)
    changes = "in stage 2, max_train_steps was 1, now 2; in stage 2, in source 2, weight was 2.0, now 3.0"
    assert f"Resuming with changed settings: {changes}." in caplog.messages
