"""Chooses the everyday models that a photo needs, and builds the chain of a run."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path
from typing import Any

from ..engine.chain import Chain, restore_in_order
from ..engine.model import Model, total_scale
from ..engine.options import Options
from ..hub.bundled import bundled_models
from ..images import Photo
from ..images.inputs import ImageInput, ImageLike, to_photos
from ..utils.choices import AUTO, ENLARGING_MODEL, REPAIRING_MODEL, SCIENTIFIC_MODEL
from ..utils.devices import best_device
from .diagnosis import diagnose

Loader = Callable[[str], Any]

_FINDINGS = {"dejpeg": "compressed", "brighten": "dark", "dehaze": "hazy", "photo": "noisy"}
_FINDINGS[SCIENTIFIC_MODEL] = "measured data"
_DOUBTS = {"brighten": "be too dark", "dehaze": "be hazy", REPAIRING_MODEL: "have cracks"}


@dataclass(frozen=True)
class Choice:
    """What `auto` decided for one input.

    Attributes:
        models: the bundled models that the photo needs, in the order that they run.
        suggestions: models that may help, and are left to the user.
    """

    models: tuple[str, ...] = ()
    suggestions: tuple[str, ...] = ()

    @property
    def findings(self) -> tuple[str, ...]:
        """What each of `models` is for: "compressed", "dark", "hazy" or "noisy"."""
        return tuple(_FINDINGS[name] for name in self.models)

    @property
    def doubts(self) -> list[str]:
        return [f"may {_DOUBTS[name]}" for name in self.suggestions]

    def __str__(self) -> str:
        done = f"{', '.join(self.findings)}: {', '.join(self.models)}" if self.models else "left as it is"
        ways = ("--model repair" if name == REPAIRING_MODEL else "--adjust-tones" for name in self.suggestions)
        offers = zip(self.doubts, self.suggestions, ways, strict=True)
        return done + "".join(f"; it {doubt}: try {name} ({way})" for doubt, name, way in offers)


@cache
def load_bundled(name: str) -> Any:
    """Returns a bundled `FoDRestorationPipeline`, on the best device and with fast inference. Each is loaded once."""
    from ..pipeline import FoDRestorationPipeline

    pipeline = FoDRestorationPipeline.from_pretrained(bundled_models()[name]).to(best_device())
    pipeline.enable_fast_inference()
    pipeline.set_progress_bar_config(disable=True)
    return pipeline


def choose_models(image: ImageInput, load: Loader = load_bundled, adjust_tones: bool = False) -> Choice:
    """Judges a photo from its pixels. A list is taken as frames of one video, and gets one choice.

    Args:
        load: gives a bundled pipeline by its name.
        adjust_tones: choose `brighten` and `dehaze` wherever they would be suggested.
    """
    frames = to_photos(image)
    if len({frame.size for frame in frames}) > 1:
        raise ValueError("`image` must be one photo, or frames of one size. Choose for each photo by itself.")
    chosen, suggested = diagnose(frames, lambda name: Model.of(load(name)), adjust_tones)
    return Choice(tuple(chosen), tuple(suggested))


def build_chain(
    asked: Sequence[tuple[str, float]], load: Loader, options: Options, choose: Callable[[], Choice]
) -> tuple[Chain, Choice | None]:
    """Returns the chain for the `asked` names and strengths, and what `choose` said if `auto` is among them.

    If the result is to be larger and no model enlarges, one is added.
    """
    choice = choose() if any(is_auto(name) for name, _ in asked) else None
    steps = [
        (model, strength)
        for name, strength in asked
        for model in (choice.models if choice and is_auto(name) else [name])
    ]
    if options.enlarges and total_scale([Model.of(load(name)) for name, _ in steps]) == 1:
        steps.append((ENLARGING_MODEL, 1.0))
    models = [replace(Model.of(load(name)), name=name) for name, _ in steps]
    chain = Chain(models, options, [{"strength": strength} for _, strength in steps])
    if choice:
        choice = replace(choice, suggestions=tuple(name for name in choice.suggestions if name not in chain.names))
    return chain, choice


def is_auto(name: str) -> bool:
    """Whether a model's name means `auto`.

    As with a bundled name, a saved pipeline in a folder of that name comes first.
    """
    return name == AUTO and not (Path(name) / "model_index.json").is_file()


def restore_automatically(image: ImageLike, adjust_tones: bool = False, **options: Any) -> tuple[Photo, Choice]:
    """Runs what `choose_models` picks for one photo. `options` are those of `restore_in_order`, such as `scale`."""
    photo, *others = to_photos(image)
    if others:
        raise ValueError("`image` must be one photo.")
    choice = choose_models(photo, adjust_tones=adjust_tones)
    enlarges = any(options.get(name) is not None for name in ("scale", "width", "height"))
    names = [*choice.models, ENLARGING_MODEL] if enlarges else choice.models
    return restore_in_order([load_bundled(name) for name in names], photo, **options), choice
