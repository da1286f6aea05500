"""How large a result is to be."""

import math
from dataclasses import dataclass
from numbers import Integral, Real

from ..images.photo import ImageError
from ..images.resampling import Size
from ..utils.limits import MAX_PIXELS


@dataclass(frozen=True)
class Sizing:
    """Works out a result's size. `max_scale` is the models' own factor, and the default."""

    max_scale: int = 1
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
        """Returns the result's size for an input of `size`."""
        if self.width and self.height:
            result = self.width, self.height
            if result != size:
                self._check(max(self.width / size[0], self.height / size[1]), "That size")
        else:
            factor = self.width / size[0] if self.width else self.height / size[1] if self.height else self.scale
            if factor and not self.scale:
                self._check(factor, "That size, for {}×{} pixels,".format(*size))
            result = round(size[0] * (factor or self.max_scale)), round(size[1] * (factor or self.max_scale))
        if result != size and math.prod(result) > self.max_pixels:
            raise ImageError(
                f"the result of {result[0]}×{result[1]} would be {math.prod(result) / 1e6:.4g} megapixels, over the "
                f"limit of {self.max_pixels / 1e6:.4g}; lower the scale, or raise `max_pixels` (--max-megapixels)"
            )
        return result

    def _check(self, factor: float, subject: str) -> None:
        if factor > self.max_scale:
            limit = f"enlarge by up to {self.max_scale}" if self.max_scale > 1 else "do not enlarge"
            raise ValueError(
                f"{subject} asks for a factor of {factor:.4g}, and the models {limit}. Each `upscale` in a row gives "
                "up to 4: --model upscale --model upscale, or `restore_in_order`, reaches 16."
            )
        if factor <= 1 and not factor == self.max_scale == 1:
            raise ValueError(
                f"{subject} asks for a factor of {factor:.4g}, and enlarging needs one above 1. To restore at the "
                "same size, leave it out and use a model that does not enlarge."
            )
