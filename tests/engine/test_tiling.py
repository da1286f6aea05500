import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from support.samples import noise_image, seeded, tiny_pipeline

from diffusers_fod import FoDRestorationPipeline
from diffusers_fod.engine.tiles import Tiling
from diffusers_fod.networks.fast.shared_norm import SharedNorm


def sky(height, width):
    ramp = np.linspace(0.2, 0.9, height)[:, None, None] * np.linspace(0.7, 1, width)[None, :, None]
    return (ramp * [0.6, 0.8, 1.0]).astype(np.float32)


def restore(pipe, image, **options):
    return pipe(image, generator=seeded(), output_type="np", **options).images[0]


def record_input_shapes(pipe):
    shapes = []
    pipe.unet.register_forward_pre_hook(lambda module, inputs: shapes.append(tuple(inputs[0].shape)))
    return shapes


@given(st.integers(1, 3000), st.integers(16, 600), st.floats(0, 0.5), st.sampled_from([1, 2, 8, 16]))
def test_tiles_are_aligned_and_their_weights_sum_to_one(length, size, overlap_share, multiple):
    total = torch.zeros(length)
    for span, weights in Tiling(size, int(size * overlap_share), multiple).spans(length):
        assert span.start % multiple == 0
        assert span.stop - span.start <= size
        total[span] += weights
    torch.testing.assert_close(total, torch.ones(length))


def test_shared_statistics_are_those_of_group_norm():
    layer, features = (
        torch.nn.GroupNorm(2, 6),
        torch.randn(1, 6, 9, 9, generator=seeded()) + torch.arange(6.0).view(6, 1, 1),
    )
    expected = layer(features)
    with SharedNorm(border=0).applied_to(layer):
        layer(features)
        torch.testing.assert_close(layer(features[..., :3, :4]), expected[..., :3, :4])
    assert not torch.allclose(layer(features[..., :3, :4]), expected[..., :3, :4])


def test_a_tiled_sky_matches_the_untiled_one_noise_and_all(pipe):
    image = sky(150, 205)
    whole = restore(pipe, image)
    pipe.enable_tiling(96, 48)
    assert np.abs(restore(pipe, image) - whole).max() < 1 / 255
    # The same tiles, each with its own statistics, would be far off.
    pipe.disable_tiling()
    assert np.abs(restore(pipe, image[:96, :96]) - whole[:96, :96])[:48, :48].mean() > 5 / 255


def test_an_independent_tile_is_restored_as_it_would_be_alone(tmp_path):
    tiny_pipeline(tile_size=64, tile_overlap=16, independent_tiles=True).save_pretrained(tmp_path)
    pipe, image = FoDRestorationPipeline.from_pretrained(tmp_path), sky(112, 160)
    tiled, alone = (restore(pipe, part, num_inference_steps=1) for part in (image, image[:64, :64]))
    np.testing.assert_allclose(tiled[:48, :48], alone[:48, :48], atol=1e-5)
    assert all(span.start % 8 == 0 for span, _ in pipe.as_model().tiling_for(150, 150).spans(150))
    pipe.disable_tiling()
    assert np.abs(restore(pipe, image, num_inference_steps=1) - tiled).mean() > 1 / 255


def test_a_large_image_is_tiled_unasked_and_its_sky_stays_smooth():
    pipe, image = tiny_pipeline(tile_size=256), sky(900, 1300)
    shapes = record_input_shapes(pipe)
    tiled = restore(pipe, image, num_inference_steps=1)
    assert max(max(shape[2:]) for shape in shapes) <= 256
    pipe.disable_tiling()
    difference = tiled - restore(pipe, image, num_inference_steps=1)
    assert shapes[-1][2:] == (900, 1300)
    assert np.abs(difference).mean() < 2 / 255
    inner = difference[16:-16, 16:-16]
    assert max(np.abs(inner[8:] - inner[:-8]).max(), np.abs(inner[:, 8:] - inner[:, :-8]).max()) < 1 / 255


def test_tiles_without_a_hole_are_skipped(pipe):
    image, holes = noise_image(128, 128), np.zeros((128, 128), bool)
    holes[4:10, 4:10] = True
    whole = restore(pipe, image, mask_image=holes, num_inference_steps=1)
    pipe.enable_tiling(48, 8)
    shapes = record_input_shapes(pipe)
    np.testing.assert_allclose(restore(pipe, image, mask_image=holes, num_inference_steps=1), whole, atol=1e-4)
    assert sum(shape[2] <= 48 for shape in shapes) == 1


def test_an_overlap_over_half_a_tile_is_refused(pipe):
    with pytest.raises(ValueError, match="`tile_overlap`"):
        pipe.enable_tiling(64, 40)
