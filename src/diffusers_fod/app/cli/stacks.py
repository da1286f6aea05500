"""`fod restore` on measured data, stacks and TIFFs of several pages: plane by plane, into the same kind of file."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np
from tqdm import tqdm

from ...engine.chain import Chain
from ...images import Photo
from ...images.files.discovery import array_format
from ...images.files.reader import check_pixel_count, read_pages
from ...images.files.stacks import is_document, read_planes, write_planes
from ...images.files.writer import write_pages
from ...images.inputs import span_of
from ...images.measured import Measured, Reader, warn_of_range
from ...utils.formats import FORMAT_OF_ENDING, SIDE_ENDINGS
from ..video.settings import FindHoles
from .jobs import Job
from .side_files import write_deviations, write_heat_map


def restore_stack(chain: Chain, job: Job, axes: str | None, holes: FindHoles) -> None:
    source, target, kind = job.source, job.target("same"), array_format(job.source)
    if ("NPY" if target.suffix.lower() == ".npy" else FORMAT_OF_ENDING.get(target.suffix[1:].lower())) != kind:
        raise ValueError(f"its result is a {kind} file too, so it cannot be {target}")
    if chain.reader or not is_document(source, axes):
        return _restore_array(chain, job, axes, holes)
    pages = read_pages(source, chain.options.max_pixels)
    results = [chain.restore(page, holes(page)) for page in _counted(pages, chain, job, pages[0].size)]
    write_pages([result.photo for result in results], target)
    if chain.options.return_uncertainty:
        deviations = [Photo(result.uncertainty * np.float32(span_of(result.photo))) for result in results]  # type: ignore[operator]
        write_pages(deviations, job.target(SIDE_ENDINGS["deviation"]))
        write_heat_map(job, deviations[len(pages) // 2].pixels.max(2))


def _counted(planes: Any, chain: Chain, job: Job, size: tuple[int, int]) -> Iterable[Any]:
    """All results are held until they are written, so the limit on pixels is for them together."""
    width, height = chain.sizing.of(size)
    check_pixel_count(width, height * len(planes), chain.options.max_pixels)
    return tqdm(planes, job.source.name, leave=False, unit="plane", disable=len(planes) == 1 or None)


def _restore_array(chain: Chain, job: Job, axes: str | None, holes: FindHoles) -> None:
    """A model for photos takes each plane as one."""
    reader = replace(chain.reader or Reader(data_range=(0, 1)), axes=axes, max_pixels=chain.options.max_pixels)
    layout: Any = reader.layout(job.source)
    if layout.is_encoded:
        raise ValueError("its samples stand for colours, as in a palette, YCbCr or CMYK; save it as grey or RGB")
    if not chain.reader and layout.channels not in (1, 3) and not (layout.channels <= 4 and "S" in layout.axes):
        raise ValueError(f"has {layout.channels} channels as {layout.axes}, and this model is for photos; see --axes")
    planes, results, deviations = read_planes(job.source, layout), None, []
    if chain.reader:
        warn_of_range(planes, reader.data_range or ())
    for index, plane in enumerate(_counted(planes, chain, job, layout.size)):
        given = Measured.of(plane, reader.data_range) if chain.reader else Photo.from_array(np.asarray(plane))
        result, _, deviation = chain.restore(given, holes(given))
        samples = result.in_units() if isinstance(result, Measured) else result.to_array()
        results = np.empty((len(planes), *samples.shape), planes.dtype) if results is None else results
        results[index] = samples
        if deviation is not None:
            deviations.append(
                np.dstack([deviation, np.zeros_like(samples[..., deviation.shape[2] :], "f")]) * span_of(result)
            )
    write_planes(job.target("same"), np.asarray(results), layout)
    if deviations:
        write_deviations(job, np.stack(deviations).astype(np.float32), layout)
