"""Checks the pipelines that other environments saved in a folder, then saves this environment's."""

import sys
from pathlib import Path

import diffusers
import numpy as np

from diffusers_fod import FoDRestorationPipeline
from support.samples import fast_pipeline, noise_image, tiny_pipeline


def restore(pipe):
    return pipe(noise_image(), noise_scale=0, output_type="np").images


folder = Path(sys.argv[1])
for saved in folder.iterdir():
    loaded = FoDRestorationPipeline.from_pretrained(saved)
    np.testing.assert_allclose(restore(loaded), np.load(saved / "result.npy"), atol=1e-5)
    print(saved.name, "agrees")
for build in (tiny_pipeline, fast_pipeline):
    pipe, saved = build(), folder / f"{build.__name__}-{diffusers.__version__}"
    pipe.save_pretrained(saved)
    np.save(saved / "result.npy", restore(pipe))
