"""Enlarges a cut-out's alpha with the model, since plain resampling would blur its outline."""

import numpy as np
import torch

from ..images.photo import Photo, Pixels, bands
from ..images.resampling import nearest_rows
from .bands import sample_in_bands
from .batch import Batch
from .model import Model
from .options import Options
from .requests import Request


def enlarged_alpha(model: Model, request: Request) -> Pixels | None:
    """None if there is no outline. Each value stays within those around it, so clear and opaque areas stay so."""
    alpha, size = request.photo.alpha, request.size
    if (
        alpha is None
        or size == request.photo.size
        or request.fills_transparency
        or model.fills_holes
        or not np.ptp(alpha)
    ):
        return None
    from scipy.ndimage import maximum_filter, minimum_filter

    lowest, highest = minimum_filter(alpha, (3, 3, 1)), maximum_filter(alpha, (3, 3, 1))
    edges = Request(Photo(alpha), size, lowest < highest)
    batch = Batch(model, [edges], [alpha.dtype], Options(detail=0), torch.Generator())
    batch.decode(sample_in_bands(batch))
    (enlarged,) = batch.pixels
    for rows in bands(*enlarged.shape[:2]):
        enlarged[rows] = enlarged[rows].clip(nearest_rows(lowest, rows, size), nearest_rows(highest, rows, size))
    return enlarged
