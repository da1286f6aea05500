import pytest

from diffusers_fod.training.run import checkpoints
from diffusers_fod.training.run.monitoring import DivergenceDetector
from diffusers_fod.training.state import TrainingState


@pytest.mark.parametrize(
    ("losses", "has_exploded"),
    [
        ([1] * 20 + [101] * 20, True),
        ([1] * 20 + [99] * 50, False),
        ([1] * 20 + [1e6] * 19 + [1] + [1e6] * 19, False),
        ([1] + [1e-4] * 19 + [1] * 50, False),
        ([0] * 20 + [1] * 50, False),
        ([-30] * 50, False),
    ],
)
def test_only_a_lasting_rise_is_an_explosion(losses, has_exploded):
    watch = DivergenceDetector()
    for loss in losses:
        watch.add(loss)
    assert watch.has_exploded == has_exploded


@pytest.fixture
def ruin_at_step_25(monkeypatch):
    update = TrainingState.update

    def update_and_ruin(state, *arguments):
        update(state, *arguments)
        if state.step == 25:
            state.network.conv_out.bias.data.fill_(1e4)

    monkeypatch.setattr(TrainingState, "update", update_and_ruin)


def test_a_finite_explosion_stops_the_run_and_spares_the_last_good_checkpoint(train, tmp_path, ruin_at_step_25):
    with pytest.raises(FloatingPointError, match=r"over 100 times.*checkpoint-20, is intact"):
        train(max_train_steps=80, checkpointing_steps=10, checkpoints_total_limit=1)
    weights = checkpoints.read_state(tmp_path / "run" / "checkpoint-20")["network"]
    assert all(weight.abs().max() < 10 for weight in weights.values())


def test_a_loss_of_the_users_own_may_grow(train, ruin_at_step_25):
    assert (train(max_train_steps=60, loss="torch.nn.functional:l1_loss") / "model_index.json").exists()
