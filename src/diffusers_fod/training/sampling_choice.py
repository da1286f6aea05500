"""Chooses a finished model's default sampler and number of steps, by trying a few."""

import logging
from collections.abc import Iterator, Sequence
from contextlib import suppress
from itertools import product
from typing import Any, NamedTuple

import imagecodecs
import numpy as np
from accelerate import Accelerator
from accelerate.utils import gather_object

from ..data import Pair, load_pair
from ..data.crops import Cropper
from ..data.sources import ListedSource, Mixture
from ..evaluation import evaluate
from ..evaluation.perceptual import Lpips
from ..images import ImageError
from ..networks.calling import Network
from ..utils.formats import JPEG_BLOCK
from .model import TrainableModel

logger = logging.getLogger(__name__)
# In benchmarks/comparison, further steps cost 0.2 dB where they look better, and 0.5 or more where they look worse.
MAX_PSNR_COST = 0.3
_SAMPLERS, _STEPS = ("mc", "nmc"), (2, 5, 10)
_CROPS, _CROP_SIDE = 8, 256


class Trial(NamedTuple):
    sampler: str
    steps: int
    psnr: float
    lpips: float | None


def choose_sampling(
    model: TrainableModel,
    network: Network,
    mixture: Mixture,
    validation_pairs: Sequence[Pair],
    sampler: str | None,
    lpips: Lpips | None,
    accelerator: Accelerator,
) -> list[Trial]:
    """Sets the model's default sampler and steps, and returns what was tried. Every process must call this."""
    source, cropper, trials = mixture.sources[0], mixture.croppers[0], []
    if accelerator.is_main_process and not cropper.reader.data_range:  # Measured data keeps its one step.
        pairs = validation_pairs or (source.pairs if isinstance(source, ListedSource) else [source.first()])
        try:
            trials = _try_samplers(model.pipeline(network), pairs, cropper, sampler, lpips)
        except ValueError as error:  # Such as images too small to score. The model must still be saved.
            logger.warning("The model keeps one step, since no others could be tried: %s", error)
    if trials := gather_object(trials):
        best = best_trial(trials)
        model.scheduler = type(model.scheduler).from_config(model.scheduler.config, sampler=best.sampler)
        model.pipeline_settings["default_num_inference_steps"] = best.steps
        if accelerator.is_main_process:
            logger.info("Chose %d %s step(s) as the default. The card shows what was tried.", best.steps, best.sampler)
    return trials


def _try_samplers(
    pipeline: Any, pairs: Sequence[Pair], cropper: Cropper, sampler: str | None, lpips: Lpips | None
) -> list[Trial]:
    """Scores one step, and then each sampler at several step counts. A given `sampler` is the only one tried."""
    crops, samplers = list(_central_crops(pairs, cropper)), [sampler] if sampler else _SAMPLERS
    counts = [steps for steps in _STEPS if steps <= len(pipeline.scheduler)]
    shared: dict[str, Any] = {"degradations": cropper.degradations, "lpips": lpips}
    trials = []
    for name, steps in [(samplers[0], 1), *product(samplers, counts)]:
        mean = evaluate(crops, pipeline, sampler=name, num_inference_steps=steps, **shared)["mean"]
        trials.append(Trial(name, steps, mean["psnr"], mean.get("lpips")))
    return trials


def best_trial(trials: Sequence[Trial]) -> Trial:
    """Returns the most steps that cost under `MAX_PSNR_COST` against the first trial, and lower any LPIPS."""
    first = trials[0]
    earned = (
        trial
        for trial in trials
        if first.psnr - trial.psnr < MAX_PSNR_COST and (first.lpips is None or (trial.lpips or 0) < first.lpips)
    )
    return max(earned, key=lambda trial: (trial.steps, -(trial.lpips or 0), trial.psnr), default=first)


def _central_crops(pairs: Sequence[Pair], cropper: Cropper) -> Iterator[Pair]:
    """Yields the middle of a few pairs, so that the trials take as long on large photos as on small ones."""
    for pair in (pairs[index] for index in range(0, len(pairs), -(-len(pairs) // _CROPS))):
        scale = cropper.scale if pair.degraded else 1
        with suppress(ImageError):  # Training or validation has named it.
            photos, side = load_pair(pair, cropper.size_mismatch, scale, cropper.reader), _CROP_SIDE // scale
            left, top = (max(length - side, 0) // 2 // JPEG_BLOCK * JPEG_BLOCK for length in photos[0].size)
            windows = (
                photo.astype(np.uint8 if photo.pixels.dtype == np.uint8 else np.uint16).pixels[
                    top * factor : (top + side) * factor, left * factor : (left + side) * factor
                ]
                for photo, factor in zip(photos, (1, scale), strict=True)
            )
            degraded, clean = (bytes(imagecodecs.png_encode(np.ascontiguousarray(window))) for window in windows)
            yield Pair(degraded if pair.degraded else None, clean, pair.name)
