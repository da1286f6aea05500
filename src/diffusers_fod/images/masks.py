"""Decides which pixels a mask marks, however it was drawn. Where it has two readings, a warning says so."""

import warnings

import numpy as np

from ..utils.choices import MASK_READINGS
from ..utils.limits import check_choice
from .photo import ImageError, Photo, Pixels, from_unit, to_unit, with_channels

_ALIKE = 0.12  # Colours this close differ by no more than compression makes them.
_SURVEY_PIXELS = 250_000


def find_holes(
    mask: Photo, photo: Photo, reading: str = "auto", name: str = "`mask_image`", invert: bool = False
) -> Pixels:
    """Returns (H, W, 1) booleans, true where `photo` is to be filled.

    Args:
        reading: "white" or "black" fill that half of the grey scale, "marked" whatever is not the background,
            "opaque" and "transparent" go by alpha, and "auto" chooses among them.
        name: what messages call the mask.
        invert: fill everything else.
    """
    check_choice("mask_from", reading, MASK_READINGS)
    check_mask_size(mask, photo, name)
    if reading in ("opaque", "transparent") and mask.alpha is None:
        raise ImageError(f"{name} has no transparency, so it cannot be read as {reading!r}.")
    doubt = None
    if reading == "auto":
        holes, doubt = _guess(mask, photo)
    elif reading in ("opaque", "transparent"):
        holes = _opaque(mask) ^ (reading == "transparent")
    else:
        holes = (
            _marked(to_unit(mask.pixels)) if reading == "marked" else _white(mask) ^ (reading == "black")
        ) & _opaque(mask)
    holes = holes ^ invert
    if invert and holes.mean() <= 0.5:  # The flag has settled it.
        doubt = None
    if not holes.any():
        doubt = "marks nothing (it has no white), so its image comes back unchanged"
    elif reading == "auto" and not doubt and holes.mean() > 0.5:
        doubt = f"marks {holes.mean():.0%} of its image to be filled"
    if doubt:
        choices = ", ".join(MASK_READINGS[1:])
        warnings.warn(
            f"{name} {doubt}. Say what is to be filled with `mask_from` (--mask-from): {choices}.", stacklevel=2
        )
    return holes[..., None]


def check_mask_size(mask: Photo, photo: Photo, name: str) -> None:
    if mask.size != photo.size:
        raise ImageError("{} is {}×{} but its image is {}×{}.".format(name, *mask.size, *photo.size))


def transparent_pixels(photo: Photo, holes: Pixels | None) -> Pixels:
    """Returns `holes`, and wherever the photo itself is not opaque."""
    clear = np.zeros((*photo.pixels.shape[:2], 1), bool) if photo.alpha is None else to_unit(photo.alpha) < 1
    if holes is None and not clear.any():
        warnings.warn("The image has no transparency to fill, so it comes back unchanged.", stacklevel=2)
    return clear if holes is None else holes | clear


def grow(holes: Pixels, pixels: int) -> Pixels:
    """Adds everything within `pixels` of a hole."""
    if not pixels or not holes.any():
        return holes
    from scipy.ndimage import distance_transform_edt

    rows, columns = (np.flatnonzero(holes.any(axis)) for axis in ((1, 2), (0, 2)))
    box = tuple(slice(max(found[0] - pixels, 0), found[-1] + pixels + 1) for found in (rows, columns))
    grown = holes.copy()
    grown[box] = distance_transform_edt(~holes[box]) <= pixels
    return grown


def _white(mask: Photo) -> Pixels:
    return with_channels(to_unit(mask.pixels), 1)[..., 0] >= 0.5


def _opaque(mask: Photo) -> Pixels:
    """Returns where a mask is opaque. Half of the strongest paint counts, since a layer may be painted faintly."""
    if mask.alpha is None:
        return np.ones(mask.pixels.shape[:2], bool)
    faintest = float(mask.alpha.min()) if np.ptp(mask.alpha) else 0
    return mask.alpha[..., 0] > (float(mask.alpha.max()) + faintest) / 2


def _distance(colours: Pixels, other: Pixels) -> Pixels:
    return np.abs(colours - other).max(axis=-1)


