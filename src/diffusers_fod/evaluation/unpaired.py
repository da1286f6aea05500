"""Fréchet distances between two sets of images that have nothing to pair by, such as samples and real photos."""

from collections.abc import Sequence
from pathlib import Path

from tqdm.auto import tqdm

from .. import __version__
from ..images import read_photo
from ..images.photo import to_unit, with_channels
from ..utils.limits import MAX_PIXELS
from .dino import PatchDistance
from .perceptual import Fid
from .protocol import Report


def evaluate_unpaired(
    generated: Sequence[Path],
    real: Sequence[Path],
    fid: Fid | None = None,
    fd_dino: PatchDistance | None = None,
    max_pixels: int = MAX_PIXELS,
    progress: bool = False,
) -> Report:
    """Returns a report as `evaluate` gives it, with no rows.

    The sets may differ in number and in their images' sizes.
    """
    distances = {name: metric for name, metric in (("fid", fid), ("fd_dino", fd_dino)) if metric}
    if not distances or min(len(generated), len(real)) < 2:
        raise ValueError("Unpaired sets need --fid or --fd-dino, and two or more images each.")
    for metric in distances.values():
        metric.reset()
    for is_real, paths in ((False, generated), (True, real)):
        for path in tqdm(paths, unit="image", leave=False, disable=not progress or None):
            values = with_channels(to_unit(read_photo(path, max_pixels).pixels), 3)
            for metric in distances.values():
                metric.add_one(values, is_real)
    protocol = {
        "images": len(generated),
        "real_images": len(real),
        **({"fid": fid.features} if fid else {}),
        **({"fd_dino": fd_dino.describe(), "fd_dino_patches": fd_dino.patches} if fd_dino else {}),
        "version": __version__,
    }
    return {"mean": {name: metric.compute() for name, metric in distances.items()}, "images": [], "protocol": protocol}
