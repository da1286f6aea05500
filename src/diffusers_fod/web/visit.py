"""One visitor's photo and result, and what the page's buttons do with them."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ..auto import Lineup, Loader, choose_models
from ..engine.chain import restore_in_order, total_scale
from ..engine.requests import Sizing
from ..images import Photo, read_photo, write_photo
from ..images.discovery import own_ending
from ..images.masks import find_holes, grow, transparent_pixels
from ..images.photo import Pixels
from ..images.writer import check_writable
from .pictures import with_strokes

_LARGEST_SEED = 2**32 - 1


@dataclass
class Settings:
    """The controls' values. Steps of 0, and no sampler, are each model's own."""

    strokes: str
    model: str
    then: list[str]
    scale: float
    exposure: float
    strength: float
    sensitivity: float
    mask_file: str | None
    mask_from: str
    mask_grow: int
    fills_transparency: bool
    image_format: str
    steps: int
    sampler: str
    seed: int | None


class PhotoChanged(Exception):
    """Another photo was uploaded during the run."""


class Visit:
    """The photo is held in memory, since Gradio clears its files after an hour.

    Attributes:
        found: what a model marked as damage in the last run, before any correction.
    """

    def __init__(self) -> None:
        self.open(None, 0)

    def open(self, path: str | None, max_pixels: int) -> None:
        self.photo: Photo | None = None
        self.result: Photo | None = None
        self.found: Pixels | None = None
        self._max_pixels = max_pixels
        if path:
            self.photo, self._stem, self._ending = read_photo(path, max_pixels), Path(path).stem, own_ending(Path(path))

    def file_name(self, image_format: str) -> str:
        return f"{self._stem}-restored.{self._ending if image_format == 'same' else image_format}"

    def restore(self, settings: Settings, load: Loader, progress: Callable[[tuple[int, int]], Any]) -> str:
        """Sets `result`, and says what was done. All that can be refused is refused before any model runs."""
        photo, self.result, self.found = self.photo, None, None
        if photo is None:
            raise ValueError("Upload a photo first. If one is shown, the server has been restarted: upload it again.")
        if not 0 <= (seed := settings.seed or 0) <= _LARGEST_SEED:
            raise ValueError(f"Seed must be from 0 to {_LARGEST_SEED}.")
        asked = [(name, 1.0) for name in (settings.model, *(settings.then or ()))]
        lineup = Lineup.of(asked, load, settings.scale > 1, lambda: choose_models(photo, load))
        scale = settings.scale if settings.scale > 1 else None
        size = Sizing(total_scale(lineup.pipelines), scale, max_pixels=self._max_pixels).of(photo.size)
        is_opaque = settings.fills_transparency and settings.strength == 1
        check_writable(photo.made_opaque() if is_opaque else photo, self.file_name(settings.image_format), size)
        holes, found = self._holes(photo, lineup, settings)
        fills = [pipeline.config.mask_fill is not None for pipeline in lineup.pipelines]
        if any(fills) and holes is None:
            name = lineup.names[fills.index(True)]
            raise ValueError(f"{name} fills what you mark. Open “Paint or correct a mask”, and paint over it first.")

        steps = [
            min(settings.steps or pipeline.config.default_num_inference_steps, len(pipeline.scheduler))
            for pipeline in lineup.pipelines
        ]
        done = iter(range(sum(steps) + 1))

        def count(*_: Any) -> None:
            if self.photo is not photo:
                raise PhotoChanged
            progress((next(done), max(sum(steps), 1)))

        count()
        result = restore_in_order(
            lineup.pipelines,
            photo,
            holes,
            own_options=[{"num_inference_steps": number} for number in steps],
            sampler=settings.sampler or None,
            callback_on_step_end=count,
            seed=int(seed),
            strength=settings.strength,
            exposure=settings.exposure,
            fills_transparency=settings.fills_transparency,
            scale=scale,
            max_pixels=self._max_pixels,
        )
        if self.photo is not photo:
            raise PhotoChanged
        self.result, self.found = result, found
        return _account(lineup, holes, any(fills), photo, result)

    def _holes(self, photo: Photo, lineup: Lineup, settings: Settings) -> tuple[Pixels | None, Pixels | None]:
        holes = found = None
        if settings.mask_file:
            mask = read_photo(settings.mask_file, self._max_pixels)
            holes = find_holes(mask, photo, settings.mask_from, f"The mask {settings.mask_file}")
        if settings.fills_transparency:
            holes = transparent_pixels(photo, holes, "The photo")
        if holes is None and lineup.finder:
            holes = found = lineup.finder.find_damage(photo, settings.sensitivity)
        holes = with_strokes(holes, settings.strokes, photo.size)
        return None if holes is None else grow(holes, int(settings.mask_grow)), found

    def save(self, folder: Path, image_format: str, quality: int) -> Path:
        if self.result is None:
            raise ValueError("There is no result to download. Press Restore first.")
        write_photo(self.result, path := folder / self.file_name(image_format), int(quality))
        return path


def _account(lineup: Lineup, holes: Pixels | None, fills: bool, photo: Photo, result: Photo) -> str:
    sentences = []
    if choice := lineup.choice:
        findings = " and ".join(choice.findings)
        sentences.append(f"The photo looks {findings}." if findings else "No noise, darkness or haze was found.")
    if lineup.names:
        sentences.append(f"Ran {', then '.join(lineup.names)}.")
    if holes is not None:
        effect = "was filled" if fills else "limited the result to that part"
        sentences.append(f"The mask covers {holes.mean():.1%} of the photo, and {effect}.")
    if result.size != photo.size:
        sentences.append("The result has {}×{} pixels.".format(*result.size))
    sentences += [f"It may have cracks: try the model {name}." for name in (choice.suggestions if choice else ())]
    return " ".join(sentences)