def _commonest(colours: Pixels) -> Pixels:
    """Returns the colour of the largest area."""
    flat = colours.reshape(-1, colours.shape[-1])
    flat = flat[:: len(flat) // _SURVEY_PIXELS + 1]
    codes = from_unit(flat, np.uint16).astype(np.int64) @ (65536 ** np.arange(flat.shape[1], dtype=np.int64))
    _, first, counts = np.unique(codes, return_index=True, return_counts=True)
    return flat[first[counts.argmax()]]


def _guess(mask: Photo, photo: Photo) -> tuple[Pixels, str | None]:
    """Returns the holes, and any doubt about them."""
    colours, opaque = to_unit(mask.pixels), _opaque(mask)
    if not opaque.any():
        return opaque, None
    if opaque.all():
        changed = _painted_over(colours, photo)
        return (changed, None) if changed is not None and changed.any() else _guess_by_colour(mask, colours)

    shown, is_most = colours[opaque], opaque.mean() > 0.5
    is_one_colour = np.mean(_distance(shown, _commonest(shown)) < _ALIKE) > 0.95
    seen = with_channels(to_unit(photo.pixels), colours.shape[2])[opaque]
    is_photo = np.mean(_distance(shown, seen) < _ALIKE) > 0.9
    erased = "may be an erased picture or paint on a clear layer; its {} part is taken as the mask"
    if is_photo and (is_most or not is_one_colour):
        return ~opaque, None if is_most else erased.format("transparent")
    white = _white(mask) & opaque
    is_black_and_white = np.mean(np.minimum(shown.max(1), 1 - shown.min(1)) < _ALIKE) > 0.8
    if is_black_and_white and not is_one_colour:
        return white, None
    if not is_most:
        return opaque, None
    if is_black_and_white and white.any():
        return white, erased.format("white")
    paint = opaque & (colours.max(axis=2) > _ALIKE)
    if not is_one_colour and _commonest(shown).max() < _ALIKE and _has_few_colours(shown):
        return paint, None
    return ~opaque, erased.format("transparent")


def _painted_over(colours: Pixels, photo: Photo) -> Pixels | None:
    """Returns the paint, if the mask is the photo itself with paint on it."""
    if not photo.clips:  # Measured data is no picture to paint on.
        return None
    original = with_channels(to_unit(photo.pixels), colours.shape[2])
    # A black or white area of the photo would match any mask's.
    telling = (original.max(axis=2) > 2 * _ALIKE) & (original.min(axis=2) < 1 - 2 * _ALIKE)
    changed = _distance(colours, original) > _ALIKE
    if not telling.any() or changed[telling].mean() > 0.5:
        return None
    if not changed.any():
        return changed
    paint = _commonest(colours[changed])
    return changed | ((_distance(colours, paint) == 0) & (_distance(original, paint) > 0))


def _has_few_colours(colours: Pixels) -> bool:
    """Whether paint, and its blends with the background, explain nearly every pixel."""
    rest = colours.reshape(-1, colours.shape[-1])
    rest = rest[:: len(rest) // _SURVEY_PIXELS + 1]
    enough, background = len(rest) / 10, _commonest(rest)
    rest = rest - background
    for _ in range(3):
        rest = rest[np.abs(rest).max(axis=1) > _ALIKE]
        if len(rest) > enough:
            paint = rest[np.square(rest).sum(axis=1).argmax()]
            rest = rest[_distance(rest, np.outer(rest @ paint / (paint @ paint), paint)) > _ALIKE]
    return len(rest) <= enough


def _guess_by_colour(mask: Photo, colours: Pixels) -> tuple[Pixels, str | None]:
    white = _white(mask)
    if (colours == colours[0, 0]).all():
        return white, None
    is_grey = colours.shape[2] == 1 or bool(_distance(colours, colours[..., :1]).max() < _ALIKE)
    if is_grey and white.any() and not white.all():
        dark = colours[..., 0][~white]
        levels = [level for level in _flat_levels(np.where(white, 0, colours[..., 0])) if level > dark.min() + _ALIKE]
        return white, "has dark grey areas, which are taken as not marked" if levels else None
    if not is_grey and not _has_few_colours(colours):
        return white, "looks like a picture rather than a mask; its brighter half is taken as marked"
    background = _background(colours)
    if background.min() > 1 - _ALIKE:  # White is filled, as in diffusers, and inverting gives the paint.
        return ~_marked(colours), None
    return _marked(colours), None


def _background(colours: Pixels) -> Pixels:
    """Returns the commonest colour, unless that is paint on black."""
    commonest, darkest = _commonest(colours), colours.max(axis=2)
    is_on_black = commonest.max() > 0 and commonest.min() <= 1 - _ALIKE and np.mean(darkest == 0) > 0.2
    return np.zeros_like(commonest) if is_on_black else commonest


def _marked(colours: Pixels) -> Pixels:
    """Returns what differs from the background by over half as much as the faintest paint does."""
    distance = _distance(colours, _background(colours))
    strongest = float(distance.max())
    if len(np.unique(distance[distance > 0])) < 8:  # Labels: no soft edges and no compression.
        return distance > 0
    paints = [level for level in _flat_levels(distance) if level > strongest / 8]
    return distance > min(paints, default=strongest) / 2


def _flat_levels(values: Pixels) -> list[float]:
    """Returns the values above zero that fill an area, as paint does and a soft edge or JPEG's ringing does not."""
    centre = values[1:-1, 1:-1]
    neighbours = values[:-2, 1:-1], values[2:, 1:-1], values[1:-1, :-2], values[1:-1, 2:]
    is_flat = np.logical_and.reduce([centre > 0, *(centre == other for other in neighbours)])
    levels, counts = np.unique(centre[is_flat], return_counts=True)
    return levels[counts > max(np.count_nonzero(values) / 50, 3)].tolist()
