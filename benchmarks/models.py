"""Scores a model at its saved defaults, beside classical methods tuned on training photos."""

import argparse
import statistics
from collections.abc import Callable, Sequence
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import torch
from classical import CANDIDATES
from PIL import Image, ImageOps
from skimage.restoration import inpaint_biharmonic

from diffusers_fod import FoDRestorationPipeline, read_photo
from diffusers_fod.data import Degradation, clean_images, find_pairs, load_pair
from diffusers_fod.data.degradations import MASK_FILL, degrade
from diffusers_fod.evaluation import distortion, load_lpips
from diffusers_fod.images.photo import Pixels, from_unit, to_unit, with_channels
from diffusers_fod.inference.devices import best_device

Case = tuple[Pixels, ...]  # The clean image, the degraded one, and perhaps its holes.
Restorer = Callable[..., Pixels]
TUNING_PHOTOS, SPOT_CHECK = 24, 8
lpips = cache(load_lpips)


def report(label: str, cases: Sequence[Case], restore: Restorer = lambda image, *_: image) -> None:
    rows = []
    for clean, *inputs in cases:
        restored = to_unit(from_unit(restore(*inputs), np.uint8))
        rows.append(distortion(restored, clean) | {"lpips": lpips()(restored, clean)})
    means = "  ".join(f"{name} {statistics.fmean(row[name] for row in rows):.4f}" for name in rows[0])
    print(f"{label:32} {means}", flush=True)


def model(name: str, **options: Any) -> Restorer:
    pipe = FoDRestorationPipeline.from_pretrained(name).to(best_device())
    pipe.enable_fast_inference()
    pipe.set_progress_bar_config(disable=True)

    def restore(image: Pixels, holes: Pixels | None = None) -> Pixels:
        return pipe(image, holes, generator=torch.Generator().manual_seed(0), output_type="np", **options).images[0]

    return restore


def generated(folder: Path, *degradations: str, count: int | None = None) -> list[Case]:
    """Seeded as `fod evaluate --degradation` seeds them."""
    damage = [Degradation.parse(text) for text in degradations]
    photos = (read_photo(pair.clean).pixels for pair in clean_images(folder)[:count])
    pairs = ((clean, degrade(clean, damage, np.random.default_rng(index))) for index, clean in enumerate(photos))
    return [tuple(with_channels(to_unit(pixels), 3) for pixels in pair) for pair in pairs]


def compare(label: str, cases: Sequence[Case], restore: Restorer) -> None:
    report(f"{label}, unrestored", cases)
    report(label, cases, restore)


def derain(name: str, data: Path) -> None:
    pairs = find_pairs(data / "rain100h" / "val")
    cases = [tuple(to_unit(photo.pixels) for photo in reversed(load_pair(pair))) for pair in pairs]
    compare("Rain100H", cases, model(name))
    report("Rain100H, one step", cases, model(name, num_inference_steps=1))
    compare("light rain", generated(data / "live1", "rain:0.2", count=SPOT_CHECK), model(name))
    report("clean", generated(data / "live1", count=SPOT_CHECK), model(name))


def dejpeg(name: str, data: Path) -> None:
    for quality in (10, 40, 90):
        compare(f"quality {quality}", generated(data / "live1", f"jpeg:{quality}"), model(name))
    report("clean", generated(data / "live1", count=SPOT_CHECK), model(name))


def inpaint(name: str, data: Path) -> None:
    masks, cases = clean_images(data / "masks"), []
    for index, (photo, _) in enumerate(generated(data / "live1")):
        clean = to_unit(np.asarray(ImageOps.fit(Image.fromarray(from_unit(photo, np.uint8)), (256, 256))))
        holes = (to_unit(read_photo(masks[index % len(masks)].clean).pixels[..., :1]) < 0.5).astype(np.float32)
        cases.append((clean, np.where(holes, np.float32(MASK_FILL), clean), holes))
    compare("masks", cases, model(name))
    report("biharmonic", cases, lambda image, holes: inpaint_biharmonic(image, holes[..., 0] > 0, channel_axis=2))


def lowlight(name: str, data: Path) -> None:
    against_classical(name, data, "lowlight", ["lowlight"])
    against_classical(name, data, "lowlight", ["gamma", "shade", "lowlight"])


def dehaze(name: str, data: Path) -> None:
    against_classical(name, data, "haze", ["haze"])


def against_classical(name: str, data: Path, kind: str, damage: Sequence[str]) -> None:
    cases, tuning = generated(data / "live1", *damage), generated(data / "clean", *damage, count=TUNING_PHOTOS)

    def mean_psnr(method: Restorer) -> float:
        return -10 * np.mean([np.log10(np.mean((method(image).clip(0, 1) - clean) ** 2)) for clean, image in tuning])

    compare(" ".join(damage), cases, model(name))
    for label, candidates in CANDIDATES[kind].items():
        best = max(candidates, key=mean_psnr)
        report(f"{label} {best.keywords}", cases, best)


TASKS = {task.__name__: task for task in (derain, dejpeg, inpaint, lowlight, dehaze)}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="holds live1, masks (white is kept), rain100h/val and clean")
    parser.add_argument("task", choices=TASKS)
    parser.add_argument("--model", help="default: the bundled model of that name")
    options = parser.parse_args()
    TASKS[options.task](options.model or options.task, options.data)


if __name__ == "__main__":
    main()
