import numpy as np
import pytest
import torch
from support.samples import seeded

from diffusers_fod.images.colour import exposed, to_linear
from diffusers_fod.networks.light import Light
from diffusers_fod.training.losses.parts import _match_light


def light(lift, shadows, toe=0.0):
    return Light(torch.tensor([[[lift], [shadows], [toe], [0.0]]]), torch.zeros(1, 2, 1, 1), torch.zeros(1, 4))


@pytest.mark.parametrize("curve", [(0.0, 3.0), (2.5, -3.0), (1.0, 1.0, 0.02), (4.0, 3.0)])
def test_the_curve_keeps_black_white_order_and_hue(curve):
    ramp = torch.linspace(0, 1, 256)[None, None, None] * torch.tensor([1, 0.5, 0.25])[:, None, None]
    lifted = (light(*curve).apply(2 * ramp - 1) + 1) / 2
    assert lifted[0, 0, 0, [0, -1]].tolist() == pytest.approx([0, 1], abs=1e-6)
    assert (lifted.diff() >= -1e-6).all()
    torch.testing.assert_close(lifted[:, 0], 4 * lifted[:, 2], atol=1e-4, rtol=0)


def test_a_curve_of_zeros_changes_nothing():
    image = torch.rand(1, 3, 8, 8, generator=seeded()) * 2 - 1
    torch.testing.assert_close(light(0.0, 0.0, 0.01).apply(image), image)


def test_the_layers_target_takes_on_the_curves_error():
    scene, crop = (torch.rand(1, 3, side, side, generator=seeded()) ** 2 * 2 - 1 for side in (64, 8))
    error = light(0.3, -0.5)
    torch.testing.assert_close(_match_light(crop, scene, error.apply(scene)), error.apply(crop), atol=0.01, rtol=0)


@pytest.mark.parametrize("stops", [-2, 0.5, 2])
def test_exposure_counts_stops_in_the_shadows_and_clips_nothing(stops):
    ramp = np.linspace(0, 0.98, 50, dtype=np.float32)[None, :, None]
    result = exposed(ramp, stops)
    np.testing.assert_allclose(to_linear(result[0, :10]), to_linear(ramp[0, :10]) * 2**stops, rtol=0.02)
    assert (np.diff(result[0, :, 0]) > 0).all()
