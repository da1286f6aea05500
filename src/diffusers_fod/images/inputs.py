"""Turns whatever a caller passes as images into photos, and photos into what the caller asked for."""

import os
from typing import Any

import numpy as np
import torch
from PIL import Image

from ..utils.files import PathLike
from ..utils.options import MAX_PIXELS
from .photo import ImageError, Photo, Pixels, to_unit, with_channels
from .reader import photo_from_pil, read_photo

ImageLike = Photo | Image.Image | PathLike | Pixels | torch.Tensor
ImageInput = ImageLike | list[Any] | tuple[Any, ...]
OUTPUT_TYPES = ("pil", "np", "pt", "photo")


def to_photos(images: ImageInput, argument: str = "image", max_pixels: int = MAX_PIXELS) -> list[Photo]:
    """Arrays are (H, W), (H, W, C) or (N, H, W, C); tensors are (H, W), (C, H, W) or (N, C, H, W)."""
    if isinstance(images, list | tuple) or (isinstance(images, np.ndarray | torch.Tensor) and images.ndim == 4):
        if len(images) == 0:
            raise ValueError(f"`{argument}` is empty.")
        nested = (to_photos(image, f"{argument}[{index}]", max_pixels) for index, image in enumerate(images))
        return [photo for photos in nested for photo in photos]
    if isinstance(images, Photo):
        return [images]
    if isinstance(images, str | os.PathLike):
        return [read_photo(images, max_pixels)]
    try:
        if isinstance(images, Image.Image):
            if getattr(images, "n_frames", 1) > 1 and images.format != "MPO" and images.tell() == 0:
                raise ImageError("has several frames; pass `.copy()` of the one that you want")
            return [photo_from_pil(images)]
        if isinstance(images, torch.Tensor):
            return [Photo.from_array(_channels_last(images))]
        if isinstance(images, np.ndarray):
            return [Photo.from_array(images)]
    except ImageError as error:
        raise ImageError(f"`{argument}`: {error}") from error
    raise TypeError(f"`{argument}` must be a PIL image, path, array or tensor, or a list of them; got {type(images)}.")


def _channels_last(tensor: torch.Tensor) -> Pixels:
    if tensor.ndim == 3 and not 1 <= len(tensor) <= 4:
        raise ImageError(f"expected (channels, height, width) with 1 to 4 channels, got shape {tuple(tensor.shape)}")
    array = (tensor.float() if tensor.is_floating_point() else tensor).numpy(force=True)
    return np.moveaxis(array, 0, -1) if array.ndim == 3 else array


def to_holes(mask: Photo) -> Pixels:
    """(H, W, 1) booleans, true where the mask is white. What is transparent counts as black."""
    white = with_channels(to_unit(mask.pixels), 1) >= 0.5
    return white if mask.alpha is None else white & (to_unit(mask.alpha) >= 0.5)


def to_model_range(values: Pixels) -> torch.Tensor:
    """(H, W, C) floats in [0, 1] as a (C, H, W) tensor in [−1, 1]."""
    return torch.from_numpy(values).permute(2, 0, 1).mul(2).sub_(1).contiguous()


def from_model_range(tensor: torch.Tensor) -> Pixels:
    """The inverse of `to_model_range`, clipped."""
    return tensor.float().add(1).div_(2).clamp_(0, 1).permute(1, 2, 0).numpy(force=True)


def to_output(photos: list[Photo], output_type: str, device: torch.device) -> Any:
    """Arrays and tensors are float32 in [0, 1], stacked if their shapes agree and a list otherwise."""
    if output_type == "photo":
        return photos
    if output_type == "pil":
        return [photo.to_pil() for photo in photos]
    arrays = [photo.astype(np.float32).to_array() for photo in photos]
    same_shape = len({array.shape for array in arrays}) == 1
    if output_type == "np":
        return np.stack(arrays) if same_shape else arrays
    tensors = [torch.from_numpy(array).permute(2, 0, 1).to(device) for array in arrays]
    return torch.stack(tensors) if same_shape else tensors
