"""Scores a model at its saved defaults, beside classical methods. `pattern` and `chance` are in grey levels."""

import argparse
import statistics
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import torch
from classical import CANDIDATES
from PIL import Image, ImageOps
from skimage.restoration import inpaint_biharmonic
from tables import Case, Measure, Restorer, lpips, print_table, unrestored

from diffusers_fod import FoDRestorationPipeline, read_photo
from diffusers_fod.data import Degradation, Pair, clean_images, find_pairs, load_pair
from diffusers_fod.data.degradations import degraded_pair
from diffusers_fod.data.degradations.masks import MASK_FILL
from diffusers_fod.evaluation import distortion
from diffusers_fod.evaluation.pattern import pattern_by_chance, pattern_strength
from diffusers_fod.images.photo import Pixels, from_unit, to_unit, with_channels
from diffusers_fod.utils.devices import best_device

TUNING_PHOTOS, SPOT_CHECK = 24, 8


def in_error(measure: Callable[[torch.Tensor], torch.Tensor]) -> Measure:
    return lambda restored, clean: float(measure(255 * torch.from_numpy(restored - clean).permute(2, 0, 1)[None]))


def report(title: str, cases: Sequence[Case], methods: Mapping[str, Restorer]) -> None:
    print_table(title, cases, methods, pattern=in_error(pattern_strength), chance=in_error(pattern_by_chance))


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
    pairs = (degraded_pair(clean, damage, np.random.default_rng(index)) for index, clean in enumerate(photos))
    return [tuple(with_channels(to_unit(pixels), 3) for pixels in reversed(pair)) for pair in pairs]


def loaded(pairs: Iterable[Pair]) -> list[Case]:
    return [tuple(to_unit(photo.pixels) for photo in reversed(load_pair(pair))) for pair in pairs]


def compare(title: str, cases: Sequence[Case], name: str, more_steps: Sequence[int] = (), **rivals: Restorer) -> None:
    """Unrestored, at the default, at one step and at `more_steps`."""
    by_steps = {f"{steps} step(s)": model(name, num_inference_steps=steps) for steps in (1, *more_steps)}
    report(title, cases, {"unrestored": unrestored, "default": model(name), **by_steps, **rivals})


def psnr(restored: Pixels, clean: Pixels) -> float:
    return distortion(restored, clean)["psnr"]


def against_classical(kind: str, cases: Sequence[Case], tuning: Sequence[Case], by_lpips: bool = False) -> None:
    def score(measure: Measure, method: Restorer) -> float:
        return statistics.fmean(measure(to_unit(from_unit(method(given), np.uint8)), clean) for clean, given in tuning)

    methods = {}
    for label, candidates in CANDIDATES[kind].items():
        best = [max(candidates, key=partial(score, psnr))]
        best += [min(candidates, key=partial(score, lpips()))] if by_lpips else []
        methods |= {f"{label} {method.keywords}": method for method in best}
    report("Classical methods", cases, methods)


def polyu(data: Path) -> list[Case]:
    noisy = sorted((data / "polyu").glob("*_real.JPG"))
    return loaded(Pair(path, path.with_name(path.name.replace("_real", "_mean")), path.name) for path in noisy)


def photo(name: str, data: Path) -> None:
    compare("PolyU", polyu(data), name)
    report("clean", generated(data / "live1"), {"default": model(name)})
    compare("quality 10", generated(data / "live1", "jpeg:10"), name, more_steps=[4])
    compare("shared twice", generated(data / "live1", "jpeg:25", "rescale:0.75", "jpeg:70"), name)
    compare("blurred", generated(data / "live1", "blur:1.2", "noise:2", "jpeg:85"), name)


def denoisers(name: str, data: Path) -> None:
    """`photo`'s rivals, each at its best setting for a fifth of the very pairs that it is scored on."""
    against_classical("noise", polyu(data), polyu(data)[::5], by_lpips=True)


def derain(name: str, data: Path) -> None:
    compare("Rain100H", loaded(find_pairs(data / "rain100h" / "val")), name, more_steps=[3, 5, 10])
    compare("light rain", generated(data / "live1", "rain:0.2", count=SPOT_CHECK), name)
    report("clean", generated(data / "live1", count=SPOT_CHECK), {"default": model(name)})


def dejpeg(name: str, data: Path) -> None:
    compare("quality 10", generated(data / "live1", "jpeg:10"), name, more_steps=[3, 5])
    for damage in ("jpeg:40", "jpeg:70", "jpeg:90"):
        compare(damage, generated(data / "live1", damage), name)
    for damage in ("cropped_jpeg:20", "jpeg444:20", "jpeg:20 rescale:0.75", "cropped_jpeg:30 jpeg:60"):
        compare(damage, generated(data / "live1", *damage.split(), count=SPOT_CHECK), name)
    report("clean", generated(data / "live1", count=SPOT_CHECK), {"default": model(name)})


def with_thin_holes(folder: Path, masks: Sequence[Pair]) -> list[Case]:
    """Each photo at 256×256, with the masks in rotation."""
    cases = []
    for index, (photo, _) in enumerate(generated(folder)):
        clean = to_unit(np.asarray(ImageOps.fit(Image.fromarray(from_unit(photo, np.uint8)), (256, 256))))
        holes = (to_unit(read_photo(masks[index % len(masks)].clean).pixels[..., :1]) < 0.5).astype(np.float32)
        cases.append((clean, np.where(holes, np.float32(MASK_FILL), clean), holes))
    return cases


def biharmonic(image: Pixels, holes: Pixels) -> Pixels:
    return inpaint_biharmonic(image, holes[..., 0] > 0, channel_axis=2)


def inpaint(name: str, data: Path) -> None:
    for folder in ("faces", "live1"):
        cases = with_thin_holes(data / folder, clean_images(data / "masks"))
        compare(folder, cases, name, more_steps=[3, 5], biharmonic=biharmonic)


def lowlight(name: str, data: Path) -> None:
    cases = loaded(find_pairs(data / "lol" / "eval15"))
    compare("LOL", cases, name, more_steps=[4])
    against_classical("darkness", cases, loaded(find_pairs(data / "lol" / "our485")[::20]))
    report("clean", generated(data / "live1"), {"default": model(name)})


def dehaze(name: str, data: Path) -> None:
    compare("haze", generated(data / "live1", "haze"), name)
    compare("distance haze", generated(data / "live1", "distance_haze"), name)
    report("clean", generated(data / "live1"), {"default": model(name)})


def dark_channel(name: str, data: Path) -> None:
    """`dehaze`'s rival."""
    against_classical("haze", generated(data / "live1", "haze"), generated(data / "clean", "haze", count=TUNING_PHOTOS))


TASKS = {task.__name__: task for task in (photo, denoisers, derain, dejpeg, inpaint, lowlight, dehaze, dark_channel)}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "data", type=Path, help="holds live1, masks (white is kept), rain100h/val, lol, polyu, faces and clean"
    )
    parser.add_argument("task", choices=TASKS)
    parser.add_argument("--model", help="default: the bundled model of that name")
    options = parser.parse_args()
    TASKS[options.task](options.model or options.task, options.data)


if __name__ == "__main__":
    main()
