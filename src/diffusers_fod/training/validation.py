"""Validates during training and shows the results to accelerate's trackers."""

import logging
import statistics
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import torch
from accelerate import Accelerator
from accelerate.utils import gather_object
from tqdm.auto import tqdm

from ..data import Degradation, Pair
from ..evaluation import evaluate
from ..evaluation.perceptual import Lpips
from ..images import Photo, write_photo
from ..images.comparison import grid, side_by_side
from ..pipeline import FoDRestorationPipeline
from .config.arguments import Recipe
from .run.trackers import log_strips, log_values

logger = logging.getLogger(__name__)


def validate_and_log(
    pipeline: Any, pairs: Sequence[Pair], recipe: Recipe, accelerator: Accelerator, step: int, lpips: Lpips | None
) -> dict[str, Any] | None:
    """Validates and logs. Every process must call this, and scores its part, so that none waits until it times out."""
    fraction = np.array_split(np.arange(len(pairs)), accelerator.num_processes)[accelerator.process_index].tolist()
    report, strips, problem = None, list[Photo](), None
    try:
        if fraction or accelerator.is_main_process:
            report, strips = validate(pipeline, pairs, recipe, fraction, lpips)
    except ValueError as error:  # One bad validation image must not end a long run.
        problem = str(error)
    reports, problems = zip(*gather_object([(report, problem)]), strict=True)
    if not accelerator.is_main_process:
        return None
    if any(problems):
        logger.warning("Validation at step %d failed: %s", step, next(filter(None, problems)))
        return None
    log_strips(accelerator, strips, step)
    if recipe.data.unconditional and strips:
        write_photo(strips[0], Path(recipe.run.output_dir) / "samples" / f"step-{step}.png")
    if report:
        report["images"] = [row for part in reports if part for row in part["images"]]
        mean = report["mean"] = {
            name: statistics.fmean(row[name] for row in report["images"]) for name in report["mean"]
        }
        report["protocol"]["images"] = len(pairs)
        log_values(accelerator, {f"validation/{name}": value for name, value in mean.items()}, step)
        tqdm.write(f"step {step}: " + ", ".join(f"{name} {value:.4g}" for name, value in mean.items()))
    return report


def validate(
    pipeline: Any,
    pairs: Sequence[Pair],
    recipe: Recipe,
    indices: Sequence[int] | None = None,
    lpips: Lpips | None = None,
) -> tuple[dict[str, Any] | None, list[Photo]]:
    """Returns the evaluation report and degraded | restored | clean strips; for an unconditional model, a grid of
    samples.
    """
    count = recipe.run.num_validation_images
    strips: list[Photo] = []

    def keep_strip(pair: Pair, *photos: Photo) -> None:
        if len(strips) < count:
            strips.append(side_by_side(photos))

    if not isinstance(pipeline, FoDRestorationPipeline):
        samples = pipeline(count**2, torch.Generator().manual_seed(0), output_type="np").images if count else []
        return None, [grid([Photo(np.nan_to_num(sample)) for sample in samples])] if count else []
    if not pairs:
        return None, []
    degradations = [Degradation.parse(text) for text in recipe.data.degradation]
    data, scale = recipe.data, pipeline.config.scale
    options: dict[str, Any] = {
        "size_mismatch": data.size_mismatch,
        "degradations": degradations,
        "on_image": keep_strip,
    }
    options["crop_border"] = data.crop_border
    if data.crop_border is None:
        options["crop_border"] = scale if scale > 1 else 0
    options["axes"] = data.axes
    options["max_pixels"] = int(data.max_megapixels * 1e6)
    return evaluate(pairs, pipeline, indices=indices, lpips=lpips, **options), strips
