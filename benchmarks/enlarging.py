"""Scores and times a ×4 model, beside bicubic and any file of other weights. README.md has the terms."""

import argparse
import io
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import torch
from common import describe_hardware, interleave
from PIL import Image
from scipy.ndimage import gaussian_filter
from skimage import data
from tables import lpips, print_table

from diffusers_fod import FoDRestorationPipeline, read_photo
from diffusers_fod.data import clean_images, find_pairs, load_pair
from diffusers_fod.images.photo import LUMA, Pixels, with_channels
from diffusers_fod.images.resampling import resize_pixels
from diffusers_fod.utils.devices import best_device, keep_freed_memory

SCALE = 4
FILTERS = [Image.Resampling[name] for name in ("BICUBIC", "LANCZOS", "BILINEAR", "BOX")]
QUALITIES = (50, 75, 90)
Case = tuple[Pixels, Pixels]  # Small and large, in 8 bits.
Enlarger = Callable[[Pixels], Pixels]


def paired(folder: Path) -> list[Case]:
    return [tuple(photo.pixels for photo in load_pair(pair, scale=SCALE)) for pair in find_pairs(folder)]


def from_the_web(folder: Path) -> list[Case]:
    """Shrunk with each filter, and saved at each quality, in rotation."""
    cases = []
    for index, pair in enumerate(clean_images(folder)):
        pixels = read_photo(pair.clean).pixels
        height, width = (side // SCALE for side in pixels.shape[:2])
        clean, saved = with_channels(pixels[: height * SCALE, : width * SCALE], 3), io.BytesIO()
        Image.fromarray(clean).resize((width, height), FILTERS[index % 4]).save(
            saved, "JPEG", quality=QUALITIES[index % 3]
        )
        cases.append((np.asarray(Image.open(saved)), clean))
    return cases


def halved(values: Pixels) -> Pixels:
    return values.reshape(len(values) // 2, 2, -1, 2, 3).mean((1, 3))


def steepness(values: Pixels) -> float:
    slopes = np.hypot(*np.gradient(gaussian_filter(values @ LUMA, 1)))
    return float(slopes[slopes >= np.quantile(slopes, 0.98)].mean())


def report(title: str, cases: Sequence[Case], methods: Mapping[str, Enlarger]) -> None:
    print_table(
        title,
        [(with_channels(large, 3), with_channels(small, 3)) for small, large in cases],
        methods,
        SCALE,
        crisp=lambda ours, theirs: steepness(ours) / steepness(theirs),
        half=lambda ours, theirs: lpips()(halved(ours), halved(theirs)),
    )


def enlarger(pipe: FoDRestorationPipeline, dtype: torch.dtype | None, **options: Any) -> Enlarger:
    """From 8-bit pixels to 8-bit pixels."""
    pipe.to(best_device()).enable_fast_inference(dtype=dtype)
    pipe.set_progress_bar_config(disable=True)

    def enlarge(pixels: Pixels) -> Pixels:
        return pipe(pixels, generator=torch.Generator().manual_seed(0), output_type="photo", **options).images[0].pixels

    return enlarge


def compare_speed(methods: Mapping[str, Enlarger]) -> None:
    print(describe_hardware())
    for side in (128, 256, 512):
        photo = data.astronaut()[:side, :side]
        seconds = interleave({label: partial(method, photo) for label, method in methods.items()}, rounds=5)
        print(f"{side}×{side}:", ", ".join(f"{label} {value:.3f} s" for label, value in seconds.items()))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "data", nargs="?", type=Path, help="holds set5, set14, live1 and realsr; without it, only times"
    )
    parser.add_argument("--model", default="upscale")
    parser.add_argument("--rival", type=Path, help="a .pth or .safetensors file; it needs the community extra")
    parser.add_argument("--dtype", choices=("float32", "bfloat16", "float16"), help="for both; by default each its own")
    options = parser.parse_args()
    keep_freed_memory()  # As the command does.
    dtype = options.dtype and getattr(torch, options.dtype)
    pipe = FoDRestorationPipeline.from_pretrained(options.model)
    methods = {
        "bicubic": lambda pixels: resize_pixels(pixels, (SCALE * pixels.shape[1], SCALE * len(pixels))),
        "one step": enlarger(pipe, dtype, num_inference_steps=1),
        "default": enlarger(pipe, dtype),
    }
    if options.rival:
        methods["rival"] = enlarger(FoDRestorationPipeline.from_single_file(options.rival), dtype)
    if not options.data:
        return compare_speed(methods)
    sets = {name: paired(options.data / name) for name in ("set5", "set14", "realsr")}
    for name, cases in (sets | {"live1 web": from_the_web(options.data / "live1")}).items():
        report(name, cases, methods)


if __name__ == "__main__":
    main()
