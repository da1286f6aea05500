import numpy as np
import pytest
import torch
import torch.nn.functional as F
from diffusers import DDPMPipeline, DiffusionPipeline, UNet2DModel
from hypothesis import given
from hypothesis import strategies as st
from support.samples import fast_pipeline, noise_image, save_image, seeded, smooth_image, tiny_network

from diffusers_fod import FoDScheduler, FoDUNet2DModel
from diffusers_fod.data import Pair
from diffusers_fod.data.crops import Cropper
from diffusers_fod.networks.blocks import ResidualBlock, from_patches, to_patches
from diffusers_fod.networks.calling import predict
from diffusers_fod.networks.fast.fast_network import rewrite
from diffusers_fod.networks.fast.feature_reuse import FeatureReuse
from diffusers_fod.networks.tone import thumbnail
from diffusers_fod.training import build_network

INPUTS, TIME = torch.rand(2, 6, 21, 30, generator=seeded()) * 2 - 1, torch.tensor(7)


def restore(pipe, image, **options):
    return pipe(image, generator=seeded(), output_type="np", **options).images[0]


@pytest.mark.essential
def test_it_is_saved_and_loaded_like_the_stock_class(tmp_path):
    pipe = fast_pipeline()
    pipe.save_pretrained(tmp_path)
    loaded = DiffusionPipeline.from_pretrained(tmp_path)
    assert isinstance(loaded.unet, FoDUNet2DModel)
    assert isinstance(loaded.unet, UNet2DModel)
    np.testing.assert_allclose(restore(loaded, noise_image()), restore(pipe, noise_image()), atol=1e-6)


@pytest.mark.parametrize("tone", [False, True])
@pytest.mark.parametrize("channels", [1, 3])
def test_a_new_network_changes_nothing_and_later_keeps_the_state(tone, channels):
    network, inputs = build_network("fast_tiny", channels=channels, tone=tone), INPUTS[:, : 2 * channels]
    state, source = inputs.chunk(2, dim=1)
    for time, expected in ((0, source), (7, state)):
        torch.testing.assert_close(source + network(inputs, time).sample, expected, atol=1e-6, rtol=0)


@pytest.mark.parametrize("size", [(1, 1), (1, 9), (3, 2), (17, 31)])
def test_any_size_comes_back_as_it_went_in(size):
    assert restore(fast_pipeline(), noise_image(*size)).shape == (*size, 3)


def test_it_generates_in_a_stock_pipeline():
    pipe = DDPMPipeline(tiny_network("fast_tiny", conditional=False), FoDScheduler())
    assert pipe(num_inference_steps=2, output_type="np").images.std() > 0.1


def test_patches_hold_neighbouring_pixels_and_come_apart_again():
    image = INPUTS[:, :, :20]
    assert torch.equal(to_patches(image, 2)[:, 6:12], image[:, :, ::2, 1::2])
    assert torch.equal(from_patches(to_patches(image, 2), 2), image)


@pytest.mark.parametrize("preset", ["fast_tiny", "fast_small", "fast", "fast_wide"])
def test_the_margin_is_exactly_what_a_cell_can_see(preset):
    network = tiny_network(preset).double()
    cell, start = network.size_multiple, 96
    inputs = torch.rand(1, 6, cell, 2 * start + cell, dtype=torch.float64, generator=seeded(), requires_grad=True)
    network(inputs, TIME).sample[..., start : start + cell].sum().backward()
    seen = inputs.grad.abs().sum((0, 1, 2)).nonzero()
    assert (start - seen.min(), seen.max() + 1 - start - cell) == (network.margin,) * 2


@pytest.mark.essential
@pytest.mark.parametrize("tone", [False, True])
def test_tiles_give_the_whole_images_result_in_one_pass(tone):
    pipe, image, calls = fast_pipeline(tone), noise_image(131, 150) // 4 + smooth_image(131, 150) // 2, []
    whole = restore(pipe, image)
    pipe.enable_tiling(48)
    pipe.unet.conv_in.register_forward_pre_hook(lambda *_: calls.append(None))
    np.testing.assert_allclose(restore(pipe, image), whole, atol=5e-6)
    assert len(calls) == 3 * 3 * 4 + tone


