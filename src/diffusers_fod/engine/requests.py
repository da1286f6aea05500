"""What a call asks for: its photos, their holes, and the size of each result."""

import os
from dataclasses import dataclass, replace

from ..images.inputs import ImageInput, to_masks, to_measured, to_photos
from ..images.masks import find_holes, grow, transparent_pixels
from ..images.measured import Measured, Reader, warn_of_range
from ..images.photo import Photo, Pixels
from ..images.resampling import Size
from .model import Model
from .options import Options


@dataclass
class Request:
    """One image of a call. `holes` are (H, W, 1) booleans, or None for the whole image. `size` is the result's."""

    photo: Photo
    size: Size
    holes: Pixels | None = None
    fills_transparency: bool = False

    @classmethod
    def of(cls, photo: Photo, holes: Pixels | None, options: Options, most_scale: int) -> "Request":
        if options.fill_transparent:
            holes = transparent_pixels(photo, holes)
        if holes is not None:
            holes = grow(holes, options.mask_grow)
        elif options.mask_grow:
            raise ValueError("`mask_grow` (--mask-grow) needs a mask.")
        return cls(photo, options.sizing(most_scale).of(photo.size), holes, options.fill_transparent)


def read_requests(
    model: Model, image: ImageInput, mask_image: ImageInput | None, mask_from: str, options: Options
) -> list[Request]:
    scale, limit = model.settings.scale, options.max_pixels
    sizing, reader = options.sizing(scale), replace(model.reader or Reader(), max_pixels=limit)
    for item in image if isinstance(image, list | tuple) else [image]:
        if scale > 1 and isinstance(item, str | os.PathLike):
            sizing.of(reader.size(item))  # Refuses a result that is too large before the file is decoded.
    photos = to_measured(image, reader) if model.reader else to_photos(image, "image", limit)
    for photo in photos:
        if isinstance(photo, Measured):
            warn_of_range(photo.stored, photo.data_range)
    masks = [None] * len(photos) if mask_image is None else to_masks(mask_image, photos, limit)
    return [
        Request.of(photo, mask and find_holes(mask[0], photo, mask_from, mask[1]), options, scale)
        for photo, mask in zip(photos, masks, strict=True)
    ]
