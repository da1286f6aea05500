import numpy as np
import pytest
from scipy.linalg import sqrtm

from diffusers_fod.evaluation.dino import frechet_distance


@pytest.mark.parametrize("count", [4, 50])
def test_the_frechet_distance_is_that_of_the_textbook_formula(count):
    rng = np.random.default_rng(0)
    first, second = rng.normal(size=(count, 6)), rng.normal(1, 2, (count, 6)) @ rng.normal(size=(6, 6))
    one, other = np.cov(first.T), np.cov(second.T)
    expected = np.square(first.mean(0) - second.mean(0)).sum() + np.trace(one + other - 2 * sqrtm(one @ other).real)
    assert frechet_distance(first, second) == pytest.approx(expected, rel=1e-5)
