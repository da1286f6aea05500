"""Reads the images and masks of a call, and settles what is to be done with each."""

import os
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..images.colour import unusual_transfer
from ..images.inputs import ImageInput, split_planes, to_masks, to_measured, to_photos
from ..images.masks import find_holes, grow, transparent_pixels
from ..images.measured import Measured, Reader, warn_of_range
from ..images.photo import Photo, Pixels
from ..images.resampling import Size
from ..networks.calling import has_tone
from .model import Model, total_scale
from .options import Options
from .prints.finding import Place, find_damage


@dataclass(frozen=True)
class Request:
    """One image to restore.

    Attributes:
        size, dtype: those of the result.
        holes: the mask as (H, W, 1) booleans, or None for the whole image.
        is_selection: no model fills holes, so the mask selects where everything applies, `exposure` included.
        unconfirmed: the marks that a model found, and left out of `holes`.
    """

    photo: Photo
    size: Size
    dtype: np.dtype
    holes: Pixels | None = None
    fills_transparency: bool = False
    is_selection: bool = False
    unconfirmed: tuple[Place, ...] = ()

    @classmethod
    def of(cls, photo: Photo, holes: Pixels | None, options: Options, models: Sequence[Model]) -> "Request":
        if options.fill_transparent:
            holes = transparent_pixels(photo, holes)
        if holes is not None and options.sensitivity is not None:
            raise ValueError("`sensitivity` is for finding a mask, so it does not go with one that is given.")
        if holes is None and options.mask_grow:
            raise ValueError("`mask_grow` (--mask-grow) needs a mask.")
        if options.exposure and not photo.clips:
            raise ValueError("`exposure` is for photos, not for measured data.")
        holes = None if holes is None else grow(holes, options.mask_grow)
        size, fills = options.sizing(total_scale(models)).of(photo.size), any(model.fills_holes for model in models)
        return cls(photo, size, photo.pixels.dtype, holes, options.fill_transparent, is_selection=not fills)

    def for_model(self, model: Model, options: Options) -> "Request":
        """Refuses an image that the model cannot take. A model that finds damage adds its mask, if there is none."""
        photo, count = self.photo, self.photo.pixels.shape[2]
        if (count, model.channels_for(photo)) == (3, 1):
            raise ValueError("`image` has 3 colour channels, but this model takes 1. Convert it to grey first.")
        if count != model.channels_for(photo) and (count, model.channels) != (1, 3):
            raise ValueError(f"`image` has {count} channel(s), but this model takes {model.channels}. See `axes`.")
        if hasattr(model.network, "check_size"):
            model.network.check_size(photo.size)
        if has_tone(model.network) and (transfer := unusual_transfer(photo)):
            raise ValueError(
                f"The image is tagged as {transfer}, whose values a tone curve would misjudge. Convert it to sRGB "
                "first, or use a model that leaves the tones alone, such as photo."
            )
        if model.finds_damage and self.holes is None:
            return replace(self, **find_damage(model, photo, options.sensitivity)._asdict())
        return self


def read_requests(
    model: Model, image: ImageInput, mask_image: ImageInput | None, mask_from: str, axes: str | None, options: Options
) -> list[Request]:
    scale, limit = model.settings.scale, options.max_pixels
    sizing, reader = options.sizing(scale), replace(model.reader or Reader(), max_pixels=limit, axes=axes)
    image = split_planes(image, axes, limit) if axes else image
    for item in image if isinstance(image, list | tuple) else [image]:
        if scale > 1 and isinstance(item, str | os.PathLike):
            sizing.of(reader.size(item))  # Refuses a result that is too large before the file is decoded.
    photos = to_measured(image, reader) if model.reader else to_photos(image, "image", limit)
    for photo in photos:
        if isinstance(photo, Measured):
            warn_of_range(photo)
    masks = [None] * len(photos) if mask_image is None else to_masks(mask_image, photos, limit)
    holes = (mask and find_holes(mask[0], photo, mask_from, mask[1]) for photo, mask in zip(photos, masks, strict=True))
    return [Request.of(*given, options, [model]).for_model(model, options) for given in zip(photos, holes, strict=True)]
