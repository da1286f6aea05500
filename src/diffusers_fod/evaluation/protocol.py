"""The paper's protocol: one seeded sample of every image, at full size."""

import statistics
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import torch
from tqdm.auto import tqdm

from .. import __version__
from ..data import Degradation, Pair, check_sizes, load_pair
from ..data.degradations import degraded_pair
from ..images import Photo
from ..images.photo import to_unit, with_channels
from ..utils.options import SAMPLERS
from .metrics import crop, distortion
from .perceptual import Fid, Lpips

if TYPE_CHECKING:
    from ..pipeline import FoDRestorationPipeline

Report = dict[str, Any]


def evaluate(
    pairs: Sequence[Pair],
    pipeline: "FoDRestorationPipeline | None" = None,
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
) -> Report:
    """Scores `pipeline` on `pairs`, or with no pipeline the degraded images as they are.

    Restorations are rounded to their input's bit depth first, so the scores are those of the saved files.

    Args:
        seed: every image is sampled from a fresh generator with this seed, as `fod restore --seed` does.
        seeds: repeat with this many consecutive seeds, and report the `spread` of their means.
        degradations: make the degraded image of each pair that has none, the same for every seed.
        on_image: called with the pair and its degraded, restored and clean photos, for the first seed.
        indices: score only these pairs, each as it is scored among all of them.

    Returns:
        `mean` and the rows of `images`, both for the first seed; `protocol`; and `spread` if `seeds` > 1.
    """
    if not pairs or seeds < 1:
        raise ValueError(f"Evaluation needs at least one pair and one of `seeds`; got {len(pairs)} and {seeds}.")
    is_generated = any(pair.degraded is None for pair in pairs)
    if is_generated and not degradations:
        raise ValueError("These pairs have no degraded images, so `degradations` must say how to make them.")
    indices = range(len(pairs)) if indices is None else indices
    check_sizes((pairs[index] for index in indices), size_mismatch)
    sampling: dict[str, Any] = {}
    if pipeline is not None:
        config = pipeline.scheduler.config
        default_steps = pipeline.config.default_num_inference_steps
        sampling = {
            "num_inference_steps": default_steps if num_inference_steps is None else num_inference_steps,
            "sampler": sampler or config.sampler,
            "noise_scale": config.noise_scale if noise_scale is None else noise_scale,
        }

    def score(index: int, pair: Pair, run_seed: int) -> dict[str, Any]:
        degraded, clean = load_pair(pair, size_mismatch)
        if pair.degraded is None:
            made = degraded_pair(clean.pixels, degradations, np.random.default_rng(index))
            degraded, clean = (replace(clean, pixels=pixels) for pixels in made)
        restored = degraded
        if pipeline is not None:
            generator = torch.Generator().manual_seed(run_seed)
            restored = pipeline(degraded, generator=generator, output_type="photo", **sampling).images[0]
        if on_image and run_seed == seed:
            on_image(pair, degraded, restored, clean)
        try:
            scores = _scores(restored, clean, crop_border, lpips, fid)
        except ValueError as error:
            raise ValueError(f"{pair.name}: {error}") from error
        return {"name": pair.name, **scores, "tiled": bool(pipeline and pipeline.tiling_for(*degraded.size))}

    means = []
    first_rows: list[dict[str, Any]] = []
    for run_seed in range(seed, seed + seeds):
        if fid:
            fid.reset()
        shown = tqdm(indices, desc=f"seed {run_seed}", unit="image", leave=False, disable=None if progress else True)
        rows = [score(index, pairs[index], run_seed) for index in shown]
        metrics = [name for name in rows[0] if name not in ("name", "tiled")]
        means.append({name: statistics.fmean(row[name] for row in rows) for name in metrics})
        if fid:
            means[-1]["fid"] = fid.compute()
        first_rows = first_rows or rows
    protocol = {
        "model": pipeline and str(pipeline.config.get("_name_or_path", "unsaved pipeline")),
        **sampling,
        "seed": seed,
        "seeds": seeds,
        "images": len(indices),
        "crop_border": crop_border,
        "size_mismatch": size_mismatch,
        "degradations": [str(item) for item in degradations if is_generated],
        "y": "MATLAB rgb2ycbcr, unrounded",
        "ssim": "11×11 Gaussian window, σ = 1.5",
        **({"lpips": "AlexNet, version 0.1"} if lpips else {}),
        **({"fid": fid.features} if fid else {}),
        "version": __version__,
    }
    report = {"mean": means[0], "images": first_rows, "protocol": protocol}
    return report | {"spread": _spread(means)} if seeds > 1 else report


def _scores(restored: Photo, clean: Photo, border: int, lpips: Lpips | None, fid: Fid | None) -> dict[str, float]:
    channels = max(photo.pixels.shape[2] for photo in (restored, clean))
    values = [with_channels(to_unit(photo.pixels), channels) for photo in (restored, clean)]
    scores = distortion(values[0], values[1], border)
    values = [crop(image, border) for image in values]
    if lpips:
        scores["lpips"] = lpips(*values)
    if fid:
        fid.add(*values)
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
    pipeline: "FoDRestorationPipeline",
    steps: Iterable[int] = (1, 2, 5, 10, 20),
    samplers: Iterable[str] = SAMPLERS,
    **options: Any,
) -> list[Report]:
    """One report, without its rows, for each sampler and step count. `options` go to `evaluate`."""
    counts = sorted(set(steps))
    reports = (
        evaluate(pairs, pipeline, num_inference_steps=count, sampler=sampler, **options)
        for sampler in samplers
        for count in counts
    )
    return [{key: value for key, value in report.items() if key != "images"} for report in reports]
