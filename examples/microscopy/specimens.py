"""Draws noise-free pictures of the kind that a microscope or a telescope forms."""

from collections.abc import Sequence

import numpy as np
from numpy.random import Generator
from scipy.fft import irfft2, rfft2, rfftfreq
from scipy.ndimage import gaussian_filter
from scipy.spatial import KDTree

from diffusers_fod.data.degradations.filters import log_uniform


def blur(image: np.ndarray, sigma: float | Sequence[float]) -> np.ndarray:
    """A Gaussian blur. Wide ones go through the FFT, and so wrap around the edges."""
    if np.max(sigma) < 2:
        return gaussian_filter(image, sigma)
    down, across = np.broadcast_to(sigma, 2)
    squares = (np.fft.fftfreq(len(image))[:, None] * down) ** 2 + (rfftfreq(image.shape[1]) * across) ** 2
    return irfft2(rfft2(image) * np.exp(-2 * np.pi**2 * squares).astype(np.float32), image.shape)


def random_field(side: int, sigma: float, rng: Generator) -> np.ndarray:
    """Smooth noise of unit variance, whose features are about `sigma` pixels wide."""
    field = blur(rng.standard_normal((side, side), np.float32), min(sigma, side / 5))
    return (field - field.mean()) / field.std()


def _splat(side: int, points: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Adds up light at complex `points`, each shared among its four nearest pixels."""
    points, weights = points.ravel(), np.broadcast_to(weights, points.shape).ravel()
    inside = (np.minimum(points.real, points.imag) >= 0) & (np.maximum(points.real, points.imag) < side - 1)
    (left, across), (top, down) = (np.divmod(part[inside], 1) for part in (points.real, points.imag))
    image = np.zeros(side * side)
    for row, row_weight in ((top, 1 - down), (top + 1, down)):
        for column, column_weight in ((left, 1 - across), (left + 1, across)):
            places = (row * side + column).astype(int)
            image += np.bincount(places, weights[inside] * row_weight * column_weight, side * side)
    return image.reshape(side, side).astype(np.float32)


def _places(side: int, count: int, rng: Generator) -> np.ndarray:
    return rng.uniform(-0.1, 1.1, (count, 2)) @ [side, side * 1j]


def _strands(side: int, count: int, length: int, stiffness: float, rng: Generator) -> np.ndarray:
    """Bending lines of random lengths and brightness. They may be parallel, or spread from a centre."""
    middles, alignment = _places(side, count, rng), rng.random()
    angles = rng.uniform(0, 2 * np.pi, count)
    if alignment < 0.6:
        centre = side * (0.5 + 0.5j) + side * log_uniform(0.2, 10, rng) * np.exp(2j * np.pi * rng.random())
        angles = np.angle(middles - centre) + rng.normal(0, log_uniform(0.03, 0.5, rng), count)
    turns = gaussian_filter(rng.standard_normal((count, length)), (0, min(stiffness / 20, 5))).cumsum(1)
    steps = np.exp(1j * (angles[:, None] + (turns - turns[:, length // 2, None]) / np.sqrt(stiffness))).cumsum(1)
    along = np.abs(np.linspace(-1, 1, length))
    ends = np.clip((rng.uniform(0.2, 1, (count, 1)) - along) * log_uniform(2, 30, rng), 0, 1)
    weights = ends * rng.lognormal(0, rng.uniform(0.15, 0.9), (count, 1))
    return _splat(side, middles[:, None] + steps - steps[:, length // 2, None], weights)


def filaments(side: int, rng: Generator) -> np.ndarray:
    """Actin, microtubules or neurites: thin ones, and a few thicker bundles."""
    count, stiffness = int(log_uniform(6, 500, rng)), log_uniform(60, 20_000, rng)
    thin = _strands(side, count, int(log_uniform(40, 260, rng)), stiffness, rng)
    if rng.random() < 0.5:
        width = rng.uniform(0.8, 3)
        thin += blur(_strands(side, count // 8 + 1, 260, stiffness, rng), width) * width * rng.uniform(1, 5)
    return thin


def tubules(side: int, rng: Generator) -> np.ndarray:
    """Mitochondria or bacteria: short, thick and evenly filled."""
    count, length = int(log_uniform(25, 900, rng)), int(log_uniform(5, 60, rng))
    strands = blur(_strands(side, count, length, log_uniform(8, 200, rng), rng), width := log_uniform(0.5, 2.8, rng))
    if rng.random() < 0.5:
        return strands
    filled = 1 / (1 + np.exp(np.clip(3 - 25 * width * strands, -20, 20))) - 1 / (1 + np.exp(3))
    return np.maximum(filled - rng.uniform(0, 0.8) * blur(filled, width) ** 3, 0)


def spots(side: int, rng: Generator) -> np.ndarray:
    """Vesicles, single molecules or stars. Most are as small as the lens allows."""
    image, count = np.zeros((side, side), np.float32), log_uniform(8, 2500, rng)
    for size in [0, *rng.uniform(0.7, 4, rng.integers(3))]:
        places = _places(side, int(count / (1 + 2 * size**2)) + 1, rng)
        dots = _splat(side, places, rng.lognormal(0, rng.uniform(0.2, 1.3), len(places)))
        image += blur(dots, size) * (1 + size**2) if size else dots
    return image


def nuclei(side: int, rng: Generator) -> np.ndarray:
    """Rounded bodies that are filled or hollow, with dark or bright nucleoli."""
    radius, image = log_uniform(3, 70, rng), np.zeros((side, side), np.float32)
    grid = np.add.outer(1j * np.arange(side), np.arange(side)).astype(np.complex64)
    grid += (random_field(side, radius * 0.7, rng) * radius * rng.uniform(0, 0.15)).astype(np.float32)
    rim, filling = rng.uniform(0, 1) ** 3, rng.uniform(0.1, 1) if rng.random() < 0.3 else 1
    for centre in _places(side, min(int(log_uniform(0.08, 0.5, rng) * (side / radius) ** 2) + 1, 150), rng):
        own = radius * rng.uniform(0.6, 1.2)
        box = tuple(slice(max(int(at - 2 * own), 0), max(int(at + 2 * own), 0)) for at in (centre.imag, centre.real))
        offsets = (grid[box] - centre) * np.exp(2j * np.pi * rng.random())
        depth = own - np.hypot(offsets.real, offsets.imag * rng.uniform(1, 1.7))
        body = filling * np.clip(depth / rng.uniform(1, 1 + own / 4), 0, 1) + rim * np.exp(-(depth**2) / 2)
        image[box] = np.maximum(image[box], body * rng.uniform(0.35, 1))
    nucleoli = np.clip(3 * (random_field(side, max(radius * rng.uniform(0.05, 0.16), 1), rng) - 1.3), 0, 1)
    return image * (1 + rng.uniform(-0.7, 1.2) * nucleoli)


def tissue(side: int, rng: Generator) -> np.ndarray:
    """Packed cells with stained membranes."""
    size = log_uniform(8, 80, rng)
    seeds = rng.uniform(0, side, (int((side / size) ** 2) + 3, 2))
    warp = np.stack([random_field(side, size / 4, rng) for _ in "yx"], 2) * size * rng.uniform(0, 0.08)
    distances, cells = KDTree(seeds).query(np.moveaxis(np.indices((side, side)), 0, 2) + warp, 2)
    walls = np.exp(-((np.diff(distances)[..., 0] / log_uniform(1, 5, rng)) ** 2))
    insides = rng.lognormal(0, 0.6, len(seeds))[cells[..., 0]] * (1 - walls)
    return (walls * rng.random() + insides * rng.random() ** 2).astype(np.float32)


def meshwork(side: int, rng: Generator) -> np.ndarray:
    """A reticulum, or a mottled cloud with detail at every size."""
    size = log_uniform(1.2, 8, rng)
    if rng.random() < 0.4:
        return np.exp(-((random_field(side, size, rng) * size / rng.uniform(0.4, 1.2)) ** 2))
    cloud = sum(random_field(side, size * 3**octave / 2, rng) * rng.uniform(0.3, 1) for octave in range(4))
    return np.exp(cloud * rng.uniform(0.15, 0.6))


_LAYERS = (filaments, filaments, filaments, tubules, tubules, spots, spots, nuclei, nuclei, tissue, meshwork)


def _layer(side: int, resolution: float, rng: Generator) -> np.ndarray:
    """One stained structure, unevenly labelled, partly out of focus and perhaps confined to a cell."""
    image = _LAYERS[rng.integers(len(_LAYERS))](side, rng)
    for size, strength in ((log_uniform(0.6, 3, rng), 0.55), (log_uniform(5, 40, rng), 0.7)):
        image = image * np.exp(random_field(side, size, rng) * rng.uniform(0, strength))
    if rng.random() < 0.45:
        outline = random_field(side, log_uniform(12, 40, rng), rng) + rng.uniform(0, 0.12) * random_field(side, 4, rng)
        cell = np.clip((outline + rng.uniform(-0.7, 0.9)) * log_uniform(1.5, 40, rng), 0, 1)
        image = (image + image.mean() * rng.uniform(0, 1.2)) * cell
    image = blur(image, resolution * rng.uniform(0.93, 1.07, 2))
    if rng.random() < 0.3:
        in_focus = np.clip(random_field(side, 35, rng) + 0.7, 0, 1)
        image = in_focus * image + (1 - in_focus) * blur(image, rng.uniform(1, 4))
    for _ in range(rng.integers(3)):
        image = image + blur(image, log_uniform(2, 16, rng)) * log_uniform(0.1, 1.5, rng)
    return np.maximum(image, 0) / (np.quantile(image, 0.998) + 1e-3 * image.max() + 1e-9)


def specimen(side: int, rng: Generator) -> np.ndarray:
    """One to three stained structures through one lens. The brightest parts are about 1."""
    resolution, margin = log_uniform(0.55, 2.6, rng), 16  # The margin hides the blurs' wrapping.
    layers = (_layer(side + 2 * margin, resolution, rng) for _ in range(rng.integers(1, 4)))
    image = sum(layer * (log_uniform(0.1, 1, rng) if index else 1) for index, layer in enumerate(layers))
    image = image[margin:-margin, margin:-margin]
    return np.exp(-image * rng.uniform(0.3, 2)) if rng.random() < 0.06 else image  # In transmitted light.


def photograph(grey: np.ndarray, side: int, is_sharp: bool, rng: Generator) -> np.ndarray:
    """A window of a photo in [0, 1]: sharp, as an electron microscope's is, or made to look like fluorescence."""
    top, left = (rng.integers(length - side + 1) for length in grey.shape)
    image = grey[top : top + side, left : left + side]
    image = 1 - image if rng.random() < (0.2 if is_sharp else 0.5) else image
    if is_sharp:
        return image
    image = gaussian_filter(image ** rng.uniform(1, 3), rng.uniform(0.6, 2.2))
    return (image - image.min() * rng.random()) / (image.max() + 1e-3)
