"""The models of `fod restore`: those that it names, and for `auto` those that each input needs."""

import os
import re
import warnings
from argparse import Namespace
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache
from typing import Any

from ....engine.chain import Chain
from ....engine.model import Model
from ....engine.options import Options
from ....hub.bundled import bundled_models
from ....hub.locations import resolve_model
from ....images import Photo
from ....utils.choices import AUTO, DEFAULT_MODEL, ENLARGING_MODEL, REPAIRING_MODEL, SCIENTIFIC_MODEL
from ...auto import Choice, build_chain, choose_models, is_auto
from ..loading import given_options, load_model


def asked_models(flags: Namespace) -> list[tuple[str, float]]:
    """Returns each --model, with the strength that follows its name."""
    usual = ENLARGING_MODEL if Options(**given_options(flags)).enlarges else DEFAULT_MODEL
    return [_with_strength(text) for text in flags.model or [usual]]


def _with_strength(text: str) -> tuple[str, float]:
    found = re.fullmatch(r"(.+):(-?[\d.]+)", text)
    if not found or os.path.exists(os.path.expanduser(text)):
        return text, 1.0
    if not re.fullmatch(r"0?\.\d+|0\.?|1\.?0*", found[2]):
        raise ValueError(f"--model {text}: the strength after the colon must be from 0 to 1.")
    return found[1], float(found[2])


class Chains:
    """The models of one command. It loads those that are named, and refuses flags that they cannot serve.

    Attributes:
        sizing: the same for every input, since `auto` chooses no model that enlarges.
    """

    def __init__(self, flags: Namespace, device: Any, has_mask: bool) -> None:
        self._asked, self._options = asked_models(flags), Options(**given_options(flags))
        self._load, self._adjusts_tones = cache(lambda name: load_model(name, flags, device)), flags.adjust_tones
        has_auto = any(is_auto(name) for name, _ in self._asked)
        if flags.adjust_tones and not has_auto:
            raise ValueError(f"--adjust-tones is for --model {AUTO}.")
        if flags.return_uncertainty and has_auto:
            raise ValueError(f"--uncertainty needs a model with a learned variance, which {AUTO} does not choose.")
        named = build_chain(self._asked, self._load, replace(self._options, sensitivity=None), Choice)[0]
        for model in named.models:
            if model.fills_holes and not (has_mask or model.finds_damage):
                warnings.warn(f"{model.name} fills holes. With no --mask it fills only flat grey ones.", stacklevel=1)
        if flags.sensitivity is not None and (has_mask or not named.finds_damage):
            raise ValueError(f"--sensitivity is for --model {REPAIRING_MODEL} with no mask.")
        if flags.save_mask and not (has_mask or named.finds_damage):
            raise ValueError(f"--save-mask needs --model {REPAIRING_MODEL}, or a mask.")
        self.sizing = named.sizing
        self._may_choose = flags.model in (None, [AUTO]) and not (self._options.enlarges or flags.exposure)

    def of(self, frames: Callable[[], Sequence[Photo]], is_measured: bool = False) -> tuple[Chain, Choice | None]:
        """Returns the models for one input, and the choice that led to them, if there was one.

        Args:
            frames: gives the input, or a sample of it. It is called only if there is a choice to make.
            is_measured: the input is no photo, so a model for photos gets it only if the user named one.
        """
        if is_measured and self._may_choose:
            return build_chain([(AUTO, 1.0)], self._bundled, self._options, lambda: Choice((SCIENTIFIC_MODEL,)))

        def choose() -> Choice:
            return choose_models(list(frames()), self._bundled, self._adjusts_tones)

        return build_chain(self._asked, self._load, self._options, choose)

    def _bundled(self, name: str) -> Model:
        is_hidden = resolve_model(name) != str(bundled_models()[name])  # By a folder of the same name.
        return self._load(str(bundled_models()[name]) if is_hidden else name)
