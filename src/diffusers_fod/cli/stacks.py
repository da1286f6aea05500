"""`fod restore` on measured data and on stacks: plane by plane, into the same kind of file."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from tqdm import tqdm

from ..images import Photo
from ..images.discovery import array_format
from ..images.measured import Measured, Reader
from ..images.stacks import read_planes, write_planes
from ..utils.options import FORMAT_OF_ENDING


def restore_stack(
    pipeline: Any, source: Path, target: Path, axes: str | None, max_pixels: int, restore: Callable[[Photo], Photo]
) -> None:
    """`pipeline` is the first of those that `restore` applies. A model for photos takes each plane as one."""
    kind = array_format(source)
    if ("NPY" if target.suffix.lower() == ".npy" else FORMAT_OF_ENDING.get(target.suffix[1:].lower())) != kind:
        raise ValueError(f"its result is a {kind} file too, so it cannot be {target}")
    reader = replace(pipeline.measuring or Reader(data_range=(0, 1)), axes=axes, max_pixels=max_pixels)
    layout: Any = reader.layout(source)
    planes, results = read_planes(source, layout), None
    for index, plane in enumerate(
        tqdm(planes, source.name, leave=False, unit="plane", disable=len(planes) == 1 or None)
    ):
        if pipeline.measuring:
            restored: Any = restore(Measured.of(plane, reader.data_range))
            samples = restored.in_units()
        elif layout.channels in (1, 3):
            samples = restore(Photo.from_array(np.asarray(plane))).pixels
        else:
            raise ValueError(
                f"has {layout.channels} channels as {layout.axes}, and this model is for photos; see --axes"
            )
        results = np.empty((len(planes), *samples.shape), planes.dtype) if results is None else results
        results[index] = samples
    write_planes(target, np.asarray(results), layout)
