import numpy as np
import torch
from hypothesis import given
from hypothesis import strategies as st
from support.samples import noise_image, refined_pipeline, seeded

from diffusers_fod.networks.holes import FILL_REACH, smooth_fill


def restore(pipe, image, holes):
    return pipe(image, holes.astype(np.float32), generator=seeded(), output_type="np").images[0]


@given(st.integers(0, 999), st.integers(1, 2 * FILL_REACH))
def test_a_fill_keeps_what_is_known_and_stays_within_its_range(seed, width):
    image, holes = torch.rand(1, 3, 9, 90, generator=seeded(seed)) / 4 + 0.5, torch.zeros(1, 1, 9, 90)
    holes[..., 5 : 5 + width] = 1
    filled = smooth_fill(image - 9 * holes, holes)
    assert torch.equal(filled * (1 - holes), image * (1 - holes))
    assert 0.5 <= filled.min() <= filled.max() <= 0.75


def test_a_fill_follows_the_nearer_side():
    image, holes = torch.zeros(1, 1, 40, 40), torch.zeros(1, 1, 40, 40)
    image[..., 20:], holes[..., 14:26] = 1, 1
    row = smooth_fill(image, holes)[0, 0, 20, 14:26]
    assert (row.diff() > 0).all()
    assert row[0] < 0.05 < 0.95 < row[-1]


def test_tiles_are_exact_and_what_lies_under_the_mask_is_not_seen():
    pipe, image, holes = refined_pipeline(holes=True), noise_image(150, 160), np.zeros((150, 160), bool)
    holes[20:130, 50:110] = True
    whole = restore(pipe, image, holes)
    pipe.enable_tiling(64)
    np.testing.assert_allclose(restore(pipe, image * ~holes[..., None], holes), whole, atol=2e-5)


def test_known_pixels_of_the_holes_grey_are_not_taken_for_holes():
    pipe, image, holes = refined_pipeline(holes=True), np.full((40, 40, 3), 128, np.uint8), np.zeros((40, 40), bool)
    image[:, :8], holes[18:22, 12:16] = 255, True
    for name, weight in pipe.unet.named_parameters():
        if "conv_out" in name:
            torch.nn.init.zeros_(weight)
    assert np.abs(restore(pipe, image, holes)[holes] * 255 - 128).max() < 3
