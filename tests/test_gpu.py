"""Each bundled model on CUDA or MPS, against the CPU's pixels. `make test-gpu` runs this."""

import numpy as np
import pytest
from skimage import data
from support.samples import seeded

from diffusers_fod import FoDRestorationPipeline, bundled_models
from diffusers_fod.data.degradations import Degradation, degrade
from diffusers_fod.evaluation import distortion
from diffusers_fod.utils.devices import best_device

pytestmark = [pytest.mark.gpu, pytest.mark.skipif(best_device().type == "cpu", reason="there is no GPU")]
PHOTO = degrade(data.astronaut()[:200, 150:390], [Degradation.parse("sensor:6")], np.random.default_rng(0))
HOLES = np.pad(np.ones((6, 200), bool), ((100, 94), (20, 20)))


@pytest.mark.parametrize(("is_fast", "least_psnr"), [(False, 50), (True, 40)], ids=["float32", "fast"])
@pytest.mark.parametrize("name", bundled_models())
def test_a_model_gives_the_cpus_pixels(name, is_fast, least_psnr):
    pipe = FoDRestorationPipeline.from_pretrained(name)
    options = {"mask_image": HOLES if pipe.config.mask_fill else None, "output_type": "np"}
    expected = pipe(PHOTO, generator=seeded(), **options).images[0]
    pipe.to(best_device())
    if is_fast:
        pipe.enable_fast_inference()
        pipe.enable_tiling(96)
    assert distortion(pipe(PHOTO, generator=seeded(), **options).images[0], expected)["psnr"] > least_psnr
