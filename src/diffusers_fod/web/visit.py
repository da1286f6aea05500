"""One visitor's photo and result, and what the page's buttons do with them."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

from ..auto import Lineup, Loader, choose_models
from ..engine.chain import Chain
from ..engine.options import Options
from ..images import Photo, read_photo, write_photo
from ..images.discovery import own_ending
from ..images.masks import find_holes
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

    def restore(self, settings: Settings, load: Loader, progress: Callable[[float], Any]) -> str:
        """Sets `result`, and says what was done. All that can be refused is refused before any model runs."""
        photo, self.result, self.found = self.photo, None, None
        if photo is None:
            raise ValueError("Upload a photo first. If one is shown, the server has been restarted: upload it again.")
        if not 0 <= (seed := settings.seed or 0) <= _LARGEST_SEED:
            raise ValueError(f"Seed must be from 0 to {_LARGEST_SEED}.")
        asked = [(name, 1.0) for name in (settings.model, *(settings.then or ()))]
        options = Options(
            strength=settings.strength,
            exposure=settings.exposure,
            fill_transparent=settings.fills_transparency,
            scale=settings.scale if settings.scale > 1 else None,
            max_pixels=self._max_pixels,
            num_inference_steps=settings.steps or None,
            sampler=settings.sampler or None,
            seed=int(seed),
        )
        lineup = Lineup.of(asked, load, options, lambda: choose_models(photo, load))
        chain, is_opaque = lineup.chain, settings.fills_transparency and settings.strength == 1
        size = chain.sizing.of(photo.size)
        check_writable(photo.made_opaque() if is_opaque else photo, self.file_name(settings.image_format), size)
        holes, found = self._holes(photo, chain, settings)
        fills = [model.fills_holes for model in chain.models]
        if any(fills) and holes is None and not settings.fills_transparency:
            name = lineup.names[fills.index(True)]
            raise ValueError(f"{name} fills what you mark. Open “Paint or correct a mask”, and paint over it first.")

        def watched(index: int, steps: Sequence[Any]) -> Iterator[Any]:
            for done, step in enumerate(steps):
                if self.photo is not photo:
                    raise PhotoChanged
                progress((index + done / len(steps)) / len(fills))
                yield step

        models = [replace(model, progress_bar=partial(watched, index)) for index, model in enumerate(chain.models)]
        chain = replace(chain, models=models).with_options(mask_grow=0 if holes is None else int(settings.mask_grow))
        result, holes, _ = chain.restore(photo, holes)
        if self.photo is not photo:
            raise PhotoChanged
        self.result, self.found = result, found
        return _account(lineup, holes, any(fills), photo, result)

    def _holes(self, photo: Photo, chain: Chain, settings: Settings) -> tuple[Pixels | None, Pixels | None]:
        holes = found = None
        if settings.mask_file:
            mask = read_photo(settings.mask_file, self._max_pixels)
            holes = find_holes(mask, photo, settings.mask_from, f"The mask {settings.mask_file}")
        elif chain.finds_damage and not settings.fills_transparency:
            holes = found = chain.with_options(sensitivity=settings.sensitivity).find_damage(photo)
        return with_strokes(holes, settings.strokes, photo.size), found

    def save(self, folder: Path, image_format: str, quality: int) -> Path:
        if self.result is None:
            raise ValueError("There is no result to download. Press Restore first.")
        write_photo(self.result, path := folder / self.file_name(image_format), int(quality))
        return path


def _account(lineup: Lineup, holes: Pixels | None, fills: bool, photo: Photo, result: Photo) -> str:
    sentences = []
    if choice := lineup.choice:
        findings = " and ".join(choice.findings)
        sentences.append(f"The photo looks {findings}." if findings else "Nothing was found to mend.")
    if lineup.names:
        sentences.append(f"Ran {', then '.join(lineup.names)}.")
    if holes is not None:
        effect = "was filled" if fills else "limited the result to that part"
        sentences.append(f"The mask covers {holes.mean():.1%} of the photo, and {effect}.")
    if result.size != photo.size:
        sentences.append("The result has {}×{} pixels.".format(*result.size))
    if choice:
        sentences += map("It {}: try the model {}.".format, choice.doubts, choice.suggestions)
    return " ".join(sentences)
