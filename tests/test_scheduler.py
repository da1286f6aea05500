import math

import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from support.samples import seeded

from diffusers_fod import FoDScheduler
from diffusers_fod.utils.choices import PREDICTION_TYPES, SAMPLERS

CLEAN = torch.full((1, 1, 400, 500), 0.25, dtype=torch.float64)
SOURCE = CLEAN + 1


def perfect_states(scheduler, source=SOURCE, clean=CLEAN, generator=None, **grid):
    """The states after each step of a stock loop whose network knows μ."""
    scheduler.set_timesteps(**grid)
    generator, states = generator or seeded(), [source]
    for t in scheduler.timesteps:
        output = scheduler.get_training_target(clean, source, states[-1], t)
        states.append(scheduler.step(output, t, states[-1], generator=generator).prev_sample)
    return states[1:]


def assert_is_marginal(state, process, t):
    logarithm = (state - CLEAN).log()
    assert float(logarithm.mean()) == pytest.approx(process.log_mean[t], abs=0.01)
    assert float(logarithm.std()) == pytest.approx(process.log_std[t], rel=0.01)


@pytest.mark.parametrize("t", [1, 30, 70, 100])
def test_add_noise_draws_the_lognormal_marginal(t):
    scheduler = FoDScheduler()
    process = scheduler.process
    state = scheduler.add_noise(CLEAN, SOURCE, torch.tensor([t]), generator=seeded())
    assert_is_marginal(state, process, t)
    mean = math.exp(-process.theta[: t + 1].sum() * process.dt)
    assert float((state - CLEAN).mean()) == pytest.approx(mean, rel=0.01)
    assert float((state - CLEAN).var()) == pytest.approx(mean**2 * math.expm1(process.log_std[t] ** 2), rel=0.06)


def test_add_noise_takes_a_time_for_each_sample():
    scheduler, clean = FoDScheduler(), torch.zeros(2, 1, 2, 2)
    state = scheduler.add_noise(clean, clean + 1, torch.tensor([0, 100]), variance_noise=clean)
    assert state[:, 0, 0, 0].tolist() == pytest.approx([1, 1e-3])


@pytest.mark.parametrize("sampler", ["mc", "nmc"])
def test_steps_compose_to_the_marginal(sampler):
    scheduler = FoDScheduler(sampler=sampler)
    states = perfect_states(scheduler, timesteps=[0, 7, 50, 51, 90])
    for state, t in zip(states, [7, 50, 51, 90, 100], strict=True):
        assert_is_marginal(state, scheduler.process, t)


def test_mc_builds_on_the_state_and_nmc_on_the_source():
    def correlation(sampler):
        first, second, _ = perfect_states(FoDScheduler(sampler=sampler), timesteps=[0, 50, 51])
        return float(torch.corrcoef(torch.stack([first.flatten(), second.flatten()]))[0, 1])

    assert correlation("mc") > 0.95
    assert abs(correlation("nmc")) < 0.01


@given(st.integers(1, 100), st.integers(0, 1000))
def test_mc_keeps_the_sign_of_the_residual(steps, seed):
    source, clean = torch.randn(2, 1, 1, 8, 8, generator=seeded(seed), dtype=torch.float64)
    for state in perfect_states(FoDScheduler(), source, clean, seeded(seed), num_inference_steps=steps):
        assert torch.equal((state - clean).sign(), (source - clean).sign())


@pytest.mark.parametrize("config", [{"sigma_schedule": "none"}, {"noise_scale": 0.0}])
@pytest.mark.parametrize("sampler", ["mc", "nmc"])
def test_without_noise_the_states_solve_the_ode(sampler, config):
    scheduler = FoDScheduler(sampler=sampler, **config)
    for state, t in zip(perfect_states(scheduler, num_inference_steps=4), [25, 50, 75, 100], strict=True):
        expected = CLEAN + math.exp(-scheduler.process.theta[: t + 1].sum() * scheduler.process.dt)
        torch.testing.assert_close(state, expected)


def test_a_fine_em_step_is_algorithm_2():
    scheduler = FoDScheduler()
    process = scheduler.process
    state, output, epsilon = torch.randn(3, 1, 3, 4, 4, generator=seeded(), dtype=torch.float64)
    scheduler.set_timesteps(100)
    change = process.theta[41] * output * process.dt - math.sqrt(process.sigma2[41] * process.dt) * output * epsilon
    torch.testing.assert_close(scheduler.step_em(output, 40, state, variance_noise=epsilon).prev_sample, state + change)


def test_a_coarse_em_step_draws_with_the_moments_of_its_fine_steps():
    scheduler = FoDScheduler(sampler="em")
    remaining = perfect_states(scheduler, num_inference_steps=2)[0] - CLEAN
    moments = float(remaining.mean()), float(remaining.std())
    assert moments == pytest.approx(scheduler.process.euler_factor(0, 50), rel=0.01)


@pytest.mark.parametrize("steps", [1, 3, 7, 10, 100])
@pytest.mark.parametrize("sampler", SAMPLERS)
def test_a_perfect_predictor_leaves_under_half_a_percent(sampler, steps):
    source, clean = SOURCE[..., :64, :64], CLEAN[..., :64, :64]
    for prediction_type in PREDICTION_TYPES:
        for theta_schedule in ("cosine", "linear", "const", "jsd"):
            scheduler = FoDScheduler(100, theta_schedule, sampler=sampler, prediction_type=prediction_type)
            final = perfect_states(scheduler, source, clean, num_inference_steps=steps)[-1]
            assert float((final - clean).abs().mean()) < 0.005


