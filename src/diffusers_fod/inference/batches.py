"""The pipeline's way in and out: a call's arguments to batches of tensors, and estimates back to photos."""

import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import torch

from ..images.inputs import ImageInput, from_model_range, to_masks, to_model_range, to_photos
from ..images.masks import check_mask_size, find_holes, grow, transparent_pixels
from ..images.photo import Photo, Pixels, mix, to_unit, with_channels
from ..networks.holes import HOLE_TOLERANCE, flat_holes
from ..utils.options import check_mask_grow


@dataclass
class Request:
    """One image of a call. `holes` are (H, W, 1) booleans, or None for the whole image."""

    photo: Photo
    holes: Pixels | None = None
    fills_transparency: bool = False

    def finish(self, restored: Photo, strength: float = 1.0) -> Photo:
        """`restored`, mixed with the input by `strength` and kept to the holes."""
        before = self.photo.astype(restored.pixels.dtype)
        if self.holes is not None:
            restored = replace(restored, pixels=np.where(self.holes, restored.pixels, before.pixels))
        return restored if strength == 1 else mix(before, restored, strength)

    def made_opaque(self, restored: Photo) -> Photo:
        return restored.made_opaque() if self.fills_transparency else restored


def read_requests(
    image: ImageInput,
    mask_image: ImageInput | None,
    mask_from: str,
    mask_grow: int,
    fill_transparent: bool,
    max_pixels: int,
) -> list[Request]:
    check_mask_grow(mask_grow, mask_image is not None or fill_transparent)
    photos = to_photos(image, "image", max_pixels)
    masks = [None] * len(photos) if mask_image is None else to_masks(mask_image, photos, max_pixels)
    requests = []
    for photo, mask in zip(photos, masks, strict=True):
        holes = None if mask is None else find_holes(mask[0], photo, mask_from, mask[1])
        if fill_transparent:
            holes = transparent_pixels(photo, holes, "`image`")
        requests.append(Request(photo, None if holes is None else grow(holes, mask_grow), fill_transparent))
    return requests


def split_batches(requests: list[Request], batch_size: int, is_tiled: Callable[[int, int], Any]) -> Iterator[slice]:
    """Runs of consecutive images of one size. A tiled image goes alone."""
    start = 0
    for end in range(1, len(requests) + 1):
        size = requests[start].photo.size
        if end == len(requests) or end - start == batch_size or requests[end].photo.size != size or is_tiled(*size):
            yield slice(start, end)
            start = end


def encode(
    requests: list[Request], channels: int, mask_fill: float | None, device: torch.device, marks_holes: bool = False
) -> tuple[torch.Tensor, torch.Tensor | None]:
    """x_0 as (N, C, H, W) in [−1, 1], and the (N, 1, H, W) holes. With `marks_holes`, only they have `mask_fill`."""
    images = [to_model_range(with_channels(to_unit(request.photo.pixels), channels)) for request in requests]
    source = torch.stack(images) if len(images) > 1 else images[0][None]
    holes = [request.holes for request in requests if request.holes is not None]
    if not holes:
        return source.to(device), None
    mask = torch.from_numpy(np.stack(holes)).permute(0, 3, 1, 2)
    if mask_fill is not None:
        if marks_holes:
            source.add_(flat_holes(source, mask_fill), alpha=2 * HOLE_TOLERANCE)
        source.masked_fill_(mask, 2 * mask_fill - 1)
    return source.to(device), mask.to(device)


def decode(estimate: torch.Tensor, request: Request, strength: float, as_float: bool) -> Photo:
    """μ̂ with the input's channels, alpha and metadata, and its depth unless `as_float`."""
    if not estimate.sum().isfinite():
        raise FloatingPointError(
            "The result is not finite (NaN or infinity): the weights are damaged, or half precision "
            "overflowed. Try float32 without fast inference (--no-fast)."
        )
    photo = request.photo
    values = with_channels(from_model_range(estimate), photo.pixels.shape[2])
    if values.max() < 0.5 / 255 and to_unit(photo.pixels.max(keepdims=True)) >= 1 / 255:
        warnings.warn(
            "The result is entirely black. Do the weights and the scheduler's `prediction_type` belong together?",
            stacklevel=4,
        )
    dtype = np.dtype(np.float32) if as_float else photo.pixels.dtype
    # A mix is rounded once, after it is made.
    restored = request.made_opaque(photo.with_values(values, dtype if strength == 1 else np.float32))
    return request.finish(restored, strength).astype(dtype)


def check_call(photos: list[Photo], masks: list[Photo] | None, channels: int, generator: Any, batch_size: int) -> None:
    if batch_size < 1:
        raise ValueError(f"`batch_size` must be 1 or more, got {batch_size}.")
    if isinstance(generator, list) and len(generator) != len(photos):
        raise ValueError(f"Got a list of {len(generator)} for `generator` and {len(photos)} images.")
    if any(photo.pixels.shape[2] > channels for photo in photos):
        raise ValueError("`image` has 3 colour channels, but this model takes 1. Convert it to grey first.")
    for mask, photo in zip(to_masks(masks, photos), photos, strict=True) if masks else ():
        check_mask_size(mask[0], photo, mask[1])
