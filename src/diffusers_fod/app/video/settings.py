"""The options that only a video has."""

import math
from collections.abc import Callable
from dataclasses import dataclass

from ...images.photo import Photo, Pixels
from ...utils.choices import DEINTERLACINGS
from ...utils.limits import check_choice, check_quality

FindHoles = Callable[[Photo], Pixels | None]


@dataclass(frozen=True)
class VideoSettings:
    """The video arguments of `restore_video`, which describes them."""

    quality: int | None = None
    start: float = 0.0
    duration: float | None = None
    deinterlace: str = "auto"
    ignore_damage: bool = False

    def __post_init__(self) -> None:
        check_quality(self.quality)
        check_choice("deinterlace", self.deinterlace, DEINTERLACINGS)
        if not (0 <= self.start < math.inf and (self.duration is None or 0 < self.duration < math.inf)):
            raise ValueError(f"`start` must be 0 or more and `duration` above 0; got {self.start} and {self.duration}.")