def test_the_grid_is_truncated_and_may_be_given():
    scheduler = FoDScheduler()
    scheduler.set_timesteps(7)
    assert scheduler.timesteps.tolist() == [0, 14, 28, 42, 57, 71, 85]
    scheduler.set_timesteps(timesteps=[0, 60, 100])
    assert scheduler.timesteps.tolist() == [0, 60]


def test_each_sample_follows_its_own_generator():
    source = torch.randn(2, 3, 4, 4, generator=seeded())
    together = perfect_states(FoDScheduler(), source, source * 0, [seeded(1), seeded(2)], num_inference_steps=3)
    alone = perfect_states(FoDScheduler(), source[1:], source[1:] * 0, seeded(2), num_inference_steps=3)
    assert torch.equal(together[-1][1:], alone[-1])


def test_a_new_run_forgets_the_last_source():
    scheduler = FoDScheduler(sampler="nmc", noise_scale=0)
    perfect_states(scheduler, num_inference_steps=2)
    assert (perfect_states(scheduler, CLEAN - 1, num_inference_steps=2)[0] < CLEAN).all()


def test_a_run_that_begins_late_takes_its_source_from_add_noise():
    scheduler = FoDScheduler(sampler="nmc")
    scheduler.set_timesteps(4)
    with pytest.raises(ValueError, match="did not start at t = 0"):
        scheduler.step(CLEAN, 50, SOURCE)
    scheduler.set_timesteps(4)
    state = scheduler.add_noise(CLEAN, SOURCE, scheduler.timesteps[2:3], generator=seeded())
    assert_is_marginal(scheduler.step(CLEAN - state, 50, state, seeded(1)).prev_sample, scheduler.process, 75)


@pytest.mark.parametrize("dtype", [torch.float16, torch.bfloat16])
def test_the_state_keeps_its_precision_under_a_half_precision_network(dtype):
    scheduler = FoDScheduler()
    scheduler.set_timesteps(100)
    state = torch.full((1, 1, 2, 2), 0.123456)
    result = scheduler.step(torch.zeros_like(state, dtype=dtype), 0, state)
    assert torch.equal(result.prev_sample, state)
    assert scheduler.step(state.to(dtype), 1, state.to(dtype)).prev_sample.dtype == dtype


@pytest.mark.parametrize("sampler", SAMPLERS)
def test_steps_read_nothing_back_from_the_device(sampler):
    scheduler = FoDScheduler(sampler=sampler)
    scheduler.set_timesteps(5, device="meta")  # SyncedLosses a meta tensor raises.
    scheduler.set_begin_index(0)
    state = torch.empty(1, 3, 4, 4, device="meta")
    for t in scheduler.timesteps:
        state = scheduler.step(state, t, state, variance_noise=state).prev_sample
    assert scheduler.step_index == 5


def test_clip_sample_clips_the_estimate():
    scheduler = FoDScheduler(clip_sample=True)
    scheduler.set_timesteps(2)
    assert scheduler.step(SOURCE, 0, SOURCE).pred_original_sample.max() == 1


def test_the_config_survives_saving_and_copying(tmp_path):
    config = {"num_train_timesteps": 50, "theta_schedule": "jsd", "sigma_schedule": "const", "sampler": "nmc"}
    config |= {"prediction_type": "sample", "terminal_decay": 0.01, "noise_scale": 0.5, "clip_sample": True}
    FoDScheduler(**config).save_pretrained(tmp_path)
    loaded = FoDScheduler.from_pretrained(tmp_path)
    assert {key: loaded.config[key] for key in config} == config
    assert FoDScheduler.from_config(loaded.config, sampler="em").config == {**loaded.config, "sampler": "em"}


@pytest.mark.parametrize(
    "config",
    [
        {"sampler": "ddim"},
        {"theta_schedule": "cos"},
        {"sigma_schedule": "cos"},
        {"theta_schedule": "none", "sigma_schedule": "none"},
        {"prediction_type": "epsilon"},
        {"num_train_timesteps": 0},
        {"terminal_decay": 1.0},
        {"noise_scale": -1},
    ],
)
def test_a_wrong_setting_is_named(config):
    with pytest.raises(ValueError, match=next(iter(config))):
        FoDScheduler(**config)


@pytest.mark.parametrize(
    "grid",
    [{"num_inference_steps": steps} for steps in (0, 2.5, None)]
    + [{"timesteps": times} for times in ([], [50, 0], [0, 0], [0, 101], [0, 1.5], [-1, 4])],
)
def test_a_wrong_grid_is_named(grid):
    with pytest.raises(ValueError, match=next(iter(grid))):
        FoDScheduler().set_timesteps(**grid)


def test_more_steps_than_the_process_has_take_all_of_them():
    scheduler = FoDScheduler()
    with pytest.warns(UserWarning, match="all 100 steps"):
        scheduler.set_timesteps(1000)
    assert scheduler.timesteps.tolist() == list(range(100))


def test_wrong_steps_are_named():
    scheduler = FoDScheduler()
    with pytest.raises(ValueError, match="set_timesteps"):
        scheduler.step(CLEAN, 0, SOURCE)
    scheduler.set_timesteps(2)
    with pytest.raises(ValueError, match="`timestep` 3 is not among"):
        scheduler.step(CLEAN, 3, SOURCE)
    with pytest.raises(ValueError, match="channel count"):
        scheduler.step(CLEAN.repeat(1, 2, 1, 1), 0, SOURCE)
    with pytest.raises(ValueError, match=r"0\.\.100"):
        scheduler.add_noise(CLEAN, SOURCE, torch.tensor([-1]))


def test_a_saved_config_comes_back_as_diffusers_common_tests_expect(tmp_path):
    scheduler = FoDScheduler(sampler="nmc")
    scheduler.save_pretrained(tmp_path)
    config = dict(scheduler.config)
    del config["_use_default_values"]
    assert config == FoDScheduler.from_pretrained(tmp_path).config
