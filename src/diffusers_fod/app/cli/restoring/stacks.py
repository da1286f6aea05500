"""`fod restore` on measured data, stacks and TIFFs of several pages: plane by plane, into the same kind of file."""

from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from tqdm import tqdm

from ....engine.chain import Chain
from ....images import Photo, write_photo
from ....images.comparison import heat_map
from ....images.files.discovery import array_format
from ....images.files.reader import check_pixel_count, read_pages
from ....images.files.stacks import created_like, is_document
from ....images.files.writer import write_pages
from ....images.inputs import in_own_units
from ....images.measured import Measured, Reader, warn_of_range
from ....utils.formats import FORMAT_OF_ENDING, SIDE_ENDINGS
from ...video.settings import FindHoles
from .jobs import Job
from .side_files import write_uncertainty

_progress = partial(tqdm, leave=False, unit="plane", disable=None, delay=1)


def restore_stack(chain: Chain, job: Job, axes: str | None, holes: FindHoles) -> None:
    source, target, kind = job.source, job.target("same"), array_format(job.source)
    if ("NPY" if target.suffix.lower() == ".npy" else FORMAT_OF_ENDING.get(target.suffix[1:].lower())) != kind:
        raise ValueError(f"its result is a {kind} file too, so it cannot be {target}")
    if chain.reader or not is_document(source, axes):
        return _restore_array(chain, job, axes, holes)
    pages = read_pages(source, chain.options.max_pixels)
    width, height = chain.sizing.of(pages[0].size)
    check_pixel_count(width, height * len(pages), chain.options.max_pixels)  # They are all held until they are written.
    results = [chain.restore(page, holes(page)) for page in _progress(pages, source.name)]
    write_pages([result.photo for result in results], target)
    write_uncertainty(job, results)


def _restore_array(chain: Chain, job: Job, axes: str | None, holes: FindHoles) -> None:
    """Reads, restores and writes one plane at a time. A model for photos takes each plane as a photo."""
    reader = replace(chain.reader or Reader(data_range=(0, 1)), axes=axes, max_pixels=chain.options.max_pixels)
    stack: Any = reader.stack(job.source)
    if stack.header and stack.header.is_encoded:
        raise ValueError("its samples stand for colours, as in a palette, YCbCr or CMYK; save it as grey or RGB")
    if not chain.reader and stack.channels not in (1, 3) and not (stack.channels <= 4 and "S" in stack.axes):
        raise ValueError(f"has {stack.channels} channels as {stack.axes}, and this model is for photos; try microscopy")
    size, dtype = chain.sizing.of(stack.size), np.dtype(np.uint8) if stack.dtype == bool else stack.dtype
    with ExitStack() as files:
        results = files.enter_context(created_like(stack, job.target("same"), size, dtype))
        if chain.options.return_uncertainty:
            path = job.target(SIDE_ENDINGS["deviation"])
            deviations = files.enter_context(created_like(stack, path, size, np.dtype(np.float32)))
        for number in _progress(range(stack.planes), job.source.name):
            plane, is_middle = stack.read(number), number == stack.planes // 2
            given = (
                Measured.of(plane.astype(dtype, copy=False), reader.data_range)
                if chain.reader
                else Photo.from_array(plane)
            )
            if is_middle and isinstance(given, Measured):
                warn_of_range(given)
            result, _, deviation, _ = chain.restore(given, holes(given))
            samples = result.in_units() if isinstance(result, Measured) else result.to_array()
            results.write(number, np.rint(samples) if plane.dtype == bool else samples)
            if deviation is not None:
                values = in_own_units(deviation, result)
                deviations.write(number, np.dstack([values, np.zeros_like(samples[..., values.shape[2] :], "f")]))
                if is_middle:
                    write_photo(heat_map(values), job.target(SIDE_ENDINGS["heat map"]))
