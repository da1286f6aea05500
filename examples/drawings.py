"""Generated pictures. They have what a few hundred photos lack: lettering, ink lines, flat colour and hard edges."""

import colorsys
import string
from collections.abc import Callable
from functools import cache
from pathlib import Path

import numpy as np
from numpy.random import Generator
from PIL import Image, ImageDraw, ImageFilter, ImageFont

from diffusers_fod.data.degradations.filters import log_uniform
from diffusers_fod.images.photo import Pixels
from diffusers_fod.utils.extras import require

_OVERSAMPLING = 3
_FONT_FILES = ("DejaVuS*", "STIXGeneral*", "cmr10*", "cmb10*", "cmss10*", "cmtt10*")
_LETTERS = list("eeeeetttaaaooiinnsshrrdl" * 2 + string.ascii_lowercase)
Colour = tuple[int, ...]


def _colour(rng: Generator) -> Colour:
    channels = colorsys.hsv_to_rgb(rng.random(), rng.beta(0.8, 1), rng.beta(1.6, 0.9))
    return tuple(round(255 * channel) for channel in channels)


def _curve(centre: np.ndarray, radius: float, rng: Generator) -> np.ndarray:
    """(N, 2) points of a closed, smooth outline."""
    angles = np.linspace(0, 2 * np.pi, 120)
    waves = sum(rng.normal(0, 0.35 / order) * np.sin(order * angles + rng.uniform(0, 7)) for order in range(1, 6))
    return centre + (radius * np.exp(waves) * [np.cos(angles), np.sin(angles)]).T * rng.uniform(0.4, 1, 2)


def _shapes(draw: ImageDraw.ImageDraw, side: int, rng: Generator) -> None:
    """Overlapping discs, polygons and lines of every size."""
    palette = [_colour(rng) for _ in range(int(rng.integers(4, 40)))]
    for radius in sorted(side * 0.005 * rng.uniform(0.0002, 1, int(rng.integers(600, 2500))) ** -0.6, reverse=True):
        centre, kind = rng.uniform(0, side, 2), rng.random()
        fill = tuple(int(level * rng.uniform(0.85, 1)) for level in palette[rng.integers(len(palette))])
        if kind < 0.35:
            radii = radius * rng.uniform(0.5, 1, 2)
            draw.ellipse([*(centre - radii), *(centre + radii)], fill)
        elif kind < 0.8:
            draw.polygon((centre + rng.normal(0, radius, (3, 2))).flatten().tolist(), fill)
        else:
            ends = (centre + rng.normal(0, 4 * radius, (2, 2))).flatten().tolist()
            draw.line(ends, fill, round(log_uniform(3, 24, rng)))


def _cartoon(draw: ImageDraw.ImageDraw, side: int, rng: Generator) -> None:
    """Flat colours within ink outlines, and loose strokes."""
    ink, pen = tuple(int(level) for level in rng.integers(0, 50, 3)), log_uniform(4, 14, rng)
    palette = [(255, 255, 255), *(_colour(rng) for _ in range(int(rng.integers(1, 16))))]
    for radius in sorted((side * log_uniform(0.008, 0.16, rng) for _ in range(500)), reverse=True):
        outline = _curve(rng.uniform(0, side, 2), radius, rng)
        if rng.random() < 0.6:
            draw.polygon(outline.flatten().tolist(), palette[rng.integers(len(palette))])
        else:
            outline = outline[: rng.integers(15, 60)]
        if rng.random() < 0.85:
            draw.line(outline.flatten().tolist(), ink, round(pen * rng.uniform(0.6, 1.6)), "curve")


@cache
def _fonts() -> list[Path]:
    folder = Path(require("matplotlib", "plot", "Drawing text").get_data_path()) / "fonts" / "ttf"
    return sorted(path for name in _FONT_FILES for path in folder.glob(name) if "Display" not in path.name)


def _word(rng: Generator) -> str:
    word, style = "".join(rng.choice(_LETTERS, int(rng.integers(1, 9)))), rng.random()
    if style < 0.08:
        return str(rng.integers(10 ** len(word[:5])))
    if style > 0.93:
        return f"{word},"
    return word.upper() if style < 0.25 else word.title() if style < 0.45 else word


def _text(draw: ImageDraw.ImageDraw, side: int, rng: Generator) -> None:
    """Paragraphs on bands of paper or colour."""
    top = 0
    while top < side:
        size = round(_OVERSAMPLING * log_uniform(14, 80, rng))
        font = ImageFont.truetype(_fonts()[rng.integers(len(_fonts()))], size)
        paper, ink = sorted((_colour(rng), _colour(rng)), key=sum, reverse=bool(rng.random() < 0.7))
        if rng.random() < 0.5 or abs(sum(paper) - sum(ink)) < 150:
            paper, ink = (int(rng.integers(205, 256)),) * 3, tuple(level // int(rng.integers(2, 9)) for level in ink)
        draw.rectangle([0, top, side, side], paper)
        for _ in range(int(rng.integers(1, 5))):
            draw.text((-size, top), " ".join(_word(rng) for _ in range(side // size)), ink, font)
            top += round(size * 1.2)


def _grids(draw: ImageDraw.ImageDraw, side: int, rng: Generator) -> None:
    """Rows of slats and windows in perspective, as on buildings."""
    for _ in range(60):
        centre, extent = rng.uniform(0, side, 2), side * rng.uniform(0.1, 0.3)
        turn = rng.uniform(0, np.pi) if rng.random() < 0.5 else rng.normal(0, 0.06)
        axes = np.array([[np.cos(turn), np.sin(turn)], [-np.sin(turn), np.cos(turn)]]) + rng.normal(0, 0.12, (2, 2))
        tilt, square = rng.normal(0, 0.2, 2).clip(-0.5, 0.5), np.array([[0, 0], [1, 0], [1, 1], [0, 1]])
        counts = np.array([rng.integers(3, 20), rng.integers(3, 14) if rng.random() < 0.6 else 1])
        pane, share = _colour(rng), rng.uniform(0.25, 0.88, 2)
        cells = [((np.array(cell) + square * share) / counts, pane) for cell in np.ndindex(*counts)]
        for corners, fill in [(square * 1.06 - 0.04, _colour(rng)), *cells]:
            flat = corners - 0.5
            draw.polygon((centre + extent * flat @ axes / (1 + flat @ tilt)[:, None]).flatten().tolist(), fill)


KINDS: dict[str, Callable[[ImageDraw.ImageDraw, int, Generator], None]] = {
    "shapes": _shapes,
    "cartoon": _cartoon,
    "text": _text,
    "grids": _grids,
}


def drawing(kind: str, side: int, rng: Generator) -> Pixels:
    """A (side, side, 3) uint8 picture of one of the `KINDS`. Half of them are unevenly lit, as if photographed."""
    canvas = Image.new("RGB", (side * _OVERSAMPLING,) * 2, _colour(rng))
    KINDS[kind](ImageDraw.Draw(canvas), canvas.width, rng)
    picture = canvas.reduce(_OVERSAMPLING)
    if rng.random() < 0.5:
        return np.asarray(picture)
    light = Image.fromarray(rng.uniform(0.65, 1.05, (9, 9)).astype(np.float32))
    lit = np.asarray(light.resize(picture.size, Image.Resampling.BICUBIC))[..., None]
    softened = np.asarray(picture.filter(ImageFilter.GaussianBlur(rng.uniform(0, 0.5))))
    return np.clip(softened * lit + 0.5, 0, 255).astype(np.uint8)
