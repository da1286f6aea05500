"""One photo on the page, with its own mask, suggestions and result."""

import uuid
from collections.abc import Callable
from dataclasses import fields, replace
from pathlib import Path
from typing import Any

import numpy as np

from ...engine.model import Model
from ...engine.options import Options
from ...engine.prints.finding import Damage
from ...engine.results import Restored
from ...images import Photo, read_photo
from ...images.files.discovery import own_ending
from ...images.files.writer import check_writable
from ...images.masks import find_holes, grow, transparent_pixels
from ...images.measured import is_dim_grey
from ...images.photo import Pixels
from ...utils.choices import SCIENTIFIC_MODEL
from ..auto import Choice, Loader, build_chain, choose_models, is_auto
from .mask import Edits, cleared_layers, painted
from .wording import describe_run

Settings = dict[str, Any]  # The model, and the value of each other control that is not at its default.
_OPTIONS = {option.name for option in fields(Options)} - {"mask_grow", "sensitivity"}  # The mask has those two.


class Upload:
    """The photo is held in memory, since Gradio clears its files after an hour.

    Attributes:
        layers: what lies under the strokes, by name: mask files, and the cracks found at each sensitivity.
        accepted: the suggestions that the visitor has taken.
        made_from: the `inputs` of the result.
    """

    def __init__(self, path: Path, load: Loader, max_pixels: int) -> None:
        self.photo, self.name, self._ending = read_photo(path, max_pixels), path.name, own_ending(path)
        self.key, self._load, self._max_pixels = uuid.uuid4().hex, load, max_pixels
        self.edits: Edits = []
        self.layers, self.accepted, self.suggestions = dict[str, Damage](), list[str](), list[str]()
        self.mask_file: Photo | None = None
        self.result: Restored | None = None
        self.made_from: Any = None
        self.status = self.trouble = self._file_layer = ""

    def read_mask(self, mask_from: str) -> None:
        if self.mask_file:
            holes = find_holes(self.mask_file, self.photo, mask_from, "The mask")
            self.layers.pop(self._file_layer, None)
            self._file_layer = uuid.uuid4().hex  # A new name, which no earlier clearing hides.
            self.layers[self._file_layer] = Damage(holes)

    def model_names(self, settings: Settings) -> list[str]:
        named = [settings["model"], *settings.get("then", ())]
        return named + [name for name in self.accepted if name not in named]

    def models(self, settings: Settings) -> list[Model]:
        return [Model.of(self._load(name)) for name in self.model_names(settings) if not is_auto(name)]

    def cracks_layer(self, settings: Settings) -> str | None:
        """Returns the name of the layer of cracks, if they are to be searched for."""
        name = f"cracks {settings.get('sensitivity')}"
        searches = settings.get("search", True) and any(model.finds_damage for model in self.models(settings))
        return name if searches and name not in cleared_layers(self.edits) else None

    def shown_layers(self, settings: Settings) -> list[str]:
        wanted = {self._file_layer, self.cracks_layer(settings)} - cleared_layers(self.edits)
        return [name for name in self.layers if name in wanted]

    def mask(self, settings: Settings, with_strokes: bool = True) -> Pixels:
        holes, growth = np.zeros((*self.photo.size[::-1], 1), bool), int(settings.get("mask_grow", 0))
        for name in self.shown_layers(settings):
            holes |= self.layers[name].holes
        holes = grow(transparent_pixels(self.photo, holes) if settings.get("fill_transparent") else holes, growth)
        return painted(holes, self.edits, growth) if with_strokes else holes

    def inputs(self, settings: Settings) -> Any:
        """Returns all that the result depends on."""
        deciding = {name: value for name, value in settings.items() if name not in ("format", "quality")}
        return deciding, self.model_names(settings), self.edits, self._file_layer

    def result_name(self, settings: Settings) -> str:
        ending = settings.get("format", "png")
        return f"{Path(self.name).stem}-restored.{self._ending if ending == 'same' else ending}"

    def restore(self, settings: Settings, progress_bar: Callable[..., Any]) -> None:
        """Sets the result. A refusal leaves the earlier one as it is."""
        photo, inputs = self.photo, self.inputs(settings)
        if not 0 <= settings.get("seed", 0) < 2**32:
            raise ValueError(f"Seed must be from 0 to {2**32 - 1}.")
        options = Options(**{name: settings[name] for name in _OPTIONS & set(settings)}, max_pixels=self._max_pixels)
        options = replace(options, fill_transparent=options.fill_transparent and not photo.is_opaque)
        asked = [(name, 1.0) for name in self.model_names(settings)]
        chain, choice = build_chain(asked, self._load, options, self._choose)
        written = photo.made_opaque() if options.fill_transparent and options.strength == 1 else photo
        check_writable(written, self.result_name(settings), chain.sizing.of(photo.size))
        if (cracks := self.cracks_layer(settings)) and cracks not in self.layers:
            self.layers[cracks] = chain.with_options(sensitivity=settings.get("sensitivity")).find_damage(photo)
        holes, fillers = self.mask(settings), [model.name for model in chain.models if model.fills_holes]
        if fillers and not (cracks or holes.any()):
            raise ValueError(f"{fillers[0]} fills what is pink. Open “Paint or correct a mask”, and paint first.")
        chain = replace(chain, models=[replace(model, progress_bar=progress_bar) for model in chain.models])
        self.result = chain.restore(photo, holes if fillers or holes.any() else None)
        self.made_from, self.suggestions = inputs, list(choice.suggestions) if choice else []
        self.status = describe_run(chain, choice, self.result, len(self.layers[cracks].unconfirmed) if cracks else 0)

    def _choose(self) -> Choice:
        return Choice((SCIENTIFIC_MODEL,)) if is_dim_grey(self.photo.pixels) else choose_models(self.photo, self._load)
