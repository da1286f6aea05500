"""`fod sample`."""

import re
from argparse import Namespace
from collections.abc import Iterator

import numpy as np
import torch
from diffusers.utils import logging
from tqdm import tqdm

from ...generation import FoDGenerationPipeline
from ...images import Photo, write_photo
from ...images.comparison import grid
from ...utils.devices import best_device, check_device
from ...utils.files import check_creatable, clear_partials
from ..guard import WriteGuard


def run(options: Namespace) -> int:
    seeds = range(options.seed, options.seed + options.count)
    prefix = "" if options.class_labels is None else re.sub(r"\W", "_", options.class_labels) + "-"
    stems = ["grid"] if options.grid else [f"{seed:05}" for seed in seeds]
    targets = [options.output / f"{prefix}{stem}.png" for stem in stems]
    guard = WriteGuard([], options.overwrite)
    check_creatable(options.output, is_folder=True)
    guard.check(targets)
    clear_partials(options.output)
    pipeline, guide = _load(options.model, options), options.guide and _load(options.guide, options)
    names = ("num_inference_steps", "sampler", "noise_scale", "guidance_scale", "class_labels")
    settings = {name: getattr(options, name) for name in names} | {"guide": guide}

    def samples() -> Iterator[Photo]:
        for start in tqdm(range(0, options.count, options.batch_size), unit="batch", disable=None):
            generators = [torch.Generator().manual_seed(seed) for seed in seeds[start : start + options.batch_size]]
            images = pipeline(len(generators), generators, output_type="np", **settings).images
            yield from (Photo.from_array(image).astype(np.uint8) for image in images)

    for target, photo in zip(targets, [grid(list(samples()))] if options.grid else samples(), strict=True):
        with guard.writing(target.with_suffix("")):
            write_photo(photo, target)
    print(f"{options.count} sampled; output in {options.output}")
    return 0


def _load(name: str, options: Namespace) -> FoDGenerationPipeline:
    logging.disable_progress_bar()
    pipeline = FoDGenerationPipeline.from_pretrained(name, trust_remote_code=options.trust_remote_code)
    pipeline.set_progress_bar_config(disable=True)
    return pipeline.to(check_device(options.device) if options.device else best_device())
