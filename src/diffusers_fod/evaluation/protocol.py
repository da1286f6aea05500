"""The paper's protocol: one seeded sample of every image, at full size."""

import statistics
import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from tqdm.auto import tqdm

from .. import __version__
from ..data import Degradation, Pair, check_sizes, load_pair
from ..data.data_range import by_plane, reader_for
from ..data.degradations import degraded_pair, scale_of
from ..data.degradations.kinds import HOLES
from ..data.degradations.masks import MASK_FILL
from ..engine.chain import Chain
from ..engine.model import Model
from ..engine.options import refuse_options
from ..images import Photo
from ..images.measured import PER_IMAGE, Measured, Reader, check_range
from ..images.photo import Pixels, to_unit, with_channels
from ..images.resampling import resize_pixels
from ..utils.choices import SAMPLERS
from ..utils.limits import MAX_PIXELS
from ..utils.paths import escaped
from .dino import PatchDistance
from .metrics import coverage, crop, distortion
from .perceptual import Fid, Lpips

Report = dict[str, Any]
ShareWork = Callable[[Callable[[int], Any], Iterable[int]], Iterable[Any]]


def evaluate(
    pairs: Sequence[Pair],
    pipeline: Any = None,
    *,
    num_inference_steps: int | None = None,
    sampler: str | None = None,
    noise_scale: float | None = None,
    seed: int = 0,
    seeds: int = 1,
    crop_border: int = 0,
    size_mismatch: str = "error",
    degradations: Sequence[Degradation] = (),
    lpips: Lpips | None = None,
    fid: Fid | None = None,
    on_image: Callable[[Pair, Photo, Photo, Photo], None] | None = None,
    progress: bool = False,
    indices: Sequence[int] | None = None,
    strength: float = 1.0,
    fd_dino: PatchDistance | None = None,
    max_pixels: int = MAX_PIXELS,
    data_range: Sequence[float] | None = None,
    axes: str | None = None,
    detail: float | None = None,
    share_work: ShareWork = map,
    timed: bool = False,
) -> Report:
    """Scores `pipeline` on `pairs`; or several, applied in order; or with none the degraded images as they are.

    Degraded images that are smaller by a whole factor need a model that enlarges. With none, bicubic is scored.
    Restorations are rounded to their input's bit depth first, so the scores are those of the saved files.

    Args:
        seed: every image is sampled from a fresh generator with this seed, as `fod restore --seed` does.
        seeds: repeat with this many consecutive seeds, and report the `spread` of their means.
        degradations: make the degraded image of each pair that has none, the same for every seed.
        on_image: called with the pair and its degraded, restored and clean photos, for the first seed.
        indices: score only these pairs, each as it is scored among all of them.
        data_range: of measured data, for the metrics; by default the model's. A stack is scored plane by plane.
        share_work: a `map` that may leave some images to other processes, and gives the scores of all.
        timed: add the `seconds` that restoring each image took.

    Returns:
        `mean` and the rows of `images`, both for the first seed; `protocol`; and `spread` if `seeds` > 1.
    """
    if not pairs or seeds < 1:
        raise ValueError(f"Evaluation needs at least one pair and one of `seeds`; got {len(pairs)} and {seeds}.")
    is_generated = any(pair.degraded is None for pair in pairs)
    if is_generated and not degradations:
        raise ValueError("These pairs have no degraded images, so `degradations` must say how to make them.")
    sampling: dict[str, Any] = {
        "num_inference_steps": num_inference_steps,
        "sampler": sampler,
        "noise_scale": noise_scale,
        "detail": detail,
    }
    chain = Chain.of(pipeline or [], strength=strength, max_pixels=max_pixels, **sampling)
    if not (models := chain.models):
        refuse_options(sampling | {"strength": strength}, [*sampling, "strength"], "needs a model (--model)")
    chain = chain.with_options(return_uncertainty=bool(models) and models[-1].knows_uncertainty)
    reader = _reader(pairs, chain, Reader(max_pixels, check_range(data_range) if data_range else None, axes))
    pairs = by_plane(pairs, reader)
    indices = range(len(pairs)) if indices is None else indices
    scale = _scale([pairs[index] for index in indices], chain, size_mismatch, degradations, reader)
    distances = {name: metric for name, metric in (("fid", fid), ("fd_dino", fd_dino)) if metric}

    def score(run_seed: int, index: int) -> dict[str, Any]:
        pair = pairs[index]
        degraded, clean = load_pair(pair, size_mismatch, scale, reader)
        if pair.degraded is None:
            made = degraded_pair(clean.pixels, degradations, np.random.default_rng(index))
            degraded, clean = (replace(clean, pixels=pixels) for pixels in made)
        restored = plain = degraded
        deviation, timing = None, {}
        if degraded.size != clean.size:
            restored = plain = replace(degraded, pixels=resize_pixels(degraded.pixels, clean.size, degraded.clips))
        if models:
            given = degraded if chain.sizing.max_scale > 1 else plain
            run = chain.with_options(seed=run_seed, width=clean.size[0], height=clean.size[1])
            holes = _generated_holes(given, degradations) if pair.degraded is None and models[0].fills_holes else None
            began = time.perf_counter()
            restored, _, deviation, _ = run.restore(given, holes)
            timing = {"seconds": time.perf_counter() - began} if timed else {}
        if isinstance(restored, Measured):  # The metrics' range need not be the model's.
            scored = Measured.of(restored.in_units(), reader.data_range)
            restored, deviation = scored, None if deviation is None else deviation * restored.span / scored.span
        if on_image and run_seed == seed:
            on_image(pair, plain, restored, clean)
        try:
            scores = _scores(restored, clean, crop_border, lpips, distances.values())
        except ValueError as error:
            raise ValueError(f"{pair.name}: {error}") from error
        return {
            "name": escaped(pair.name),
            **scores,
            **({} if deviation is None else coverage(restored, deviation, clean, crop_border)),
            **timing,
            "tiled": any(model.tiling_for(*degraded.size) for model in models),
        }

    means = []
    first_rows: list[dict[str, Any]] = []
    for run_seed in range(seed, seed + seeds):
        for metric in distances.values():
            metric.reset()
        shown = tqdm(indices, desc=f"seed {run_seed}", unit="image", leave=False, disable=None if progress else True)
        rows = list(share_work(partial(score, run_seed), shown))
        metrics = [name for name in rows[0] if name not in ("name", "tiled")]
        means.append({name: statistics.fmean(row[name] for row in rows) for name in metrics})
        means[-1] |= {name: metric.compute() for name, metric in distances.items()}
        first_rows = first_rows or rows
    protocol = {
        "model": ", then ".join(model.name for model in models) or None,
        **(_settled(sampling, models) | {"strength": strength} if models else {}),
        "seed": seed,
        "seeds": seeds,
        "images": len(indices),
        "crop_border": crop_border,
        "size_mismatch": size_mismatch,
        "scale": scale,
        **({"data_range": list(reader.data_range)} if reader.data_range else {}),
        "degradations": [str(item) for item in degradations if is_generated],
        "y": "MATLAB rgb2ycbcr, unrounded",
        "ssim": "11×11 Gaussian window, σ = 1.5",
        **({"lpips": "AlexNet, version 0.1"} if lpips else {}),
        **({"fid": fid.features} if fid else {}),
        **({"fd_dino": fd_dino.describe(), "fd_dino_patches": fd_dino.patches} if fd_dino else {}),
        "version": __version__,
    }
    report = {"mean": means[0], "images": first_rows, "protocol": protocol}
    return report | {"spread": _spread(means)} if seeds > 1 else report


