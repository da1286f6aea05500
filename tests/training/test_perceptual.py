import pytest
import torch
from support.samples import seeded, tiny_network
from transformers import AutoModel

from diffusers_fod import FoDScheduler
from diffusers_fod.evaluation.features import load_vision_model
from diffusers_fod.evaluation.pattern import pattern_by_chance, pattern_strength
from diffusers_fod.training import TrainingArguments
from diffusers_fod.training.losses.perceptual import FeatureDistance, spectral_distance, texture_distance
from diffusers_fod.training.objective import fod_loss

IMAGES = torch.rand(4, 3, 32, 32, generator=seeded()) * 2 - 1


@pytest.mark.parametrize("name", ["resnet", "dino"])
@pytest.mark.parametrize("channels", [1, 3])
def test_the_feature_distance_grows_with_the_damage_and_trains_only_the_picture(vision_models, name, channels):
    distance, clean = FeatureDistance(str(vision_models / name), 2), IMAGES[:, :channels]
    estimate = torch.lerp(clean, clean.flip(0), torch.tensor([0, 0.1, 0.4, 1]).view(-1, 1, 1, 1)).requires_grad_()
    distances = distance(estimate, clean)
    distances.sum().backward()
    assert distances[0] == 0
    assert (distances.diff() > 0).all()
    assert estimate.grad[1:].any()
    assert all(weight.grad is None for weight in distance.parameters())


def test_a_cut_and_folded_model_gives_the_whole_ones_early_features(vision_models):
    whole, cut = (
        AutoModel.from_pretrained(vision_models / "resnet"),
        load_vision_model(str(vision_models / "resnet"), layers=2),
    )
    expected, found = (model(IMAGES, output_hidden_states=True).hidden_states for model in (whole, cut))
    torch.testing.assert_close(found, expected[:3], atol=1e-4, rtol=1e-4)


def test_the_pattern_measure_sees_a_grid_and_neither_noise_nor_a_cast():
    grid = torch.tensor([0.5, -0.5]).repeat(1, 3, 256, 128)
    errors = torch.cat([grid, grid * 0 + 3, torch.randn(grid.shape, generator=seeded())])
    assert pattern_strength(errors).tolist() == pytest.approx([0.5, 0, 1 / 32], abs=0.005)


def test_chance_accounts_for_the_pattern_of_uneven_noise_and_not_for_a_grid():
    noise = torch.randn(32, 3, 100, 203, generator=seeded()) * torch.linspace(0, 10, 203)
    printed = noise + torch.arange(203) % 2
    chance = float(pattern_by_chance(noise).mean())
    assert float(pattern_strength(noise).mean()) == pytest.approx(chance, rel=0.03)
    assert float(pattern_by_chance(printed).mean()) == pytest.approx(chance, rel=0.03)
    assert pattern_strength(printed).min() > 1.5 * chance


@pytest.mark.parametrize("weight", ["feature_loss_weight", "pattern_loss_weight"])
@torch.no_grad()
def test_the_first_step_keeps_its_pixel_loss(vision_models, weight):
    network, distance = tiny_network("fast_tiny"), FeatureDistance(str(vision_models / "resnet"), 1)

    def loss(**options):
        torch.manual_seed(0)
        return fod_loss(network, FoDScheduler(), IMAGES / 2, IMAGES, TrainingArguments(**options), distance)

    assert loss(**{weight: 1}) > loss()
    assert loss(first_step_probability=1, **{weight: 1}) == loss(first_step_probability=1)


def test_the_texture_distance_is_least_at_the_true_strength_where_amplitudes_would_settle_for_less():
    clean, other = torch.randn(2, 4, 3, 64, 64, generator=seeded()) / 10
    strengths = torch.arange(0.5, 1.5, 0.05)

    def best(distance):
        return float(min(strengths, key=lambda strength: distance(strength * other, clean).mean()))

    assert best(spectral_distance) < 0.8 < 0.9 < best(texture_distance) < 1.05
