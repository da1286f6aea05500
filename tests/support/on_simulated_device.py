"""Run with benchmarks/ on the path. Prints what happened on a simulated card, as JSON."""

import json
import os
import tempfile
from pathlib import Path
from unittest import mock

import numpy as np
import torch
from PIL import Image
from simulated_device import NAME, simulated_device
from skimage import data

from diffusers_fod import FoDRestorationPipeline, FoDScheduler, bundled_models, restore_video
from diffusers_fod.engine import tiles
from diffusers_fod.engine.predictor import Predictor
from diffusers_fod.training import Trainer, build_network, parse_recipe

PHOTO = data.astronaut()[:40, 200:256]
HOLES = np.pad(np.ones((4, 36), bool), ((18, 18), (10, 10)))


def restored(pipe, image, **options):
    pipe.set_progress_bar_config(disable=True)
    return pipe(image, generator=torch.Generator().manual_seed(0), output_type="photo", **options).images[0].pixels


def difference(name):
    """From the CPU's result, in levels of sixteen bits."""
    pipe, image = FoDRestorationPipeline.from_pretrained(name), PHOTO.astype(np.uint16) * 257
    mask = HOLES if pipe.config.mask_fill else None
    expected = restored(pipe, image, mask_image=mask).astype(int)
    return int(np.abs(restored(pipe.to(NAME), image, mask_image=mask) - expected).max())


def share_of_memory(name, side):
    pipe = FoDRestorationPipeline.from_pretrained(name).to(NAME)
    simulation.peak_bytes = 0
    with mock.patch.object(tiles, "_LARGE_IMAGE_PIXELS", 0):
        pipe.register_to_config(tile_size=128)
        restored(pipe, data.astronaut()[:side, :side])
    return simulation.peak_bytes / torch.get_device_module(NAME).mem_get_info()[0]


def frames_in_each_call(pipe):
    frames = [Image.fromarray(np.roll(PHOTO, shift)) for shift in range(20)]
    frames[0].save("a.gif", save_all=True, append_images=frames[1:])
    with mock.patch.object(Predictor, "__call__", autospec=True, side_effect=Predictor.__call__) as call:
        restore_video(pipe.to(NAME), "a.gif", "b.gif", detail=0)
    return [len(made.args[1]) for made in call.call_args_list]


def error_of_a_bad_third_step():
    class Failing(Trainer):
        def compute_loss(self, *arguments):
            return super().compute_loss(*arguments) * (float("nan") if self.step == 2 else 1)

    Path("pictures").mkdir()
    Image.fromarray(PHOTO).save("pictures/a.png")
    flags = "--train_data_dir=pictures --degradation=jpeg --model_preset=fast_tiny --resolution=16 --max_train_steps=6"
    try:
        Failing(parse_recipe([*flags.split(), "--dataloader_num_workers=0", "--output_dir=run"])).train()
    except FloatingPointError as error:
        return [str(error), [path.name for path in Path("run").glob("checkpoint-*")]]


os.environ["ACCELERATE_TORCH_DEVICE"] = f"{NAME}:0"
with tempfile.TemporaryDirectory() as folder, simulated_device(gigabytes=1 / 16) as simulation:
    os.chdir(folder)
    facts = {
        "memory": [share_of_memory("photo", 512), share_of_memory("upscale", 160)],
        "differences": {name: difference(name) for name in bundled_models()},
        "frames": frames_in_each_call(FoDRestorationPipeline.from_pretrained("photo")),
        "frames of a stock network": frames_in_each_call(FoDRestorationPipeline(build_network("tiny"), FoDScheduler())),
        "divergence": error_of_a_bad_third_step(),
    }
print(json.dumps(facts))
