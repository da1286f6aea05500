"""Applies models in a row. The command, the page, video, evaluation and `auto` all restore through this."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import zip_longest
from typing import Any

import numpy as np
import torch

from ..images.measured import Measured, Reader, usual_range, warn_of_range
from ..images.photo import Photo, Pixels
from ..images.resampling import nearest_rows, resize
from .bands import sample_in_bands
from .batch import batches
from .model import Model, check_options, total_scale
from .options import Options, refuse_options
from .outline import with_enlarged_alpha
from .prints.finding import Damage
from .requests import Request
from .results import Decoded, Restored, composite, working_dtype
from .sizing import Sizing

_CHAIN_WIDE = ("scale", "width", "height", "max_pixels", "mask_grow", "fill_transparent", "return_uncertainty")


@dataclass(frozen=True)
class Chain:
    """Models in a row, with options that they have been checked against.

    Attributes:
        options: `strength` and `exposure` apply to the final result, and the sampling options to every model.
        own_options: for each model, the options that differ for it, such as its own `strength`.
    """

    models: Sequence[Model]
    options: Options
    own_options: Sequence[Mapping[str, Any]]

    @classmethod
    def of(cls, pipelines: Any, own_options: Sequence[Mapping[str, Any]] | None = None, **options: Any) -> "Chain":
        """Builds a chain from one pipeline or several, and the keyword arguments of `restore_in_order`."""
        models = [Model.of(item) for item in (pipelines if isinstance(pipelines, Sequence) else [pipelines])]
        if options.pop("fills_transparency", False):
            options["fill_transparent"] = True
        return cls(models, Options(**options), [{}] * len(models) if own_options is None else own_options)

    def __post_init__(self) -> None:
        if len({model.reader for model in self.models}) > 1:
            raise ValueError("Models in a row need the same `data_range` and channels.")
        if len(self.own_options) != len(self.models):
            raise ValueError(f"Got {len(self.own_options)} `own_options` for {len(self.models)} models.")
        check_options(self.models, self.options)
        for model, own in zip(self.models, self.own_options, strict=True):
            refuse_options(own, _CHAIN_WIDE, "applies to all the models together, so it cannot be in `own_options`")
            shared = replace(self.options, sensitivity=None, tone_filter=None, return_uncertainty=False)
            check_options([model], replace(shared, **own))

    @property
    def names(self) -> list[str]:
        return [model.name for model in self.models]

    @property
    def sizing(self) -> Sizing:
        return self.options.sizing(total_scale(self.models))

    @property
    def reader(self) -> Reader | None:
        return self.models[0].reader if self.models else None

    @property
    def finds_damage(self) -> bool:
        return any(model.finds_damage for model in self.models)

    def with_options(self, **changes: Any) -> "Chain":
        return replace(self, options=replace(self.options, **changes))

    def restore(self, photo: Photo, holes: Pixels | None = None) -> Restored:
        return self.restore_all([photo], holes)[0]

    @torch.no_grad()
    def restore_all(self, photos: Sequence[Photo], holes: Pixels | None = None) -> list[Restored]:
        """Restores each photo. Those of one size go through the networks together, up to `batch_size` at a time.

        `holes` go to the models that fill holes, and the others work on the whole photo. If no model fills holes, the
        mask selects where the result applies.
        """
        requests = [Request.of(self._read(photo), holes, self.options, self.models) for photo in photos]
        results: list[Decoded | None] = [None] * len(requests)
        masks = list(requests)  # For each photo, the request that has its mask.
        for index, model in enumerate(self.models if self.options.runs_network or self.finds_damage else ()):
            options, decoded = self._options_of(index, len(requests)), []
            inputs = [self._input_of(index, options, *so_far) for so_far in zip(requests, results, strict=True)]
            for batch in batches(model, inputs, options):
                decoded += batch.decode(sample_in_bands(batch))
            results = [self._output_of(model, options, *pair) for pair in zip_longest(inputs, decoded)]
            masks = [latest if known.holes is None else known for known, latest in zip(masks, inputs, strict=True)]
        if len({model.fills_holes for model in self.models}) > 1:
            requests = [replace(request, holes=None) for request in requests]
        finished = (composite(*pair, self.options) for pair in zip(requests, results, strict=True))
        return [_like(*parts) for parts in zip(photos, finished, masks, strict=True)]

    def find_damage(self, photo: Photo) -> Damage:
        """Returns what the first model with a finder marks, once those before it have run."""
        count = 1 + [model.finds_damage for model in self.models].index(True)
        options = replace(self.options, scale=None, width=None, height=None, fill_transparent=False)
        own_options = [*self.own_options[: count - 1], {"strength": 0}]
        found = Chain(self.models[:count], options, own_options).restore(photo)
        return Damage(np.asarray(found.holes), found.unconfirmed)

    @property
    def _is_single(self) -> bool:
        """Whether there is no result between the input and the final one."""
        own = self.own_options[0]
        return len(self.models) == 1 and own.get("strength", 1) == 1 and not own.get("exposure")

    def _read(self, photo: Photo) -> Photo:
        if not (reader := self.reader):
            return photo
        measured = reader.measured(photo)
        if not isinstance(photo, Measured):  # Whoever read it as measured data has seen to that.
            warn_of_range(measured)
        return measured

    def _options_of(self, index: int, photos: int) -> Options:
        shared, own = self.options, self.own_options[index]
        defaults: dict[str, Any] = {"return_uncertainty": shared.return_uncertainty and index == len(self.models) - 1}
        if shared.generator is None or "seed" in own:
            defaults["generator"] = [torch.Generator().manual_seed(own.get("seed", shared.seed)) for _ in range(photos)]
        if self._is_single:
            return replace(shared, **{**defaults, **own, "strength": shared.strength, "exposure": shared.exposure})
        return replace(shared, **{"strength": 1.0, "exposure": 0.0, **defaults, **own})

    def _input_of(self, index: int, options: Options, request: Request, previous: Decoded | None) -> Request:
        """Returns the request for one model. Its result stays unrounded, and has its part of the enlargement."""
        model = self.models[index]
        if self._is_single:
            return request.for_model(model, options)
        photo = replace(request.photo, alpha=None) if request.fills_transparency else request.photo
        photo = replace(photo, pixels=previous.pixels, alpha=previous.alpha) if previous else photo
        exponent = math.log(model.settings.scale, total_scale(self.models[index:])) if model.settings.scale > 1 else 0
        width, height = (
            round(now * (end / now) ** exponent) for now, end in zip(photo.size, request.size, strict=True)
        )
        holes = request.holes if model.fills_holes or len(self.models) == 1 else None
        holes = None if holes is None else nearest_rows(holes, slice(0, photo.size[1]), photo.size)
        return Request(photo, (width, height), working_dtype(request), holes).for_model(model, options)

    def _output_of(self, model: Model, options: Options, request: Request, decoded: Decoded | None) -> Decoded | None:
        """Returns one model's result. In a longer chain, that is mixed with the model's own input."""
        decoded = decoded and with_enlarged_alpha(model, request, decoded)
        if self._is_single:
            return decoded
        photo = composite(request, decoded, replace(options, return_uncertainty=False)).photo
        return Decoded(photo.pixels, photo.alpha, decoded.uncertainty if decoded else ())


def _like(given: Photo, result: Restored, masked: Request) -> Restored:
    """Returns the result with its mask at the input's size. A photo that was scaled as measured data is one again."""
    photo, errors, holes = result.photo, result.uncertainty, masked.holes
    if holes is not None and holes.shape[1::-1] != given.size:
        holes = resize(holes.astype("f"), given.size) > 0.25
    if isinstance(photo, Measured) and not isinstance(given, Measured):
        factor = np.float32(photo.span / usual_range(photo.stored.dtype)[1])
        photo, errors = photo.as_photo(), None if errors is None else errors * factor
    return Restored(photo, holes, errors, masked.unconfirmed)


def restore_in_order(pipelines: Sequence[Any], photo: Photo, holes: Pixels | None = None, **options: Any) -> Photo:
    """Passes `photo` through each pipeline, and rounds it to its own bit depth only at the end.

    Args:
        holes: (H, W, 1) booleans. They go to the inpainting models; with none of those, they limit the whole result.
        options: those of a pipeline's call. `strength`, `exposure`, `scale`, `width` and `height` apply to the final
            result, and the others to every model. There are three more:
        seed: without a `generator`, every model samples from a new one with this seed (0).
        own_options: a list with the options that differ for each pipeline, such as its own `strength`.
        fills_transparency: the same as `fill_transparent`.
    """
    refuse_options(options, ["return_uncertainty"], "needs a pipeline's own call, since this returns only the photo")
    return Chain.of(pipelines, **options).restore(photo, holes).photo
