"""Preconditioning, the learned variance, and drawing from it."""

import pytest
import torch
from support.samples import seeded

from diffusers_fod import FoDScheduler

COUNT, SPREAD = 4000, 0.5


@pytest.mark.parametrize("t", [0, 1, 10, 50, 90])
def test_preconditioned_inputs_and_targets_have_unit_size(t):
    scheduler = FoDScheduler(prediction_type="preconditioned", sigma_data=0.03)
    source = torch.rand(1, 1, 500, 500, generator=seeded(), dtype=torch.float64)
    clean = source + 0.03 * torch.randn(source.shape, generator=seeded(1), dtype=torch.float64)
    state = scheduler.add_noise(clean, source, t, generator=seeded(2))
    target = scheduler.get_training_target(clean, source, state, t)
    assert float(scheduler.scale_model_input(state, t).sinh().std()) == pytest.approx(min(t, 1), abs=0.02)
    assert float(target.std()) == pytest.approx(1, abs=0.05)
    assert float((target * (state - source)).mean()) == pytest.approx(0, abs=2e-3)  # The linear guess is the best.
    torch.testing.assert_close(scheduler.predict_original_sample(target, source, state, t), clean)


def exact_posterior(scheduler, state, t):
    """The mean and log-variance of μ, for x_0 = 0 and a normal μ, by summing over the process's ε."""
    if t == 0:
        return torch.zeros_like(state), torch.full_like(state, SPREAD**2).log()
    epsilon = torch.linspace(-6, 6, 1200, dtype=torch.float64)
    share = 1 - torch.exp(scheduler.process.log_mean[t] + scheduler.process.log_std[t] * epsilon)
    mu = state[..., None] / share
    weights = torch.softmax(-(epsilon**2 + (mu / SPREAD) ** 2) / 2 - share.abs().log(), dim=-1)
    mean = (weights * mu).sum(-1)
    return mean, ((weights * (mu - mean[..., None]) ** 2).sum(-1) + 1e-20).log()


@pytest.mark.parametrize("prediction_type", ["sample", "preconditioned"])
@pytest.mark.parametrize(("posterior_scale", "spread"), [(0, 0), (1, SPREAD)])
def test_only_a_drawn_mu_reaches_the_posterior_of_an_exact_denoiser(prediction_type, posterior_scale, spread):
    scheduler = FoDScheduler(
        prediction_type=prediction_type, sigma_data=SPREAD, variance_type="learned", posterior_scale=posterior_scale
    )
    scheduler.set_timesteps(10)
    source = state = torch.zeros(1, 1, 1, COUNT, dtype=torch.float64)
    generator = seeded()
    for t in scheduler.timesteps:
        mean, log_variance = exact_posterior(scheduler, state, int(t))
        output = torch.cat([scheduler.get_training_target(mean, source, state, t), log_variance], dim=1)
        state = scheduler.step(output, t, state, generator).prev_sample
    assert (float(state.mean()), float(state.std())) == pytest.approx((0, spread), abs=0.03)


@pytest.mark.parametrize("sampler", ["em", "mc", "nmc"])
def test_at_a_posterior_scale_of_zero_a_step_is_the_papers(sampler):
    sample, output = torch.randn(2, 1, 3, 8, 8, generator=seeded())
    states = []
    for variance_type, channels in ((None, output), ("learned", torch.cat([output, sample], dim=1))):
        scheduler = FoDScheduler(sampler=sampler, variance_type=variance_type)
        scheduler.set_timesteps(4)
        states.append(scheduler.step(channels, 0, sample, seeded(1)).prev_sample)
    assert torch.equal(*states)


@pytest.mark.parametrize(
    ("config", "named"),
    [
        ({"posterior_scale": 1}, "variance_type"),
        ({"variance_type": "learned_range"}, "variance_type"),
        ({"sigma_data": 0}, "sigma_data"),
        ({"prediction_type": "preconditioned", "sigma_schedule": "none"}, "sigma_schedule"),
    ],
)
def test_a_setting_that_cannot_work_is_named(config, named):
    with pytest.raises(ValueError, match=named):
        FoDScheduler(**config)
