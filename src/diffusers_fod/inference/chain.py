"""Several models in a row."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import torch

from ..images.photo import Photo, Pixels, mix
from ..utils.options import check_strength
from .batches import Request


def restore_in_order(
    pipelines: Sequence[Any],
    photo: Photo,
    holes: Pixels | None = None,
    *,
    seed: int = 0,
    strength: float = 1.0,
    fills_transparency: bool = False,
    own_options: Sequence[Mapping[str, Any]] | None = None,
    **options: Any,
) -> Photo:
    """Passes `photo` through each pipeline, in float32 until the end.

    Args:
        holes: (H, W, 1) booleans. They go to the inpainting models; with none of those, they limit the whole result.
        seed: every model samples from a fresh generator with this seed.
        strength: mixes the input with the last model's result.
        fills_transparency: the holes include the photo's transparency, so the result is opaque.
        own_options: for each pipeline, arguments of its call. `options` go to all of them.
    """
    check_strength(strength)
    if strength == 0:
        return photo
    fills = [pipeline.config.mask_fill is not None for pipeline in pipelines]
    is_plain = len(pipelines) == 1 and strength == 1  # Saves a large photo two copies in floats.
    result = photo if is_plain else photo.astype(np.float32)
    for index, pipeline in enumerate(pipelines):
        takes_mask = holes is not None and (fills[index] or len(pipelines) == 1)
        if holes is not None and (takes_mask or not any(fills)) and not holes.any():
            continue
        mask = {"mask_image": holes, "mask_from": "white"} if takes_mask else {}
        own = own_options[index] if own_options else {}
        generator = torch.Generator().manual_seed(seed)
        (result,) = pipeline(result, generator=generator, output_type="photo", **mask, **options, **own).images
    request = Request(photo, None if any(fills) else holes, fills_transparency)
    result = request.finish(request.made_opaque(result))
    return (result if strength == 1 else mix(photo.astype(np.float32), result, strength)).astype(photo.pixels.dtype)
