"""The command and Python go through one chain, so they agree."""

import numpy as np
import pytest
from PIL import Image
from skimage import data
from support.samples import noise_image, refined_pipeline, save_image, seeded

from diffusers_fod import FoDRestorationPipeline, Photo, read_photo, restore_in_order
from diffusers_fod.app.auto import load_bundled
from diffusers_fod.data import Degradation
from diffusers_fod.data.degradations import degrade


@pytest.mark.parametrize("fills", [False, True])
def test_exposure_stays_within_a_selection_and_is_for_the_whole_of_a_repaired_print(restore, tmp_path, fills):
    pipe, pixels, mask = refined_pipeline(holes=fills), noise_image(), np.zeros((24, 32, 1), np.uint8)
    mask[4:12, 5:20] = 255
    pipe.save_pretrained("model")
    arguments = save_image(tmp_path / "a.png", pixels), "--mask", save_image(tmp_path / "mask.png", mask)
    assert restore(*arguments, "--model", "model", "--exposure", 1, "--no-fast") == 0
    from_command = read_photo("out/a.png").pixels
    assert np.array_equal(from_command, pipe(pixels, mask, exposure=1, generator=seeded()).images[0])
    lighter = restore_in_order([], Photo(pixels), exposure=1).pixels
    assert lighter.mean() > pixels.mean() + 10
    assert np.array_equal(from_command[12:], (lighter if fills else pixels)[12:])
    assert not np.array_equal(from_command, pixels)


def test_repair_looks_for_cracks_after_the_models_before_it(restore, tmp_path):
    damage = map(Degradation.parse, ("aged:0.2", "blur:0.8", "cracks:1", "exposure:4"))
    dark = degrade(data.astronaut()[::2, ::2], list(damage), np.random.default_rng(1))
    flags = "--model", "brighten", "--model", "repair", "--save-mask"
    assert restore(save_image(tmp_path / "a.png", dark), *flags) == 0
    brighten, repair = load_bundled("brighten"), load_bundled("repair")
    found = np.asarray(Image.open("out/a.mask.png")) > 0
    after, before = (repair.find_damage(image)[..., 0] for image in (restore_in_order([brighten], Photo(dark)), dark))
    assert (found != after).sum() < 0.3 * min(found.sum(), (found != before).sum())
    assert np.array_equal(read_photo("out/a.png").pixels, restore_in_order([brighten, repair], Photo(dark)).pixels)


def test_a_bundled_model_that_a_user_is_handed_is_a_real_pipeline():
    assert type(load_bundled("photo")) is FoDRestorationPipeline


def test_options_that_a_model_cannot_serve_are_refused_before_any_runs():
    with pytest.raises(ValueError, match="`sensitivity`"):
        restore_in_order([refined_pipeline()], Photo(noise_image()), sensitivity=0.3)


def test_a_mask_goes_to_the_model_that_fills_and_the_other_works_on_the_whole_photo():
    filler, other, holes = refined_pipeline(holes=True), refined_pipeline(), noise_image(channels=1) > 200
    photo = Photo(noise_image()).astype(np.float32)
    expected = restore_in_order([other], restore_in_order([filler], photo, holes))
    assert np.array_equal(restore_in_order([filler, other], photo, holes).pixels, expected.pixels)


@pytest.mark.parametrize(
    ("own", "name"), [([{"scale": 2}], "scale"), ([], "own_options"), ([{"sensitivity": 1}], "sensitivity")]
)
def test_own_options_that_cannot_apply_are_refused(own, name):
    with pytest.raises(ValueError, match=f"`{name}`"):
        restore_in_order([refined_pipeline()], Photo(noise_image()), own_options=own)
