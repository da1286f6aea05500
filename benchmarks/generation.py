"""FD-DINO of a CIFAR-10 model with each sampler, beside a pretrained DDPM and real pictures."""

import argparse
import io
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import torch
from diffusers import DDIMScheduler, DDPMPipeline
from PIL import Image

from diffusers_fod import FoDGenerationPipeline, read_photo
from diffusers_fod.data import clean_images
from diffusers_fod.evaluation import load_fd_dino
from diffusers_fod.evaluation.dino import frechet_distance
from diffusers_fod.images.photo import Pixels, from_unit, to_unit
from diffusers_fod.utils.devices import best_device, fast_dtype, keep_freed_memory

BATCH, STEPS, RIVAL = 25, 20, "google/ddpm-cifar10-32"
RUNS = [(name, steps) for name in ("mc", "em", "nmc") for steps in (7, STEPS)] + [("em", 100)]


def samples(pipe: DDPMPipeline, count: int, steps: int, **options: object) -> Pixels:
    """Seeded as `fod sample` seeds them."""
    pipe.set_progress_bar_config(disable=True)
    batches = (range(start, min(start + BATCH, count)) for start in range(0, count, BATCH))
    generators = ([torch.Generator().manual_seed(seed) for seed in seeds] for seeds in batches)
    images = [pipe(len(batch), batch, steps, "np", **options).images for batch in generators]
    return from_unit(np.concatenate(images), np.uint8)


def rival(count: int) -> Pixels:
    device = best_device()
    pipe = DDPMPipeline.from_pretrained(RIVAL).to(device)
    pipe.scheduler = DDIMScheduler.from_config(pipe.scheduler.config)
    pipe.unet.to(memory_format=torch.channels_last)
    with torch.autocast(device.type, fast_dtype(device), enabled=fast_dtype(device) != torch.float32):
        return samples(pipe, count, STEPS)


def kept(path: Path, make: Callable[[], Pixels]) -> Pixels:
    if not path.exists():
        path.parent.mkdir(parents=True, exist_ok=True)
        np.save(path, make())
    return np.load(path)


def as_jpeg(pixels: Pixels) -> Pixels:
    saved = io.BytesIO()
    Image.fromarray(pixels).save(saved, "JPEG", quality=75)
    return np.asarray(Image.open(saved))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("model")
    parser.add_argument("test", type=Path, help="CIFAR-10's test images")
    parser.add_argument("--guide", help="a weaker model, such as an early checkpoint, for one more row")
    parser.add_argument("--count", type=int, default=300, help="samples for each row")
    parser.add_argument("--reference", type=int, default=2000, help="real images that they are compared with")
    parser.add_argument("--cache", type=Path, default=Path("ddpm-samples"), help="keeps the DDPM's slow samples")
    options = parser.parse_args()
    keep_freed_memory()
    pairs, dino = clean_images(options.test), load_fd_dino(device=best_device())
    chosen = np.random.default_rng(0).permutation(len(pairs))[: options.reference + options.count]
    real = [read_photo(pairs[index].clean).pixels for index in chosen]

    def features(images: Pixels | list[Pixels]) -> Pixels:
        return np.concatenate([dino.features(to_unit(image)) for image in images])

    def load(model: str) -> FoDGenerationPipeline:
        return FoDGenerationPipeline.from_pretrained(model).to(best_device())

    theirs = partial(kept, options.cache / f"{options.count}.npy", partial(rival, options.count))
    ours = partial(samples, load(options.model), options.count)
    guided = {f"mc, {STEPS} steps, guided": partial(ours, STEPS, guide=load(options.guide))} if options.guide else {}
    rows = {
        "other test images": lambda: real[options.reference :],
        **{f"{name}, {steps} steps": partial(ours, steps, sampler=name) for name, steps in RUNS},
        **guided,
        f"{RIVAL}, {STEPS} DDIM steps": theirs,
        "the same, as JPEG at quality 75": lambda: [*map(as_jpeg, theirs())],
    }
    reference = features(real[: options.reference])
    for label, images in rows.items():
        print(f"{label:44} {frechet_distance(features(images()), reference):.0f}", flush=True)


if __name__ == "__main__":
    main()
