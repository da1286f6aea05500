"""Several models in a row."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import torch

from ..images.photo import Photo, Pixels
from ..images.resampling import nearest_rows
from ..utils.options import MAX_PIXELS, check_exposure, check_strength
from .requests import Request, Sizing
from .results import composite, working_dtype


def total_scale(pipelines: Sequence[Any]) -> int:
    return math.prod(pipeline.config.scale for pipeline in pipelines)


def restore_in_order(
    pipelines: Sequence[Any],
    photo: Photo,
    holes: Pixels | None = None,
    *,
    seed: int = 0,
    strength: float = 1.0,
    fills_transparency: bool = False,
    own_options: Sequence[Mapping[str, Any]] | None = None,
    scale: float | None = None,
    width: int | None = None,
    height: int | None = None,
    max_pixels: int = MAX_PIXELS,
    exposure: float = 0.0,
    **options: Any,
) -> Photo:
    """Passes `photo` through each pipeline, and rounds it to its own depth only at the end.

    Args:
        holes: (H, W, 1) booleans. They go to the inpainting models; with none of those, they limit the whole result.
        seed: every model samples from a fresh generator with this seed.
        strength: mixes the input with the last model's result.
        fills_transparency: the holes include the photo's transparency, so the result is opaque.
        own_options: for each pipeline, arguments of its call, such as its own `strength`. `options` go to all of them.
        scale, width, height: ask for less than the models enlarge by together.
        max_pixels: a larger result is refused.
        exposure: makes the last model's result lighter, or below 0 darker, by this many stops.
    """
    check_strength(strength)
    check_exposure(exposure)
    if len(readers := {getattr(pipeline, "measuring", None) for pipeline in pipelines}) > 1:
        raise ValueError("Models in a row need the same `data_range` and channels.")
    if reader := next(iter(readers), None):
        photo = reader.measured(photo)
    size = Sizing(total_scale(pipelines), scale, width, height, max_pixels).of(photo.size)
    fills = [pipeline.config.mask_fill is not None for pipeline in pipelines]
    is_limited = holes is not None and not any(fills)
    request = Request(photo, size, holes if is_limited else None, fills_transparency)
    if strength == 0 or (holes is not None and is_limited and not holes.any()):
        return composite(request, None, strength, photo.pixels.dtype)
    result = replace(photo, alpha=None) if fills_transparency else photo
    if len(pipelines) > 1 or strength != 1 or exposure:
        result = result.astype(working_dtype(request))
    for index, pipeline in enumerate(pipelines):
        own = dict(own_options[index] if own_options else {})
        if pipeline.config.scale > 1:  # Those still to come share what is left of the factor, as their scales do.
            share = math.log(pipeline.config.scale, total_scale(pipelines[index:]))
            sides = (round(now * (end / now) ** share) for now, end in zip(result.size, size, strict=True))
            own |= dict(zip(("width", "height"), sides, strict=True), max_pixels=max_pixels)
        if holes is not None and (fills[index] or len(pipelines) == 1):
            if not holes.any() and pipeline.config.scale == 1:
                continue
            own |= {"mask_image": nearest_rows(holes, slice(0, result.size[1]), result.size), "mask_from": "white"}
        generator = torch.Generator().manual_seed(seed)
        (result,) = pipeline(result, generator=generator, output_type="photo", **options | own).images
    return composite(request, result.pixels, strength, photo.pixels.dtype, exposure)
