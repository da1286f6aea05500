"""The files that `--trajectory` and `--uncertainty` write beside a result."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import torch
import torch.nn.functional as F

from ....engine.results import Restored
from ....images import Photo, write_photo
from ....images.comparison import heat_map, trajectory_strip, write_trajectory_gif
from ....images.files.writer import write_pages
from ....images.inputs import from_model_range, in_own_units, to_model_range
from ....images.photo import to_unit
from ....images.resampling import resize_pixels
from ....utils.formats import SIDE_ENDINGS
from .jobs import Job

_SIDE = 512


class Trajectory:
    """A step callback that keeps small pictures of each state and of the estimate made from it."""

    def __init__(self, photo: Photo) -> None:
        self._states, self._estimates = [_shrunk(to_model_range(to_unit(photo.pixels))[None])], list[Photo]()

    def __call__(self, pipe: Any, index: int, timestep: torch.Tensor, tensors: dict[str, torch.Tensor]) -> None:
        if index == 0 and self._estimates:  # The next model starts from the result of the one before.
            self._states[-1] = self._estimates[-1]
        self._states.append(_shrunk(tensors["latents"]))
        self._estimates.append(_shrunk(tensors["pred_original_sample"]))

    def write(self, path: Path) -> None:
        rows = self._states[:-1] or self._states, self._estimates or self._states
        size = rows[1][-1].size  # A model that enlarges has made the later pictures larger.
        states, estimates = ([Photo(resize_pixels(photo.pixels, size)) for photo in row] for row in rows)
        if path.suffix == ".gif":
            write_trajectory_gif(states, estimates, path)
        else:
            write_photo(trajectory_strip(states, estimates), path)


def _shrunk(batch: torch.Tensor) -> Photo:
    batch, shrink = batch.cpu(), max(batch.shape[2:]) / _SIDE  # MPS averages areas only by whole factors.
    if shrink > 1:
        batch = F.interpolate(batch, [max(round(side / shrink), 1) for side in batch.shape[2:]], mode="area")
    return Photo(from_model_range(batch[0].nan_to_num())).astype(np.uint8)


def write_uncertainty(job: Job, results: Sequence[Restored]) -> None:
    """Writes any uncertainty of a file's pages: as numbers in their own units, and the middle one's as a picture."""
    if pages := [in_own_units(errors, photo) for photo, _, errors, _ in results if errors is not None]:
        write_pages(list(map(Photo, pages)), job.target(SIDE_ENDINGS["deviation"]))
        write_photo(heat_map(pages[len(pages) // 2]), job.target(SIDE_ENDINGS["heat map"]))
