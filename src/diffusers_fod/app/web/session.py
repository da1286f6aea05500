"""One visitor's photos and results, and what the page's buttons do with them."""

import warnings
import zipfile
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ...engine.chain import Chain
from ...engine.options import Options
from ...images import ImageError, Photo, read_photo, write_photo
from ...images.files.discovery import own_ending
from ...images.files.writer import check_writable
from ...images.photo import Pixels
from ..auto import Choice, Loader, build_chain, choose_models
from .mask import MaskSettings, under_strokes, whole_mask
from .wording import describe_run

_LARGEST_SEED = 2**32 - 1


@dataclass
class Settings(MaskSettings):
    """The controls' values. Steps of 0, and an empty detail or sampler, mean each model's default."""

    model: str
    then: list[str]
    adjust_tones: bool
    scale: float
    exposure: float
    strength: float
    detail: str
    sensitivity: float
    num_inference_steps: int
    sampler: str
    seed: int | None

    def options(self, max_pixels: int) -> Options:
        if not 0 <= (self.seed or 0) <= _LARGEST_SEED:
            raise ValueError(f"Seed must be from 0 to {_LARGEST_SEED}.")
        return Options(
            strength=self.strength,
            exposure=self.exposure,
            detail=float(self.detail) if self.detail else None,
            fill_transparent=self.fill_transparent,
            scale=self.scale if self.scale > 1 else None,
            max_pixels=max_pixels,
            num_inference_steps=self.num_inference_steps or None,
            sampler=self.sampler or None,
            seed=int(self.seed or 0),
        )


class Upload(NamedTuple):
    name: str
    ending: str
    photo: Photo

    def result_name(self, image_format: str) -> str:
        return f"{Path(self.name).stem}-restored.{self.ending if image_format == 'same' else image_format}"


class PhotoChanged(Exception):
    """Another photo was uploaded during the run."""


class Session:
    """The photos are held in memory, since Gradio clears its files after an hour.

    Attributes:
        found: what a model marked as damage on a single photo. It is part of the mask until that is cleared.
        suggestions: `auto`'s, in the latest run.
    """

    def __init__(self, max_pixels: int) -> None:
        self._max_pixels = max_pixels
        self.open([])

    def open(self, paths: Sequence[str]) -> None:
        """Reads the uploads. A file that is no image is named in a warning, and the others are taken."""
        self.uploads, self.results, self.suggestions = list[Upload](), list[Photo](), set[str]()
        self.found: Pixels | None = None
        self._found_at, self._trouble = 0.0, ""
        for path in map(Path, paths):
            try:
                self.uploads.append(Upload(path.name, own_ending(path), read_photo(path, self._max_pixels)))
            except ImageError as error:
                self._trouble = str(error).replace(str(path), path.name)
                warnings.warn(self._trouble, stacklevel=1)

    def shown_mask(self, settings: MaskSettings) -> Pixels | None:
        return under_strokes(self.uploads[0].photo, self.found, settings, self._max_pixels) if self.uploads else None

    def restore(
        self, settings: Settings, image_format: str, load: Loader, progress: Callable[[float], Any]
    ) -> list[str]:
        """Sets `results`, and says what was done with each photo. A refusal leaves the earlier results as they are."""
        if not (uploads := self.uploads):
            restarted = "Upload a photo first. If one is shown, the server has been restarted: upload it again."
            raise ValueError(self._trouble or restarted)
        chains, choices = zip(*(self._chain(upload, settings, image_format, load) for upload in uploads), strict=True)
        results, accounts, count = [], [], sum(len(chain.models) for chain in chains)

        def watched(place: int, steps: Sequence[Any]) -> Iterator[Any]:
            for done, step in enumerate(steps):
                progress((place + done / len(steps)) / count)
                if self.uploads is not uploads:
                    raise PhotoChanged
                yield step

        for index, ((name, _, photo), chain, choice) in enumerate(zip(uploads, chains, choices, strict=True)):
            holes, before = self._holes(photo, chain, settings), sum(len(item.models) for item in chains[:index])
            models = [
                replace(model, progress_bar=partial(watched, at)) for at, model in enumerate(chain.models, before)
            ]
            result, holes, _, _ = replace(chain, models=models).restore(photo, holes)
            account = describe_run(chain, choice, holes, photo, result)
            results.append(result)
            accounts.append(f"{name}: {account}" if len(uploads) > 1 else account)
        if self.uploads is not uploads:
            raise PhotoChanged
        self.results = results
        self.suggestions = {name for choice in choices if choice for name in choice.suggestions}
        return accounts

    def _chain(
        self, upload: Upload, settings: Settings, image_format: str, load: Loader
    ) -> tuple[Chain, Choice | None]:
        photo, asked = upload.photo, [(name, 1.0) for name in (settings.model, *(settings.then or ()))]
        choose = partial(choose_models, photo, load, settings.adjust_tones)
        chain, choice = build_chain(asked, load, settings.options(self._max_pixels), choose)
        written = photo.made_opaque() if settings.fill_transparent and settings.strength == 1 else photo
        check_writable(written, upload.result_name(image_format), chain.sizing.of(photo.size))
        return chain, choice

    def _holes(self, photo: Photo, chain: Chain, settings: Settings) -> Pixels | None:
        """Returns a photo's mask. `repair` searches only if there is none, or if the sensitivity has changed."""
        mask_with = partial(whole_mask, photo, settings=settings, max_pixels=self._max_pixels)
        holes = mask_with(self.found)
        is_outdated = self.found is not None and self._found_at != settings.sensitivity and not settings.mask_file
        if chain.finds_damage and (holes is None or is_outdated):
            found = chain.with_options(sensitivity=settings.sensitivity).find_damage(photo).holes
            if len(self.uploads) == 1 and self.uploads[0].photo is photo:
                self.found, self._found_at = found, settings.sensitivity
            holes = mask_with(found)
            return np.zeros_like(found) if holes is None else holes
        fillers = [model.name for model in chain.models if model.fills_holes]
        if fillers and holes is None:
            raise ValueError(
                f"{fillers[0]} fills what you mark. Open “Paint or correct a mask”, and paint over it first."
            )
        return holes

    def save(self, folder: Path, image_format: str, quality: int) -> Path:
        """Writes the result, or a zip file of several, and returns its path."""
        if not self.results:
            raise ValueError("There is no result to download. Press Restore first.")
        paths: list[Path] = []
        for number, (upload, result) in enumerate(zip(self.uploads, self.results, strict=True), 1):
            path = folder / upload.result_name(image_format)
            is_taken = path.name.casefold() in {other.name.casefold() for other in paths}
            paths.append(path.with_stem(f"{path.stem}-{number}") if is_taken else path)
            write_photo(result, paths[-1], int(quality))
        if len(paths) == 1:
            return paths[0]
        with zipfile.ZipFile(folder / "restored.zip", "w") as archive:
            for path in paths:
                archive.write(path, path.name)
        return folder / "restored.zip"
