"""`fod restore --trajectory`."""

from pathlib import Path
from typing import Any

import numpy as np
import torch
import torch.nn.functional as F

from ...images import Photo, write_photo
from ...images.comparison import trajectory_strip, write_trajectory_gif
from ...images.inputs import from_model_range, to_model_range
from ...images.photo import to_unit
from ...images.resampling import resize_samples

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
        states, estimates = ([Photo(resize_samples(photo.pixels, size)) for photo in row] for row in rows)
        if path.suffix == ".gif":
            write_trajectory_gif(states, estimates, path)
        else:
            write_photo(trajectory_strip(states, estimates), path)


def _shrunk(batch: torch.Tensor) -> Photo:
    batch, shrink = batch.cpu(), max(batch.shape[2:]) / _SIDE  # MPS averages areas only by whole factors.
    if shrink > 1:
        batch = F.interpolate(batch, [max(round(side / shrink), 1) for side in batch.shape[2:]], mode="area")
    return Photo(from_model_range(batch[0].nan_to_num())).astype(np.uint8)
