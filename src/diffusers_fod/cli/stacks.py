"""`fod restore` on measured data and on stacks: plane by plane, into the same kind of file."""

from dataclasses import replace
from typing import Any

import numpy as np
from tqdm import tqdm

from ..engine.chain import Chain
from ..images import Photo
from ..images.discovery import array_format
from ..images.measured import Measured, Reader
from ..images.stacks import read_planes, write_planes
from ..utils.formats import FORMAT_OF_ENDING
from ..video.settings import FindHoles
from .jobs import Job


def restore_stack(chain: Chain, job: Job, axes: str | None, holes: FindHoles) -> None:
    source, target, max_pixels = job.source, job.target("same"), chain.options.max_pixels

    def restore(plane: Photo) -> Photo:
        return chain.restore(plane, holes(plane)).photo

    kind = array_format(source)
    if ("NPY" if target.suffix.lower() == ".npy" else FORMAT_OF_ENDING.get(target.suffix[1:].lower())) != kind:
        raise ValueError(f"its result is a {kind} file too, so it cannot be {target}")
    reader = replace(chain.reader or Reader(data_range=(0, 1)), axes=axes, max_pixels=max_pixels)
    layout: Any = reader.layout(source)
    planes, results = read_planes(source, layout), None
    for index, plane in enumerate(
        tqdm(planes, source.name, leave=False, unit="plane", disable=len(planes) == 1 or None)
    ):
        if chain.reader:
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
