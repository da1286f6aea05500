"""Puts right the TIFF tags that tie pixels to the world, when an image is enlarged: OME's header and GeoTIFF's."""

from collections.abc import Mapping

import numpy as np

from . import ome

DESCRIPTION = 270
_PIXEL_SCALE, _TIE_POINTS, _TRANSFORMATION, _GEO_KEYS, _RPC = 33550, 33922, 34264, 34735, 50844
_PIXEL_IS_POINT = [1025, 0, 1, 2]  # The key by which coordinates name a pixel's centre, not its corner.


def resized_tags(values: Mapping[int, bytes], byte_order: str, factors: tuple[float, float]) -> dict[int, bytes]:
    """Returns the new values of the tags that change when the pixels are enlarged by these factors."""
    scale, numbers = np.array(factors), {}
    keys = np.frombuffer(values.get(_GEO_KEYS, b""), f"{byte_order}u2").reshape(-1, 4).tolist()
    first_centre = (scale - 1) / 2  # Where the centre of the old first pixel lies among the new centres.
    origin = first_centre * (_PIXEL_IS_POINT in keys)
    for code in {_PIXEL_SCALE, _TIE_POINTS, _TRANSFORMATION, _RPC} & set(values):
        numbers[code] = array = np.frombuffer(values[code], f"{byte_order}f8").copy()
        if code == _PIXEL_SCALE:
            array[:2] /= scale
        elif code == _TIE_POINTS:
            array.reshape(-1, 6)[:, :2] = array.reshape(-1, 6)[:, :2] * scale + origin
        elif code == _TRANSFORMATION:
            (matrix := array.reshape(4, 4))[:, :2] /= scale
            matrix[:, 3] -= matrix[:, :2] @ origin
        else:  # The offsets and the scales of sample and line.
            array[[3, 2, 8, 7]] = *(array[[3, 2]] * scale + first_centre), *(array[[8, 7]] * scale)
    changed = {code: array.tobytes() for code, array in numbers.items()}
    if ome.is_ome(description := values.get(DESCRIPTION, b"")):
        changed[DESCRIPTION] = ome.resized(description, factors) + b"\0"
    return changed
