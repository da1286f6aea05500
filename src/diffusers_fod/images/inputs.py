"""Turns whatever a caller passes as images into photos, and photos into what the caller asked for."""

import os
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import torch
from PIL import Image

from ..utils.limits import MAX_PIXELS
from ..utils.paths import PathLike
from .files.discovery import array_format
from .files.reader import check_pixel_count, photo_from_pil, read_photo
from .files.stacks import Layout, guessed_axes, open_stack
from .measured import PER_IMAGE, Measured, Reader, usual_range
from .photo import ImageError, Photo, Pixels

ImageLike = Photo | Image.Image | PathLike | Pixels | torch.Tensor
ImageInput = ImageLike | list[Any] | tuple[Any, ...]
OUTPUT_TYPES = ("pil", "np", "pt", "photo")


def to_photos(images: ImageInput, argument: str = "image", max_pixels: int = MAX_PIXELS) -> list[Photo]:
    """Reads any input as photos.

    Arrays are (H, W), (H, W, C) or (N, H, W, C); tensors are (H, W), (C, H, W) or (N, C, H, W).
    """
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


def to_measured(images: ImageInput, reader: Reader) -> list[Photo]:
    """Reads inputs for a model with a `data_range`: numbers of any type, in the data's own units."""
    if isinstance(images, list | tuple) or (isinstance(images, np.ndarray | torch.Tensor) and images.ndim == 4):
        if len(images) == 0:
            raise ValueError("`image` is empty.")
        return [photo for image in images for photo in to_measured(image, reader)]
    if isinstance(images, str | os.PathLike):
        planes, (width, height) = reader.planes(images), reader.size(images)
        check_pixel_count(width, height * len(planes), reader.max_pixels)  # A call holds them all at once.
        return list(map(reader.read, planes))
    takes_any_channels = reader.data_range == PER_IMAGE and not reader.axes
    if takes_any_channels and isinstance(images, np.ndarray) and guessed_axes(images.shape, "QQQ", 1) == "ZYX":
        raise ImageError(f"`image` has the shape {images.shape}, which may be a stack. Name its `axes`, as in 'ZYX'.")
    if isinstance(images, torch.Tensor):
        images = np.moveaxis(_as_array(images), 0, -1) if images.ndim == 3 else _as_array(images)
    if isinstance(images, np.ndarray):
        return [Measured.of(images, reader.data_range)]
    return [reader.measured(photo) for photo in to_photos(images)]


def split_planes(images: ImageInput, axes: str, max_pixels: int) -> list[Pixels]:
    """Returns the (H, W, C) planes of arrays, tensors or files that have these `axes`."""
    if isinstance(images, list | tuple):
        return [plane for image in images for plane in split_planes(image, axes, max_pixels)]
    if isinstance(images, str | os.PathLike) and array_format(Path(images)):
        stack = open_stack(Path(images), axes)
        check_pixel_count(stack.size[0], stack.size[1] * stack.planes, max_pixels)
        return list(map(stack.read, range(stack.planes)))
    if not isinstance(images, np.ndarray | torch.Tensor):
        raise ValueError("`axes` is for an array, a tensor, or a TIFF or .npy file.")
    try:
        return list(Layout(tuple(images.shape), axes.upper()).to_planes(_as_array(images)))
    except ImageError as error:
        raise ImageError(f"`image` {error}") from error


def _as_array(values: Pixels | torch.Tensor) -> Pixels:
    if isinstance(values, np.ndarray):
        return values
    return (values.float() if values.dtype == torch.bfloat16 else values).numpy(force=True)