def test_the_tone_comes_from_the_whole_photo_once_and_not_from_its_size():
    pipe, tones = fast_pipeline(), []
    for image in (smooth_image(128, 192), smooth_image(512, 768), smooth_image(128, 192) // 4):
        restore(pipe, image, tone_filter=lambda tone: tones.append(tone.curve) or tone)
    small, large, dark = tones
    assert (small - large).abs().max() < (small - dark).abs().max() / 20


@given(st.integers(1, 200), st.integers(1, 200))
def test_a_thumbnail_is_the_mean_over_areas(height, width):
    image = torch.rand(1, height, width, generator=seeded(), dtype=torch.float64)
    enlarged = image.repeat_interleave(4, 1).repeat_interleave(4, 2)
    torch.testing.assert_close(thumbnail(image, 4), F.avg_pool2d(enlarged, (height, width)))


@pytest.mark.parametrize("seed", range(8))
def test_a_training_crop_knows_its_place_in_its_scene(tmp_path, seed):
    path = save_image(tmp_path / "a.png", smooth_image(260, 300))
    cropper = Cropper(32, scene_size=64, random_rotation=True)
    crop, _, small, _, window = cropper(Pair(path, path, "a"), np.random.default_rng(seed))
    top, left, height, width = window.tolist()
    steps = (torch.arange(32) + 0.5) / 32
    grid = torch.stack(torch.meshgrid(left + width * steps, top + height * steps, indexing="xy"), -1) * 2 - 1
    expected = F.grid_sample(small[None], grid[None], padding_mode="border", align_corners=False)[0]
    assert (crop - expected).abs().mean() < 0.01


@pytest.mark.parametrize("times", [TIME, torch.tensor([0, 50])])
@torch.no_grad()
def test_the_fast_copy_and_reused_features_are_the_same_function(times):
    network = tiny_network("fast_small", tone=True)
    expected, fast = predict(network, INPUTS, times), rewrite(network, torch.float32)
    reusing = FeatureReuse(fast, interval=2, depth=1, steps=3)
    for candidate in (fast, torch.compile(fast, fullgraph=True, backend="eager"), reusing, reusing):
        torch.testing.assert_close(predict(candidate, INPUTS, times), expected, rtol=1e-4, atol=1e-5)
    assert not torch.allclose(predict(reusing, -INPUTS, times), expected, atol=1e-2)


def test_half_precision_keeps_a_dark_photos_levels_apart():
    pipe, ramp = fast_pipeline(), np.tile(np.arange(256, dtype=np.uint16)[None, :, None] * 8, (8, 1, 3))
    torch.nn.init.zeros_(pipe.unet.conv_out.weight)
    pipe.unet.tone.curve_proj_out.bias.data[1] = 3
    pipe.enable_fast_inference(dtype=torch.bfloat16)
    assert (np.diff(restore(pipe, ramp, num_inference_steps=1)[4, ::2, 0]) > 0).all()


@pytest.mark.parametrize(("activation", "learns"), [("relu", False), ("leaky_relu", True)])
def test_a_block_that_is_switched_off_learns_only_if_it_leaks(activation, learns):
    block = ResidualBlock(6, 1, activation)
    torch.nn.init.constant_(block.time_emb_proj.bias, -100)
    block(INPUTS, torch.zeros(2, 1)).square().sum().backward()
    assert block.conv1.weight.grad.any() == learns


def test_a_noise_adaptive_network_follows_its_inputs_gain_and_offset_and_tiles_exactly():
    options = {"preconditioned": True, "learned_variance": True, "noise_adaptive": True}
    network, source = tiny_network("fast_tiny", channels=1, **options), torch.randn(1, 1, 90, 131, generator=seeded())

    def run(image):
        return network(torch.cat([torch.zeros_like(image), image], dim=1), 0).sample.detach().chunk(2, dim=1)

    mean, log_variance = run(source)
    scaled_mean, scaled_log_variance = run(0.05 * source + 0.7)
    torch.testing.assert_close(scaled_mean / 0.05, mean, atol=1e-2, rtol=1e-3)
    torch.testing.assert_close(scaled_log_variance.exp() / 0.05**2, log_variance.exp(), atol=0, rtol=1e-3)
    torch.testing.assert_close(run(source[..., : 40 + network.margin])[0][..., :40], mean[..., :40], atol=1e-4, rtol=0)
