"""Reports the worst photo of each set for each default, which a mean would hide. README.md has the terms."""

import argparse
import io
import itertools
import statistics
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path

import numpy as np
from enlarging import SCALE, paired
from everyday import photos_in
from models import model
from PIL import Image
from scipy.ndimage import gaussian_filter
from tables import Restorer

from diffusers_fod import choose_models
from diffusers_fod.data import Degradation, clean_images, find_pairs
from diffusers_fod.data.degradations import degrade
from diffusers_fod.evaluation import distortion
from diffusers_fod.images.photo import LUMA, Pixels, from_unit, to_unit, with_channels
from diffusers_fod.images.resampling import resize

CROP, FRAME = 192, 24
FACTORS, FILTERS = (1.25, 1.5, 2, 3, 4, 6), ("LANCZOS", "BICUBIC", "BILINEAR", "NEAREST")
TONE_MODELS = {"brighten", "dehaze"}


def report(label: str, values: Mapping[str, float], worst: Callable[..., str], unit: str) -> None:
    name = worst(values, key=values.get)
    print(
        f"{label:44} worst {values[name]:7.2f} {unit} ({name}); mean {statistics.fmean(values.values()):.3f}",
        flush=True,
    )


def crops(folder: Path) -> Iterator[tuple[str, Pixels]]:
    """The middle of each photo."""
    for name, photo in photos_in(folder).items():
        top, left = ((side - CROP) // 2 for side in photo.shape[:2])
        yield name, photo[top : top + CROP, left : left + CROP]


def gain(restore: Restorer, damaged: Pixels, clean: Pixels) -> float:
    return (
        distortion(to_unit(from_unit(restore(damaged), np.uint8)), clean)["psnr"] - distortion(damaged, clean)["psnr"]
    )


def once_enlarged(clean: Pixels, factor: float, resample: str, is_saved: bool) -> Pixels:
    small = Image.fromarray(from_unit(clean, np.uint8)).resize([round(CROP / factor)] * 2, Image.Resampling.LANCZOS)
    if is_saved:
        small.save(saved := io.BytesIO(), "JPEG", quality=85)
        small = Image.open(saved)
    return to_unit(np.asarray(small.resize((CROP, CROP), Image.Resampling[resample])))


def photo(restore: Restorer, folder: Path) -> None:
    """Each crop meets every filter, with the factors in rotation. Every other one was a JPEG when it was small."""
    for shift, resample in enumerate(FILTERS):
        gains = {}
        for index, (name, clean) in enumerate(crops(folder)):
            factor = FACTORS[(index + shift) % len(FACTORS)]
            damaged = once_enlarged(clean, factor, resample, index // len(FACTORS) % 2 == 1)
            gains[f"{name} ×{factor}"] = gain(restore, damaged, clean)
        report(f"photo, {folder.name} once enlarged by {resample.lower()}", gains, min, "dB gained")


def upscale(restore: Restorer, folder: Path) -> None:
    gains = {}
    for pair, (small, large) in zip(find_pairs(folder), paired(folder), strict=True):
        small, large = (with_channels(to_unit(pixels), 3) for pixels in (small, large))
        results = restore(small), resize(small, large.shape[1::-1]).clip(0, 1)
        ours, bicubic = (distortion(result, large, SCALE)["psnr_y"] for result in results)
        gains[pair.name] = ours - bicubic
    report(f"upscale, {folder.name} against bicubic", gains, min, "dB gained")


def repair(restore: Restorer, folder: Path) -> None:
    shares = {
        name: 100 * (np.abs(restore(item) - item).max(2) > 12 / 255).mean() for name, item in photos_in(folder).items()
    }
    report(f"repair, {folder.name} with no cracks", shares, max, "% changed")


def frames(label: str, restore: Restorer, folder: Path, damage: str) -> None:
    differences = {}
    for (name, clean), level in zip(crops(folder), itertools.cycle((0, 1)), strict=False):
        inside = to_unit(degrade(from_unit(clean, np.uint8), [Degradation.parse(damage)], np.random.default_rng(0)))
        framed = restore(np.pad(inside, ((FRAME, FRAME), (FRAME * level,) * 2, (0, 0)), constant_values=level))
        middle = framed[FRAME:-FRAME, FRAME * level : FRAME * level + CROP]
        differences[name] = 255 * float(np.abs(middle - restore(inside)).mean())
    report(f"{label}, {folder.name} in a frame or bars", differences, max, "levels")


def texture(image: Pixels) -> float:
    grey = image @ LUMA
    return float(np.abs(grey - gaussian_filter(grey, 0.7)).mean())


def brighten(restore: Restorer, folder: Path) -> None:
    """The texture of the most detailed third of the crops, shaded under a bright sky, over a gamma curve's."""
    shares, detailed = {}, sorted(crops(folder), key=lambda item: -texture(item[1]))
    for name, clean in detailed[: len(detailed) // 3]:
        dark = to_unit(from_unit(clean / 4, np.uint8))
        result = restore(np.vstack([np.full_like(dark[: CROP // 2], 0.92), dark]))[CROP // 2 :]
        shares[name] = texture(result) / texture(dark ** (np.log(result.mean()) / np.log(dark.mean())))
    report(f"brighten, {folder.name} in shade", shares, min, "of the texture")
    frames("brighten", restore, folder, "exposure:4")


def dehaze(restore: Restorer, folder: Path) -> None:
    """The mean level of the darker half, which is the ground under a pale sky."""
    levels = {}
    for name, hazy in photos_in(folder.parent / "real" / "haze").items():
        before, after = hazy @ LUMA, restore(hazy) @ LUMA
        levels[name] = after[before < np.median(before)].mean() / before[before < np.median(before)].mean()
    report("dehaze, real haze", levels, min, "of the ground's level")
    frames("dehaze", restore, folder, "haze:1")


def auto(folder: Path) -> None:
    pairs = find_pairs(folder) if (folder / "low").is_dir() else clean_images(folder)
    choices = {pair.name: choose_models(pair.degraded or pair.clean) for pair in pairs}
    changed = [name for name, choice in choices.items() if TONE_MODELS & set(choice.models)]
    offered = sum(bool(TONE_MODELS & set(choice.suggestions)) for choice in choices.values())
    print(
        f"auto, {folder.name}: of {len(choices)}, {offered} get a suggestion and {len(changed)} new tones",
        *changed[:5],
        flush=True,
    )


TASKS = {
    "photo": (photo, ["live1"]),
    "upscale": (upscale, ["set5", "set14", "realsr"]),
    "repair": (repair, ["clean", "live1"]),
    "brighten": (brighten, ["live1"]),
    "dehaze": (dehaze, ["live1"]),
    "auto": (auto, ["cid22", "clic", "live1", "polyu", "lol/eval15", "real/night", "real/backlit", "real/haze"]),
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="holds the sets")
    parser.add_argument("tasks", nargs="+", choices=TASKS)
    parser.add_argument("--sets", nargs="+", help="folders in DATA, in place of each task's own")
    parser.add_argument("--model", help="in place of the bundled one")
    parser.add_argument("--detail", type=float, help="in place of the model's own")
    options = parser.parse_args()
    for name in options.tasks:
        task, sets = TASKS[name]
        restore = [] if name == "auto" else [model(options.model or name, detail=options.detail)]
        for folder in options.sets or sets:
            task(*restore, options.data / folder)


if __name__ == "__main__":
    main()
