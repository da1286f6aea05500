"""FoDScheduler in place of a stock scheduler, on networks that were trained for the stock process."""

import diffusers
import pytest
import torch
from diffusers import DDIMScheduler, DDPMScheduler, FlowMatchEulerDiscreteScheduler, PNDMScheduler
from support.samples import seeded

from diffusers_fod import FoDScheduler

NOISE = torch.randn(4, 3, 50, 100, generator=seeded(), dtype=torch.float64)


def run(scheduler, network, steps, **options):
    scheduler.set_timesteps(steps, **options)
    state = NOISE
    for t in scheduler.timesteps:
        state = scheduler.step(network(state, t), t, state).prev_sample
    return state


def arbitrary_network(state, t):
    return torch.tanh(state + t / 1000)


@pytest.mark.parametrize("prediction_type", ["epsilon", "v_prediction", "sample"])
@pytest.mark.parametrize(
    "config",
    [
        {},
        {"beta_schedule": "scaled_linear", "clip_sample": False, "steps_offset": 1, "set_alpha_to_one": False},
        {"beta_schedule": "squaredcos_cap_v2", "num_train_timesteps": 200, "thresholding": True, "sample_max_value": 2},
    ],
)
def test_agrees_with_ddim(config, prediction_type):
    ddim = DDIMScheduler(prediction_type=prediction_type, **config)
    fod = FoDScheduler.from_config(ddim.config)
    torch.testing.assert_close(run(fod, arbitrary_network, 20), run(ddim, arbitrary_network, 20), rtol=1e-4, atol=1e-4)
    assert torch.equal(fod.timesteps, ddim.timesteps)
    times = torch.tensor([0, 10, 100, 199])
    torch.testing.assert_close(fod.add_noise(NOISE / 2, NOISE, times), ddim.add_noise(NOISE / 2, NOISE, times))


@pytest.mark.parametrize(
    ("config", "options"),
    [({}, {}), ({"shift": 3.0}, {}), ({"use_dynamic_shifting": True}, {"mu": 0.8, "sigmas": [1, 0.7, 0.4, 0.2, 0.1]})],
)
def test_agrees_with_flow_matching_euler(config, options):
    euler = FlowMatchEulerDiscreteScheduler(**config)
    ours, theirs = (
        run(each, arbitrary_network, 5, **options) for each in (FoDScheduler.from_config(euler.config), euler)
    )
    torch.testing.assert_close(ours, theirs, rtol=1e-5, atol=1e-5)


def exact_network(host, means, std):
    """The ideal network for an equal mixture of Gaussians."""

    def network(state, t):
        if isinstance(host, FlowMatchEulerDiscreteScheduler):
            b = float(t) / 1000
            a = 1 - b
        else:
            a, b = float(host.alphas_cumprod[t]) ** 0.5, float(1 - host.alphas_cumprod[t]) ** 0.5
        variance = (a * std) ** 2 + b**2
        offsets = state[..., None] - a * torch.tensor(means)
        noise = ((-(offsets**2) / (2 * variance)).softmax(-1) * b * offsets / variance).sum(-1)
        clean = (
            (-(offsets**2) / (2 * variance)).softmax(-1) * (torch.tensor(means) + a * std**2 * offsets / variance)
        ).sum(-1)
        outputs = {"epsilon": noise, "sample": clean, "v_prediction": a * noise - b * clean, None: noise - clean}
        return outputs[host.config.get("prediction_type")]

    return network


HOSTS = [DDPMScheduler(clip_sample=False, prediction_type=name) for name in ("epsilon", "v_prediction", "sample")]


