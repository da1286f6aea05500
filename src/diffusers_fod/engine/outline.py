"""Enlarges a cut-out's alpha with the model, since plain resampling would blur its outline."""

import numpy as np
import torch

from ..images.photo import Photo, bands
from ..images.resampling import nearest_rows
from .bands import sample_in_bands
from .batch import batches
from .model import Model
from .options import Options
from .requests import Request
from .results import Decoded


def with_enlarged_alpha(model: Model, request: Request, decoded: Decoded) -> Decoded:
    """Adds the alpha, if it has an outline. Each value stays within its neighbours', so flat areas stay flat."""
    alpha, size, fills = request.photo.alpha, request.size, request.fills_transparency or model.fills_holes
    if alpha is None or size == request.photo.size or fills or not np.ptp(alpha):
        return decoded
    from scipy.ndimage import maximum_filter, minimum_filter

    lowest, highest = minimum_filter(alpha, (3, 3, 1)), maximum_filter(alpha, (3, 3, 1))
    edges = Request(Photo(alpha), size, alpha.dtype, lowest < highest)
    (batch,) = batches(model, [edges], Options(detail=0, generator=torch.Generator()))
    enlarged = batch.decode(sample_in_bands(batch))[0].pixels
    for rows in bands(*enlarged.shape[:2]):
        enlarged[rows] = enlarged[rows].clip(nearest_rows(lowest, rows, size), nearest_rows(highest, rows, size))
    return decoded._replace(alpha=enlarged)