def to_masks(masks: ImageInput, photos: list[Photo], max_pixels: int = MAX_PIXELS) -> list[tuple[Photo, str]]:
    """Returns a mask for each of `photos`, with what messages call it.

    Beside `to_photos`' forms, it takes (N, H, W).
    """
    if isinstance(masks, np.ndarray | torch.Tensor) and (masks.ndim == 4 or _is_stack(masks, photos)):
        masks = list(masks)
    found = []
    for index, mask in enumerate(masks) if isinstance(masks, list | tuple) and masks else [(None, masks)]:
        name = "mask_image" if index is None else f"mask_image[{index}]"
        label = f"`{name}` ({mask})" if isinstance(mask, str | os.PathLike) else f"`{name}`"
        found += [(photo, label) for photo in to_photos(_as_samples(mask), name, max_pixels)]
    if len(found) not in (1, len(photos)):
        raise ValueError(f"Got a list of {len(found)} for `mask_image` and {len(photos)} images.")
    return found * (len(photos) // len(found))


def _is_stack(masks: Pixels | torch.Tensor, photos: list[Photo]) -> bool:
    """Whether three axes are (N, H, W), rather than one mask with channels."""
    size = photos[0].pixels.shape[:2]
    if masks.ndim != 3 or tuple(masks.shape[1:]) != size:
        return False
    count, is_tensor = len(masks), isinstance(masks, torch.Tensor)
    could_be_channels = 1 < count <= 4 if is_tensor else masks.shape[:2] == size and 1 < masks.shape[2] <= 4
    is_stack = count == len(photos) or not could_be_channels
    is_clear = (count == 2 and is_stack and bool((masks[1] != masks[1].max()).any())) or (
        count > 2 and len(photos) == 1
    )
    if could_be_channels and not is_clear and bool((masks != masks[0]).any()):
        taken = f"{count} masks" if is_stack else "one mask with channels"
        warnings.warn(
            f"`mask_image` of shape {tuple(masks.shape)} is taken as {taken}; a list leaves no doubt.", stacklevel=5
        )
    return is_stack


def _as_samples(mask: Any) -> Any:
    """Converts a segmentation model's labels, which are signed integers, to a type with a known range."""
    if isinstance(mask, torch.Tensor) and mask.dtype in (torch.int8, torch.int16, torch.int32, torch.int64):
        mask = _channels_last(mask)
    if isinstance(mask, np.ndarray) and mask.dtype.kind == "i" and mask.size and 0 <= mask.min() <= mask.max() < 2**16:
        return mask.astype(np.uint8 if mask.max() < 2**8 else np.uint16)
    return mask


def _channels_last(tensor: torch.Tensor) -> Pixels:
    if tensor.ndim == 3 and not 1 <= len(tensor) <= 4:
        raise ImageError(f"expected (channels, height, width) with 1 to 4 channels, got shape {tuple(tensor.shape)}")
    array = _as_array(tensor)
    return np.moveaxis(array, 0, -1) if array.ndim == 3 else array


def to_model_range(values: Pixels) -> torch.Tensor:
    """Returns (H, W, C) floats in [0, 1] as a (C, H, W) tensor in [−1, 1]."""
    return torch.from_numpy(np.multiply(values.transpose(2, 0, 1), 2, order="C")).sub_(1)


def from_model_range(tensor: torch.Tensor, clip: bool = True) -> Pixels:
    """Converts a (C, H, W) tensor in [−1, 1] to (H, W, C) floats in [0, 1]."""
    values = tensor.float().add(1).div_(2)
    return (values.clamp_(0, 1) if clip else values).permute(1, 2, 0).numpy(force=True)


def to_output(photos: list[Photo], output_type: str, device: torch.device) -> Any:
    """Converts photos to an `output_type`.

    Arrays and tensors are float32 in [0, 1], stacked if their shapes agree and a list otherwise.

    Measured data comes back in its own units.
    """
    if output_type == "photo":
        return [photo.as_picture() if photo.fits_a_picture else photo for photo in photos]
    if output_type == "pil":
        return [photo.as_picture().to_pil() for photo in photos]
    arrays = [
        item.in_units(np.float32) if isinstance(item, Measured) else item.astype(np.float32).to_array()
        for item in photos
    ]
    return _gathered(arrays, output_type, device)


def uncertainty_output(deviations: list[Any], photos: list[Photo], output_type: str, device: torch.device) -> Any:
    """Returns arrays or tensors in the shape and units that `to_output` gives `photos`. Alpha has no uncertainty."""
    arrays = []
    for deviation, photo in zip(deviations, photos, strict=True):
        as_pil = output_type == "pil"
        is_rounded = as_pil and (photo.pixels.dtype != np.uint16 or photo.to_array().shape[2] > 1)
        values = deviation * np.float32(255) if is_rounded and photo.clips else in_own_units(deviation, photo)
        if photo.alpha is not None and output_type != "photo" and (photo.clips or as_pil):
            values = np.dstack([values, np.zeros_like(values[..., :1])])
        arrays.append(values[..., 0] if as_pil and values.shape[2] == 1 else values)
    return _gathered(arrays, output_type, device) if output_type in ("np", "pt") else arrays


def in_own_units(differences: Pixels, photo: Photo) -> Pixels:
    """Converts fractions of a photo's range into the units of its values, as float32."""
    if isinstance(photo, Measured):
        return photo.with_missing(differences * photo.span).astype(np.float32)
    return differences * np.float32(usual_range(photo.pixels.dtype)[1])


def _gathered(arrays: list[Pixels], output_type: str, device: torch.device) -> Any:
    same_shape = len({array.shape for array in arrays}) == 1
    if output_type == "np":
        return np.stack(arrays) if same_shape else arrays
    tensors = [torch.from_numpy(array).permute(2, 0, 1).to(device) for array in arrays]
    return torch.stack(tensors) if same_shape else tensors
