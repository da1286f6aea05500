"""What the page does with its controls' values."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
from PIL import Image

from ..engine.chain import restore_in_order
from ..images import Photo, read_photo
from ..images.masks import find_holes, grow, transparent_pixels
from ..images.photo import Pixels

EDITOR_SIDE = 1600


def preview(photo: Photo, longest_side: int | None = None) -> Image.Image:
    image = photo.astype(np.uint8).to_pil()
    if longest_side:
        image.thumbnail((longest_side, longest_side))
    return image


def gather_holes(
    photo: Photo, editor: Mapping[str, Any] | None, mask_file: str | None, reading: str, transparent: bool, pixels: int
) -> Pixels | None:
    """The brush strokes, the uploaded mask and the photo's transparency together, grown by `pixels`."""
    holes = None
    layers = [np.asarray(layer)[..., 3] > 0 for layer in (editor or {}).get("layers") or []]
    if any(layer.any() for layer in layers):
        holes = np.array(Image.fromarray(np.any(layers, axis=0)).resize(photo.size, Image.Resampling.NEAREST))[
            ..., None
        ]
    if mask_file:
        marked = find_holes(read_photo(mask_file), photo, reading, f"The mask {mask_file}")
        holes = marked if holes is None else holes | marked
    if transparent:
        holes = transparent_pixels(photo, holes, "The photo")
    return None if holes is None else grow(holes, pixels)


def restore_with_progress(
    pipelines: Sequence[Any],
    photo: Photo,
    holes: Pixels | None,
    steps: int,
    sampler: str,
    progress: Callable[[tuple[int, int]], Any],
    **options: Any,
) -> Photo:
    """`steps` and `sampler` are the first model's; the others keep their defaults."""
    total, done = steps + sum(pipeline.config.default_num_inference_steps for pipeline in pipelines[1:]), 0

    def count(*_: Any) -> None:
        nonlocal done
        done += 1
        progress((done, total))

    progress((0, total))
    own = [{"num_inference_steps": steps, "sampler": sampler}, *[{}] * (len(pipelines) - 1)]
    return restore_in_order(pipelines, photo, holes, own_options=own, callback_on_step_end=count, **options)
