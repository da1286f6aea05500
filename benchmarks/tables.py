"""Prints `compare`'s table for methods that are plain functions on arrays."""

import statistics
import tempfile
from collections.abc import Callable, Mapping, Sequence
from functools import cache
from pathlib import Path

import numpy as np

from diffusers_fod import Photo, write_photo
from diffusers_fod.data import pair_folders
from diffusers_fod.evaluation import Method, compare, format_comparison, load_lpips
from diffusers_fod.images.photo import Pixels, from_unit, to_unit

Case = tuple[Pixels, ...]  # The clean image, the degraded one, and perhaps its holes.
Restorer = Callable[..., Pixels]
Measure = Callable[[Pixels, Pixels], float]  # Of a result and its clean image, both from 0 to 1.
lpips = cache(load_lpips)


def unrestored(image: Pixels, *_: Pixels) -> Pixels:
    return image


def _saved(image: Pixels, path: Path) -> Pixels:
    """Writes 8 bits, and returns what the file holds."""
    write_photo(Photo(pixels := from_unit(to_unit(image), np.uint8)), path)
    return to_unit(pixels)


def print_table(
    title: str, cases: Sequence[Case], methods: Mapping[str, Restorer], crop_border: int = 0, **more: Measure
) -> None:
    """The means of `more`, which are measures that `compare` lacks, follow the table."""
    with tempfile.TemporaryDirectory() as folder:
        truth, saved, lines = Path(folder, "clean"), [], []
        cleans = [_saved(case[0], truth / f"{index}.png") for index, case in enumerate(cases)]
        for name, restore in methods.items():
            saved.append(Method(name, results=(place := Path(folder, str(len(saved))))))
            results = [_saved(restore(*case[1:]), place / f"{index}.png") for index, case in enumerate(cases)]
            means = (f"{key} {statistics.fmean(map(measure, results, cleans)):.3f}" for key, measure in more.items())
            lines.append(f"{name}: {', '.join(means)}")
        report = compare(pair_folders(saved[0].results, truth), saved, crop_border=crop_border, lpips=lpips())
    print(title, format_comparison(report), *lines * bool(more), "", sep="\n", flush=True)
