"""Chooses the everyday models that a photo needs, and lines up the models of a run."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

from .engine.chain import restore_in_order, total_scale
from .engine.diagnosis import diagnose, looks_cracked
from .engine.local import LocalModel
from .hub.bundled import bundled_models
from .images import Photo
from .images.inputs import ImageInput, ImageLike, to_photos
from .inference.devices import best_device
from .networks.calling import has_finder
from .utils.options import AUTO, ENLARGING_MODEL, REPAIRING_MODEL

Loader = Callable[[str], Any]


@dataclass(frozen=True)
class Choice:
    """
    Attributes:
        findings: any of "compressed", "dark", "hazy" and "noisy or soft".
        models: the bundled model for each, in the order that they run.
        suggestions: models that may help, and are left to the user.
    """

    findings: tuple[str, ...] = ()
    models: tuple[str, ...] = ()
    suggestions: tuple[str, ...] = ()

    def __str__(self) -> str:
        done = (
            f"{', '.join(self.findings)}: {', '.join(self.models)}"
            if self.models
            else "no noise, darkness or haze found"
        )
        return done + "".join(f"; it may have cracks, which {name} fills" for name in self.suggestions)


@cache
def load_bundled(name: str) -> Any:
    model = LocalModel(bundled_models()[name]).to(best_device())
    model.enable_fast_inference()
    model.set_progress_bar_config(disable=True)
    return model


def choose_models(image: ImageInput, load: Loader = load_bundled) -> Choice:
    """Judges a photo from its pixels. A list is taken as frames of one video, and gets one choice.

    `load` gives a bundled model by its name.
    """
    frames = to_photos(image)
    if len({frame.size for frame in frames}) > 1:
        raise ValueError("`image` must be one photo, or frames of one size. Choose for each photo by itself.")
    found = diagnose(frames, load)
    is_cracked = len(frames) == 1 and looks_cracked(frames[0], load(REPAIRING_MODEL))
    return Choice(tuple(found), tuple(found.values()), (REPAIRING_MODEL,) * is_cracked)


@dataclass
class Lineup:
    """The models that one input passes through, each with its own strength."""

    names: list[str]
    pipelines: list[Any]
    strengths: list[float]
    choice: Choice | None = None

    @classmethod
    def of(
        cls, asked: Sequence[tuple[str, float]], load: Loader, enlarges: bool, choose: Callable[[], Choice]
    ) -> "Lineup":
        """`auto` gives way to what `choose` says. If the result is to be larger and no model enlarges, one is added."""
        choice = choose() if any(is_auto(name) for name, _ in asked) else None
        steps = [
            (model, strength)
            for name, strength in asked
            for model in (choice.models if choice and is_auto(name) else [name])
        ]
        if enlarges and total_scale([load(name) for name, _ in steps]) == 1:
            steps.append((ENLARGING_MODEL, 1.0))
        names, strengths = [name for name, _ in steps], [strength for _, strength in steps]
        if choice and any(has_finder(load(name).unet) for name in names):
            choice = Choice(choice.findings, choice.models)
        return cls(names, [load(name) for name in names], strengths, choice)

    @property
    def finder(self) -> Any:
        """The first model that looks for damage itself, if any does."""
        return next((pipeline for pipeline in self.pipelines if has_finder(pipeline.unet)), None)

    def own_options(self, sensitivity: float | None = None) -> list[dict[str, Any]]:
        """As `restore_in_order` takes them."""
        return [
            {"strength": strength} | ({"sensitivity": sensitivity} if has_finder(pipeline.unet) else {})
            for pipeline, strength in zip(self.pipelines, self.strengths, strict=True)
        ]


def is_auto(name: str) -> bool:
    """As with a bundled name, a saved pipeline in a folder of that name comes first."""
    return name == AUTO and not (Path(name) / "model_index.json").is_file()


def restore_automatically(image: ImageLike, **options: Any) -> tuple[Photo, Choice]:
    """Runs what `choose_models` picks for one photo. `options` are those of `restore_in_order`, such as `scale`."""
    photo, *others = to_photos(image)
    if others:
        raise ValueError("`image` must be one photo.")
    choice, enlarges = choose_models(photo), any(options.get(name) is not None for name in ("scale", "width", "height"))
    names = [*choice.models, *[ENLARGING_MODEL] * enlarges]
    return restore_in_order([load_bundled(name) for name in names], photo, **options), choice