@pytest.mark.parametrize("spacing", ["host", "fod"])
@pytest.mark.parametrize("host", [*HOSTS, FlowMatchEulerDiscreteScheduler(shift=2.0)], ids=["eps", "v", "x0", "flow"])
def test_an_exact_denoiser_gives_back_its_distribution(host, spacing):
    fod = FoDScheduler.from_config(host.config, host_spacing=spacing)
    gaussian = run(fod, exact_network(host, [0.3], 0.5), 100)
    assert (float(gaussian.mean()), float(gaussian.std())) == pytest.approx((0.3, 0.5), abs=0.02)
    modes = run(fod, exact_network(host, [-0.8, 0.8], 0.15), 100)
    assert float((modes > 0).double().mean()) == pytest.approx(0.5, abs=0.01)
    assert (float(modes.abs().mean()), float(modes.abs().std())) == pytest.approx((0.8, 0.15), abs=0.015)


def test_fod_spacing_visits_timesteps_of_equal_signal_to_noise_ratio():
    host = DDPMScheduler()
    fod = FoDScheduler.from_config(host.config, host_spacing="fod")
    fod.set_timesteps(10)
    a, b = host.alphas_cumprod[fod.timesteps].sqrt(), (1 - host.alphas_cumprod[fod.timesteps]).sqrt()
    weights = torch.tensor(fod.process.log_mean[:-1:100]).exp().float()
    torch.testing.assert_close(b / (a + b), weights, rtol=0, atol=0.01)
    fod.set_timesteps(1000)
    assert fod.timesteps.tolist() == list(range(999, -1, -1))


def test_keys_left_at_the_hosts_defaults_are_kept():
    config = FoDScheduler.from_config(DDPMScheduler().config).config
    assert (config.prediction_type, config.num_train_timesteps, config.clip_sample) == ("epsilon", 1000, True)


@pytest.mark.parametrize(
    "host", [PNDMScheduler(beta_schedule="scaled_linear", steps_offset=1), FlowMatchEulerDiscreteScheduler(shift=3.0)]
)
def test_saving_and_swapping_back_lose_nothing(host, tmp_path):
    fod = FoDScheduler.from_config(host.config)
    fod.save_pretrained(tmp_path)
    loaded = FoDScheduler.from_pretrained(tmp_path)
    assert torch.equal(run(loaded, arbitrary_network, 6), run(fod, arbitrary_network, 6))
    assert torch.equal(
        run(type(host).from_config(loaded.config), arbitrary_network, 6), run(host, arbitrary_network, 6)
    )


def test_naming_a_fod_prediction_type_leaves_the_host_behind():
    fod = FoDScheduler.from_config(DDPMScheduler().config, prediction_type="residual")
    assert fod.config == FoDScheduler().config


def test_a_stock_scheduler_does_not_take_a_fod_network_for_an_epsilon_one():
    with pytest.raises(ValueError, match="residual"):
        run(DDIMScheduler.from_config(FoDScheduler().config), arbitrary_network, 2)


@pytest.mark.parametrize(
    ("name", "config", "overrides", "reason"),
    [
        ("DDPMScheduler", {}, {"sampler": "nmc"}, "multiplicative noise"),
        ("DDPMScheduler", {}, {"sampler": "em"}, "multiplicative noise"),
        ("DDPMScheduler", {}, {"noise_scale": 1.0}, "multiplicative noise"),
        ("DDIMScheduler", {"rescale_betas_zero_snr": True}, {}, "zero terminal SNR"),
        ("LCMScheduler", {}, {}, "distilled"),
        ("EDMEulerScheduler", {}, {}, "preconditioning"),
        ("CMStochasticIterativeScheduler", {}, {}, "preconditioning"),
        ("ScoreSdeVeScheduler", {}, {}, "neither"),
        ("IPNDMScheduler", {}, {}, "neither"),
        ("EulerDiscreteScheduler", {"timestep_type": "continuous"}, {}, "continuous"),
        ("FlowMatchEulerDiscreteScheduler", {"invert_sigmas": True}, {}, "other way"),
    ],
)
def test_what_cannot_be_right_is_refused(name, config, overrides, reason):
    with pytest.raises(ValueError, match=reason):
        FoDScheduler.from_config(getattr(diffusers, name)(**config).config, **overrides)
