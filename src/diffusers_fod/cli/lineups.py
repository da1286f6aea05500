"""The models of `fod restore`: those that it names, and for `auto` those that each input needs."""

import os
import re
import warnings
from argparse import Namespace
from collections.abc import Callable, Sequence
from functools import cache
from typing import Any

from ..auto import Choice, Lineup, choose_models, is_auto
from ..engine.chain import total_scale
from ..engine.requests import Sizing
from ..hub.bundled import bundled_models
from ..hub.finding import resolve_model
from ..images import Photo
from ..networks.calling import has_finder
from ..utils.options import DEFAULT_MODEL, ENLARGING_MODEL, REPAIRING_MODEL
from . import loading


def asked_models(options: Namespace) -> list[tuple[str, float]]:
    """Each --model, with the strength that follows its name."""
    return [
        _with_strength(text) for text in options.model or [ENLARGING_MODEL if _enlarges(options) else DEFAULT_MODEL]
    ]


def _with_strength(text: str) -> tuple[str, float]:
    found = re.fullmatch(r"(.+):(-?[\d.]+)", text)
    if not found or os.path.exists(os.path.expanduser(text)):
        return text, 1.0
    if not re.fullmatch(r"0?\.\d+|0\.?|1\.?0*", found[2]):
        raise ValueError(f"--model {text}: the strength after the colon must be from 0 to 1.")
    return found[1], float(found[2])


def _enlarges(options: Namespace) -> bool:
    return (options.scale, options.width, options.height) != (None, None, None)


def size_options(options: Namespace) -> dict[str, Any]:
    sizes = {name: getattr(options, name) for name in ("scale", "width", "height")}
    return sizes | {"max_pixels": int(options.max_megapixels * 1e6)}


class Lineups:
    """Building it loads the models that are named, and refuses flags that they cannot serve.

    Attributes:
        sizing: the same for every input, since `auto` chooses no model that enlarges.
    """

    def __init__(self, options: Namespace, device: Any, has_mask: bool) -> None:
        self._asked, self._enlarges = asked_models(options), _enlarges(options)
        self._load = cache(lambda name: loading.load_pipelines([name], options, device)[0])
        self._bundled = cache(self._load_bundled)
        for name in (name for name, _ in self._asked if not is_auto(name)):
            resolve_model(name)
        named = Lineup.of(self._asked, self._load, self._enlarges, Choice)
        for name, pipeline in zip(named.names, named.pipelines, strict=True):
            if not (has_mask or has_finder(pipeline.unet)) and pipeline.config.mask_fill is not None:
                warnings.warn(f"{name} fills holes. With no --mask it fills only flat grey ones.", stacklevel=1)
        if options.sensitivity is not None and (has_mask or not named.finder):
            raise ValueError(f"--sensitivity is for --model {REPAIRING_MODEL} with no mask.")
        if options.save_mask and not (has_mask or named.finder):
            raise ValueError(f"--save-mask needs --model {REPAIRING_MODEL}, or a mask.")
        self.sizing = Sizing(total_scale(named.pipelines), **size_options(options))

    def of(self, frames: Callable[[], Sequence[Photo]]) -> Lineup:
        """`frames` gives the input, or a sample of it, and is called only if there is a choice to make."""
        return Lineup.of(self._asked, self._load, self._enlarges, lambda: choose_models(list(frames()), self._bundled))

    def _load_bundled(self, name: str) -> Any:
        is_hidden = resolve_model(name) != str(bundled_models()[name])  # By a folder of the same name.
        return self._load(str(bundled_models()[name]) if is_hidden else name)
