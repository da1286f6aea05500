"""What a call asks for: its photos, their holes, and the size of each result."""

import math
import os
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from numbers import Integral, Real

from ..images.inputs import ImageInput, to_masks, to_measured, to_photos
from ..images.masks import find_holes, grow, transparent_pixels
from ..images.measured import Reader
from ..images.photo import ImageError, Photo, Pixels
from ..images.resampling import Size
from ..utils.options import MAX_PIXELS, check_mask_grow


@dataclass
class Request:
    """One image of a call. `holes` are (H, W, 1) booleans, or None for the whole image. `size` is the result's."""

    photo: Photo
    size: Size
    holes: Pixels | None = None
    fills_transparency: bool = False


@dataclass(frozen=True)
class Sizing:
    """How large a result is to be. `most` is the models' own scale, and the answer if nothing else is asked for."""

    most: int = 1
    scale: float | None = None
    width: int | None = None
    height: int | None = None
    max_pixels: int = MAX_PIXELS

    def __post_init__(self) -> None:
        if self.scale is not None and (self.width, self.height) != (None, None):
            raise ValueError("Give `scale`, or `width` or `height`, not both.")
        for name, side in (("width", self.width), ("height", self.height)):
            if side is not None and not (isinstance(side, Integral) and side > 0):
                raise ValueError(f"`{name}` must be a whole number of pixels, got {side!r}.")
        if self.scale is not None:
            if not (isinstance(self.scale, Real) and math.isfinite(self.scale)):
                raise ValueError(f"`scale` must be a number above 1, got {self.scale!r}.")
            self._check(self.scale, "`scale`")

    def of(self, size: Size) -> Size:
        """The result's size for an input of `size`."""
        if self.width and self.height:
            result = self.width, self.height
            if result != size:
                self._check(max(self.width / size[0], self.height / size[1]), "That size")
        else:
            factor = self.width / size[0] if self.width else self.height / size[1] if self.height else self.scale
            if factor and not self.scale:
                self._check(factor, "That size, for {}×{} pixels,".format(*size))
            result = round(size[0] * (factor or self.most)), round(size[1] * (factor or self.most))
        if result != size and math.prod(result) > self.max_pixels:
            raise ImageError(
                f"the result of {result[0]}×{result[1]} would be {math.prod(result) / 1e6:.4g} megapixels, over the "
                f"limit of {self.max_pixels / 1e6:.4g}; lower the scale, or raise `max_pixels` (--max-megapixels)"
            )
        return result

    def _check(self, factor: float, subject: str) -> None:
        if factor > self.most:
            limit = f"enlarge by up to {self.most}" if self.most > 1 else "do not enlarge"
            raise ValueError(
                f"{subject} asks for a factor of {factor:.4g}, and the models {limit}. Each `upscale` in a row gives "
                "up to 4: --model upscale --model upscale, or `restore_in_order`, reaches 16."
            )
        if factor <= 1 and not factor == self.most == 1:
            raise ValueError(
                f"{subject} asks for a factor of {factor:.4g}, and enlarging needs one above 1. To restore at the "
                "same size, leave it out and use a model that does not enlarge."
            )


def read_requests(
    image: ImageInput,
    mask_image: ImageInput | None,
    sizing: Sizing,
    mask_from: str = "auto",
    mask_grow: int = 0,
    fill_transparent: bool = False,
    measuring: Reader | None = None,
) -> list[Request]:
    check_mask_grow(mask_grow, mask_image is not None or fill_transparent)
    reader = replace(measuring or Reader(), max_pixels=sizing.max_pixels)
    for item in image if isinstance(image, list | tuple) else [image]:
        if sizing.most > 1 and isinstance(item, str | os.PathLike):
            sizing.of(reader.size(item))
    photos = to_measured(image, reader) if measuring else to_photos(image, "image", sizing.max_pixels)
    masks = [None] * len(photos) if mask_image is None else to_masks(mask_image, photos, sizing.max_pixels)
    requests = []
    for photo, mask in zip(photos, masks, strict=True):
        holes = None if mask is None else find_holes(mask[0], photo, mask_from, mask[1])
        if fill_transparent:
            holes = transparent_pixels(photo, holes, "`image`")
        holes = None if holes is None else grow(holes, mask_grow)
        requests.append(Request(photo, sizing.of(photo.size), holes, fill_transparent))
    return requests


def split_batches(requests: list[Request], batch_size: int, goes_alone: Callable[[Size], bool]) -> Iterator[slice]:
    """Runs of consecutive images of one size."""
    start = 0
    for end in range(1, len(requests) + 1):
        size = requests[start].photo.size
        if end == len(requests) or end - start == batch_size or requests[end].photo.size != size or goes_alone(size):
            yield slice(start, end)
            start = end