def _generated_holes(degraded: Photo, degradations: Sequence[Degradation]) -> Pixels | None:
    """Returns the mask of the holes, if holes are the only damage that was generated."""
    if not all(item and item.name in HOLES for degradation in degradations for item in degradation.choices):
        return None
    return np.abs(to_unit(degraded.pixels) - MASK_FILL).max(2, keepdims=True) < 1e-4


def _reader(pairs: Sequence[Pair], chain: Chain, reader: Reader) -> Reader:
    if chain.reader and chain.reader.data_range == PER_IMAGE:  # The metrics need one range for all images.
        return reader_for(pairs, reader)
    if own := chain.reader:
        return replace(reader, data_range=reader.data_range or own.data_range, channels=own.channels)
    if chain.models and reader.data_range:
        raise ValueError("This model was trained with no `data_range`, so it is not for measured data.")
    return reader_for(pairs, reader)


def _scale(
    pairs: list[Pair], chain: Chain, size_mismatch: str, degradations: Sequence[Degradation], reader: Reader
) -> int:
    """Checks the pairs, and returns the factor between their sizes, which the models must be able to make up."""
    most = chain.sizing.max_scale
    if most > 1 and size_mismatch != "error":
        raise ValueError(f"The model enlarges by {most}, so leave out the size mismatch option.")
    found = check_sizes(pairs, size_mismatch, 1 if chain.models and most == 1 else None, reader)
    scale = found if found and any(pair.degraded for pair in pairs) else scale_of(degradations)
    if chain.models and not (1 < scale <= most or scale == most or size_mismatch == "upscale"):
        raise ValueError(
            f"The model has a scale of {most}, and the images of {scale}. bicubic:4 is a degradation of ×4."
        )
    return scale


def _settled(sampling: dict[str, Any], models: Sequence[Model]) -> dict[str, Any]:
    """Returns the sampling settings with the models' defaults filled in: a list where the models differ."""
    defaults: dict[str, list[Any]] = {
        "num_inference_steps": [model.settings.default_num_inference_steps for model in models],
        "detail": [model.settings.default_detail for model in models],
        **{name: [getattr(model.scheduler.settings, name) for model in models] for name in ("sampler", "noise_scale")},
    }
    shared = {name: values[0] if len(set(values)) == 1 else values for name, values in defaults.items()}
    return shared | {name: value for name, value in sampling.items() if value is not None}


def _scores(
    restored: Photo, clean: Photo, border: int, lpips: Lpips | None, distances: Iterable[Fid | PatchDistance]
) -> dict[str, float]:
    channels = max(photo.pixels.shape[2] for photo in (restored, clean))
    values = [with_channels(to_unit(photo.pixels), channels) for photo in (restored, clean)]
    scores = distortion(values[0], values[1], border)
    values = [crop(image, border) for image in values]
    if lpips:
        scores["lpips"] = lpips(*values)
    for metric in distances:
        metric.add(*values)
    return scores


def _spread(means: list[dict[str, float]]) -> dict[str, Mapping[str, Any]]:
    by_metric = {name: [mean[name] for mean in means] for name in means[0]}
    with np.errstate(invalid="ignore"):
        return {
            name: {"mean": float(np.mean(values)), "std": float(np.std(values, ddof=1)), "per_seed": values}
            for name, values in by_metric.items()
        }


def sweep(
    pairs: Sequence[Pair],
    pipeline: Any,
    steps: Iterable[int] = (1, 2, 5, 10, 20),
    samplers: Iterable[str] = SAMPLERS,
    **options: Any,
) -> list[Report]:
    """Returns one report, without its rows, for each sampler and step count. `options` go to `evaluate`."""
    counts = sorted(set(steps))
    reports = (
        evaluate(pairs, pipeline, num_inference_steps=count, sampler=sampler, **options)
        for sampler in samplers
        for count in counts
    )
    return [{key: value for key, value in report.items() if key != "images"} for report in reports]
