import json
import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from diffusers_fod.diffusion.process import SCHEDULES, FoDProcess
from diffusers_fod.diffusion.settings import SchedulerSettings

processes = st.builds(
    FoDProcess,
    st.integers(2, 200),
    st.sampled_from([name for name in SCHEDULES if name != "none"]),
    st.sampled_from(list(SCHEDULES)),
    st.floats(1e-5, 0.1),
)


def test_coefficients_match_the_authors(shared):
    references = json.loads((shared / "reference" / "schedules.json").read_text())
    assert len(references) == 8
    for reference in references:
        process = FoDProcess(
            *(reference[key] for key in ("num_train_timesteps", "theta_schedule", "sigma_schedule")), 1e-3
        )
        for name in ("dt", "theta", "sigma2", "log_mean", "log_std"):
            np.testing.assert_allclose(getattr(process, name), reference[name], rtol=0, atol=1e-9)


def test_the_default_process_ends_at_the_terminal_decay():
    process = SchedulerSettings().process
    assert process.dt == pytest.approx(0.82442, abs=1e-5)
    assert math.exp(process.log_mean[-1]) == pytest.approx(1e-3)
    assert process.log_std[-1] ** 2 == pytest.approx(process.dt)


@given(processes, st.floats(0, 1), st.floats(0, 2))
def test_transitions_compose_and_noise_leaves_their_mean_alone(process, share, noise_scale):
    end = len(process.theta) - 1
    middle = int(share * end)
    first, second, whole = (process.exact_factor(*span, noise_scale) for span in ((0, middle), (middle, end), (0, end)))
    assert first[0] + second[0] == pytest.approx(whole[0])
    assert math.hypot(first[1], second[1]) == pytest.approx(whole[1])
    assert whole[0] + whole[1] ** 2 / 2 == pytest.approx(-process.theta.sum() * process.dt)


def test_a_coarse_euler_step_has_the_moments_of_its_fine_steps():
    process, rng = SchedulerSettings().process, np.random.default_rng(0)
    product = np.ones(400_000)
    for t in range(41, 61):
        diffusion = math.sqrt(process.sigma2[t] * process.dt) * rng.standard_normal(product.shape)
        product *= 1 - process.theta[t] * process.dt + diffusion
    assert process.euler_factor(40, 60) == pytest.approx((product.mean(), product.std()), rel=0.01)
