"""`fod restore --uncertainty`."""

from dataclasses import replace

import numpy as np
from PIL import Image, ImageDraw

from ...images import Photo, write_photo
from ...images.files.stacks import Layout, write_planes
from ...images.files.writer import write_pages
from ...images.inputs import span_of
from ...images.photo import Pixels
from ...utils.formats import SIDE_ENDINGS
from .jobs import Job

_COLOURS = np.array([(0, 0, 0), (70, 20, 120), (190, 50, 90), (250, 150, 20), (255, 255, 200)])
_LEGEND_HEIGHT, _LEAST_WIDTH = 30, 220


def write_uncertainty(job: Job, deviation: Pixels, result: Photo) -> None:
    """As numbers in the units of `result`'s samples, and as a picture."""
    values = deviation * np.float32(span_of(result))
    write_pages([Photo(values)], job.target(SIDE_ENDINGS["deviation"]))
    write_heat_map(job, values.max(2))


def write_deviations(job: Job, planes: Pixels, layout: Layout) -> None:
    """The same for a stack, whose picture shows its middle plane."""
    changes = {"photometric": "minisblack", "colormap": None, "iccprofile": None}
    series = [options if "planarconfig" in options else options | changes for options in layout.series]
    plain = {"file": {}, "photometric": "minisblack", "resolution": (1, 1), "metadata": {"axes": layout.axes}}
    write_planes(job.target(SIDE_ENDINGS["deviation"]), planes, replace(layout, series=series or [plain]))
    write_heat_map(job, planes[len(planes) // 2].max(2))


def write_heat_map(job: Job, values: Pixels) -> None:
    """From black to pale yellow, above a scale that says what those are."""
    top = float(np.quantile(values, 0.995)) or 1.0
    width = max(values.shape[1], _LEAST_WIDTH)
    shades = np.zeros((len(values) + _LEGEND_HEIGHT, width), np.uint8)
    shades[: len(values), : values.shape[1]] = np.clip(values / top, 0, 1) * 255
    shades[4 - _LEGEND_HEIGHT : 12 - _LEGEND_HEIGHT] = np.linspace(0, 255, width)
    palette = [np.interp(np.arange(256), np.linspace(0, 255, len(_COLOURS)), colour) for colour in _COLOURS.T]
    image = Image.fromarray(np.stack(palette, axis=1).astype(np.uint8)[shades])
    for text, x, anchor in (("0", 2, "ld"), ("standard deviation", width / 2, "md"), (f"{top:.3g}", width - 2, "rd")):
        ImageDraw.Draw(image).text((x, image.height - 2), text, "white", anchor=anchor)
    write_photo(Photo(np.asarray(image)), job.target(SIDE_ENDINGS["heat map"]))
