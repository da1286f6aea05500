"""Measures `brighten`, `repair` and `auto`. README.md has the terms."""

import argparse
import statistics
from collections import Counter
from pathlib import Path

import numpy as np
from common import describe_hardware, interleave
from models import generated, loaded, model, polyu, report, with_thin_holes
from scipy.ndimage import gaussian_filter
from skimage import data as samples
from tables import unrestored

from diffusers_fod import Photo, choose_models, read_photo, restore_automatically, restore_in_order
from diffusers_fod.app.auto import load_bundled
from diffusers_fod.data import Degradation, clean_images, find_pairs
from diffusers_fod.data.degradations import degrade
from diffusers_fod.evaluation import distortion
from diffusers_fod.images.photo import LUMA, Pixels, from_unit, to_unit, with_channels
from diffusers_fod.images.resampling import resize_pixels


def photos_in(folder: Path) -> dict[str, Pixels]:
    return {pair.name: with_channels(to_unit(read_photo(pair.clean).pixels), 3) for pair in clean_images(folder)}


def brightening(before: Pixels, after: Pixels) -> tuple[float, float, float]:
    """The factor on the shadows, the level at which black ends, and the share of pixels that newly clip."""
    before, after = (np.rint(255 * image) for image in (before, after))
    smooth = gaussian_filter(before, (3, 3, 0))
    shadows, black = (smooth @ LUMA >= 10) & (smooth @ LUMA <= 60), smooth.max(2) <= 2
    lift = (after @ LUMA)[shadows].mean() / (before @ LUMA)[shadows].mean()
    return (
        lift,
        after[black].mean() if black.mean() > 0.02 else 0,
        ((before.max(2) < 235) & (after.max(2) >= 250)).mean(),
    )


def brighten(data: Path, name: str = "brighten") -> None:
    restore = model(name)
    for folder in ("night", "backlit"):
        for label, photo in photos_in(data / "real" / folder).items():
            lift, black, clipped = brightening(photo, restore(photo))
            verdict = "well" if lift >= 1.6 and black <= 8 and clipped <= 0.003 else "not well"
            print(f"{folder}/{label}: shadows ×{lift:.2f}, black {black:.1f}, {clipped:.2%} clip: {verdict} brightened")
    report("LOL", loaded(find_pairs(data / "lol" / "eval15")), {name: restore})
    report("undamaged", generated(data / "live1"), {name: restore})


def repair(data: Path, name: str = "repair") -> None:
    restore = model(name)
    for folder in ("live1", "real/old", "real/scratched"):
        photos = photos_in(data / folder).values()
        shares = [(np.abs(restore(photo) - photo).max(2) > 12 / 255).mean() for photo in photos]
        print(f"{folder}: {statistics.fmean(shares):.3%} change by over 12 levels; at most {max(shares):.3%}")
    prints = [
        degrade(clean, [Degradation.parse("aged")], np.random.default_rng(0)) for clean, _ in generated(data / "live1")
    ]
    wear = [Degradation.parse(text) for text in ("cracks:0.1:0.4", "creases:0.1:0.3", "dust:0.5:2")]
    cases = [(clean, degrade(clean, wear, np.random.default_rng(index))) for index, clean in enumerate(prints)]
    report("generated cracks", cases, {"unrestored": unrestored, name: restore})
    report("thin masks", with_thin_holes(data / "live1", clean_images(data / "masks")), {name: restore})


def auto(data: Path) -> None:
    sets = {
        "brighten": loaded(find_pairs(data / "lol" / "eval15")),
        "photo": polyu(data),
        "dejpeg": generated(data / "live1", "jpeg:15"),
        "dehaze": generated(data / "live1", "haze"),
    }
    for name, cases in sets.items():
        scores, choices = [], Counter[tuple[str, ...]]()
        for clean, damaged in cases:
            photo = Photo(from_unit(damaged, np.uint8))
            chosen, choice = restore_automatically(photo)
            named = chosen if choice.models == (name,) else restore_in_order([load_bundled(name)], photo)
            scores.append([distortion(to_unit(result.pixels), clean)["psnr"] for result in (chosen, named)])
            choices[choice.models] += 1
        print(
            f"{name}'s set: auto {{:.2f}} dB, by hand {{:.2f}};".format(*np.mean(scores, 0)), dict(choices), flush=True
        )
    for folder in (data / "live1", *sorted((data / "real").iterdir())):
        choices = [choose_models(photo) for photo in photos_in(folder).values()]
        print(folder.name, dict(Counter(choice.models + choice.suggestions for choice in choices)), flush=True)


def speed(data: Path) -> None:
    """On a cracked print of 12 megapixels."""
    wear = [Degradation.parse(text) for text in ("aged", "cracks:0.3")]
    large = resize_pixels(degrade(samples.rocket(), wear, np.random.default_rng(0)), (4000, 3000))
    photo = Photo(degrade(large, [Degradation.parse("grain:3")], np.random.default_rng(0)))
    work = {name: lambda name=name: restore_in_order([load_bundled(name)], photo) for name in ("photo", "repair")}
    print(describe_hardware(), interleave(work | {"choosing": lambda: choose_models(photo)}, rounds=1))


TASKS = {task.__name__: task for task in (brighten, repair, auto, speed)}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="holds live1, masks, lol/eval15, polyu and real")
    parser.add_argument("tasks", nargs="+", choices=TASKS)
    parser.add_argument("--model", help="in place of the bundled brighten or repair")
    options = parser.parse_args()
    for task in options.tasks:
        TASKS[task](options.data, *[options.model] * bool(options.model and task in ("brighten", "repair")))


if __name__ == "__main__":
    main()
