import numpy as np
import pytest
from PIL import Image
from scipy.ndimage import gaussian_filter

from diffusers_fod.data.degradations import separable
from diffusers_fod.data.degradations.codecs import jpeg, jpeg_full_colour
from diffusers_fod.images import resampling
from diffusers_fod.images.photo import from_unit, to_unit


def drawn(seed):
    rng = np.random.default_rng(seed)
    return rng, rng.random((*rng.integers(1, 40, 2), rng.choice([1, 3])), np.float32)


def test_a_crop_is_blurred_as_scipy_does_it():
    for rng, image in map(drawn, range(100)):
        sigma = rng.uniform(0, 5)
        expected = gaussian_filter(image, (sigma, sigma, 0), mode="reflect")
        np.testing.assert_allclose(separable.gaussian(image, sigma), expected, atol=1e-6)


@pytest.mark.parametrize("resample", Image.Resampling)
def test_a_crop_is_resized_as_pillow_does_it(resample):
    for rng, image in map(drawn, range(30)):
        size = tuple(rng.integers(1, 60, 2).tolist())
        expected = resampling.resize(image, size, resample)
        np.testing.assert_allclose(separable.resize(image, size, resample), expected, atol=2e-6)


@pytest.mark.parametrize(("compress", "subsampling"), [(jpeg, -1), (jpeg_full_colour, 0)])
def test_jpeg_is_what_pillow_saves(compress, subsampling, tmp_path):
    for rng, image in map(drawn, range(60)):
        quality, samples = int(rng.integers(1, 101)), from_unit(image, np.uint8)
        picture = Image.fromarray(samples[..., 0] if samples.shape[2] == 1 else samples)
        picture.save(tmp_path / "a.jpg", quality=quality, subsampling=subsampling)
        with Image.open(tmp_path / "a.jpg") as saved:
            np.testing.assert_array_equal(compress(image, quality, rng), to_unit(np.atleast_3d(saved)))
