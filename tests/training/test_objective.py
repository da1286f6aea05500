import math

import pytest
import torch

from diffusers_fod import FoDScheduler
from diffusers_fod.training import TrainingArguments
from diffusers_fod.training.objective import fod_loss
from diffusers_fod.training.optimizers import learning_rate_at

CLEAN = torch.zeros(2000, 1, 2, 2)
SOURCE = CLEAN + 1


class Oracle:
    """Estimates μ with a known error, and keeps what it was shown."""

    def __init__(self, scheduler, error=0.0):
        self.config = {"block_out_channels": [1]}
        self.scheduler, self.error = scheduler, error

    def __call__(self, inputs, times, return_dict):
        self.state, source = inputs.chunk(2, dim=1)
        self.times = times
        return (self.scheduler.get_training_target(source * 0 + self.error, source, self.state),)


def loss_of(oracle, **options):
    torch.manual_seed(0)
    return float(fod_loss(oracle, oracle.scheduler, SOURCE, CLEAN, TrainingArguments(**options)))


@pytest.mark.parametrize("prediction_type", ["residual", "sample", "displacement"])
def test_l1_and_l2_measure_the_error_of_the_estimate(prediction_type):
    oracle = Oracle(FoDScheduler(prediction_type=prediction_type), error=0.5)
    assert (loss_of(oracle), loss_of(oracle, loss="l2")) == pytest.approx((0.5, 0.25))
    assert set(oracle.times.tolist()) == set(range(100))


def test_the_likelihood_loss_compares_the_mode_with_the_mean():
    oracle = Oracle(FoDScheduler(sigma_schedule="const"))
    loss = loss_of(oracle, loss="mle", first_step_probability=1)
    log_mean, log_std = oracle.scheduler.process.exact_factor(0, 1)
    mode, mean = math.exp(log_mean - log_std**2), math.exp(log_mean + log_std**2 / 2)
    assert loss == pytest.approx((mode - mean) ** 2, rel=1e-3)


@pytest.mark.parametrize(("probability", "target"), [(0, 0), (1, 0.5)])
def test_states_can_be_built_on_the_networks_own_estimate(probability, target):
    oracle = Oracle(FoDScheduler(), error=0.5)
    loss_of(oracle, own_estimate_probability=probability)
    assert float(oracle.state[oracle.times == 99].mean()) == pytest.approx(target, abs=0.01)


def test_the_learning_rate_warms_up_and_decays_to_its_end():
    options = TrainingArguments(max_train_steps=110, lr_warmup_steps=10, learning_rate=1.0, lr_end=0.2)
    assert [learning_rate_at(step, options) for step in (0, 9, 60, 110)] == pytest.approx([0.1, 1, 0.6, 0.2])


def test_the_detail_loss_prefers_misplaced_texture_to_blur_after_the_first_step():
    texture = torch.tensor([0.5, -0.5]).repeat(64, 1, 16, 8)

    def added_loss(estimate, **options):
        oracle, losses = Oracle(FoDScheduler(), error=estimate), []
        for weight in (0, 1):
            torch.manual_seed(0)
            arguments = TrainingArguments(detail_loss_weight=weight, **options)
            losses.append(float(fod_loss(oracle, oracle.scheduler, texture + 1, texture, arguments)))
        return losses[1] - losses[0]

    assert added_loss(0.0) > 0.05
    assert added_loss(texture.roll(1, 3)) == pytest.approx(0, abs=1e-5)
    assert added_loss(0.0, first_step_probability=1) == 0
