import math

import pytest
import torch
from support.samples import seeded, tiny_network

from diffusers_fod import FoDScheduler
from diffusers_fod.training import TrainingArguments
from diffusers_fod.training.losses.edges import edge_distance, line_distance, roughness, sharpened, steepened, waviness
from diffusers_fod.training.objective import fod_loss

Y, X = torch.meshgrid(*[torch.arange(32.0) - 15.5] * 2, indexing="ij")


def edge(degrees=0, width=1, shift=0):
    across = X * math.cos(math.radians(degrees)) + Y * math.sin(math.radians(degrees))
    return (0.5 * torch.tanh((across - shift) / width)).expand(1, 3, -1, -1)


@pytest.mark.parametrize("distance", [edge_distance, line_distance])
def test_a_crisp_edge_a_little_out_of_place_is_nearer_than_a_soft_one(distance):
    assert distance(edge(), edge()) == 0
    assert distance(edge(shift=1), edge()) < distance(edge(width=4), edge())


def test_only_the_line_distance_tells_directions_apart():
    stripes = (0.5 * torch.sin(X * math.pi / 2)).expand(1, 3, -1, -1)
    assert edge_distance(stripes.mT, stripes) < 1e-4
    assert line_distance(stripes.mT, stripes) > 0.1


def test_stripes_of_colour_earn_nothing_from_the_line_distance():
    coloured = 0.1 * torch.sin(X * math.pi / 2) * torch.tensor([1, 0, -1]).view(1, 3, 1, 1)
    torch.testing.assert_close(line_distance(coloured, edge()), line_distance(0 * coloured, edge()))


@pytest.mark.parametrize("degrees", [0, 20, 45, 90, 120])
def test_waviness_sees_weave_and_a_wavering_line_but_not_steepness(degrees):
    straight = waviness(edge(degrees))
    assert straight < 1.3 * waviness(edge(degrees, width=4))
    assert roughness(edge(degrees)) > 2 * roughness(edge(degrees, width=4))
    assert waviness(edge(degrees, shift=torch.sin(X + Y) + torch.sin(X - Y))) > 3 * straight
    assert waviness(edge(degrees) + 0.05 * torch.sin(X) * torch.sin(Y)) > 3 * straight


def test_steepening_leaves_no_halo_where_sharpening_does():
    soft = edge(width=2)
    assert steepened(soft, 1.5).diff().max() > 1.3 * soft.diff().max()
    assert steepened(soft, 1.5).abs().max() <= soft.max() < sharpened(soft, 1.5).max() - 0.05


@pytest.mark.parametrize("channels", [1, 3])
def test_flat_pictures_have_finite_gradients(channels):
    flat = torch.zeros(2, channels, 8, 12, requires_grad=True)
    (waviness(flat) + line_distance(flat, flat.detach()) + edge_distance(flat, flat.detach())).sum().backward()
    assert flat.grad.isfinite().all()


@pytest.mark.parametrize(
    "option",
    [
        *(f"{name}_loss_weight" for name in ("edge", "smoothness", "line", "straightness")),
        *("target_sharpening", "target_steepening"),
    ],
)
def test_an_option_changes_the_later_steps_alone(option):
    network, (source, clean) = tiny_network(), torch.rand(2, 4, 3, 16, 16, generator=seeded()) - 0.5

    def loss(**options):
        torch.manual_seed(0)
        return fod_loss(network, FoDScheduler(), source, clean, TrainingArguments(**options))

    assert loss(first_step_probability=1, **{option: 1}) == loss(first_step_probability=1)
    assert loss(**{option: 1}) != loss()
