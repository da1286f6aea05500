"""Models in a row. The command, the page, video, evaluation and `auto` all restore through this."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import torch

from ..images.measured import Measured, Reader, warn_of_range
from ..images.photo import Photo, Pixels
from ..images.resampling import Size, nearest_rows, resize
from ..utils.limits import MAX_PIXELS
from .bands import sample_in_bands
from .model import Model
from .options import Options
from .requests import Request
from .results import composite, working_dtype
from .run import Restored, Run
from .sizing import Sizing


@dataclass(frozen=True)
class Chain:
    """Building it refuses options that its models cannot serve.

    Attributes:
        options: `strength` and `exposure` apply to the final result, and those of sampling to every model.
        own_options: for each model, what differs for it, such as a `strength` of its own.
    """

    models: Sequence[Model]
    options: Options
    own_options: Sequence[Mapping[str, Any]] = ()

    @classmethod
    def of(cls, pipelines: Any, own_options: Sequence[Mapping[str, Any]] | None = None, **options: Any) -> "Chain":
        """From one pipeline or several."""
        models = [Model.of(item) for item in (pipelines if isinstance(pipelines, Sequence) else [pipelines])]
        return cls(models, Options(**options), own_options or ())

    def __post_init__(self) -> None:
        if len({model.reader for model in self.models}) > 1:
            raise ValueError("Models in a row need the same `data_range` and channels.")
        for index, model in enumerate(self.models):
            model.with_options(self._options_of(index))

    @property
    def scale(self) -> int:
        return math.prod(model.settings.scale for model in self.models)

    @property
    def sizing(self) -> Sizing:
        return self.options.sizing(self.scale)

    @property
    def reader(self) -> Reader | None:
        return self.models[0].reader if self.models else None

    def with_options(self, **changes: Any) -> "Chain":
        return replace(self, options=replace(self.options, **changes))

    def restore(self, photo: Photo, holes: Pixels | None = None) -> Restored:
        """`holes` go to the models that fill them. If all do or none does, they limit the whole result."""
        return self.restore_all([photo], holes)[0]

    @torch.no_grad()
    def restore_all(self, photos: Sequence[Photo], holes: Pixels | None = None) -> list[Restored]:
        """As `restore` does each, but photos of one size share the networks' calls, up to `batch_size` of them."""
        options, fills = self.options, [model.fills_holes for model in self.models]
        wholes = [Request.of(self._as_read(photo), holes, options, self.scale) for photo in photos]
        results = [Restored(self._working_copy(whole), whole.holes) for whole in wholes]
        is_idle = not self.models or not (options.strength or options.return_uncertainty or self.finds_damage)
        for index, model in enumerate(() if is_idle else self.models):
            requests = [
                self._request(index, so_far.photo, whole) for so_far, whole in zip(results, wholes, strict=True)
            ]
            run = Run(model, requests, self._options_of(index, len(requests)))
            for batch in run.batches():
                batch.decode((model.loop or sample_in_bands)(batch))
            results = list(map(_with_first_holes, run.composite(), results, wholes))
        finished = []
        for result, whole in zip(results, wholes, strict=True):
            limited = replace(whole, holes=whole.holes if len(set(fills)) < 2 else None)
            photo = composite(limited, None if is_idle else result.photo, options, whole.photo.pixels.dtype)
            finished.append(result._replace(photo=photo))
        return finished

    def _as_read(self, photo: Photo) -> Photo:
        if not (reader := self.reader):
            return photo
        if not isinstance(photo, Measured):
            warn_of_range(photo.pixels, reader.data_range or ())
        return reader.measured(photo)

    def _working_copy(self, whole: Request) -> Photo:
        """It is rounded to its own depth only at the end."""
        photo = replace(whole.photo, alpha=None) if self.options.fill_transparent else whole.photo
        is_mixed = len(self.models) > 1 or self.options.strength != 1 or self.options.exposure
        return photo.astype(working_dtype(whole)) if is_mixed else photo

    def _request(self, index: int, photo: Photo, whole: Request) -> Request:
        request = Request(photo, self._size_after(index, photo.size, whole.size))
        if whole.holes is not None and (self.models[index].fills_holes or len(self.models) == 1):
            request.holes = nearest_rows(whole.holes, slice(0, photo.size[1]), photo.size)
        return request

    def find_damage(self, photo: Photo) -> Pixels | None:
        """What the first model with a finder marks, once those before it have run."""
        count = 1 + [model.finds_damage for model in self.models].index(True)
        options = replace(self.options, scale=None, width=None, height=None)
        own = [*(self.own_options[: count - 1] or [{}] * (count - 1)), {"strength": 0}]
        return Chain(self.models[:count], options, own).restore(photo).holes

    def _options_of(self, index: int, photos: int = 1) -> Options:
        shared, is_last = self.options, index == len(self.models) - 1
        own: dict[str, Any] = {
            "strength": 1.0,
            "exposure": 0.0,
            "generator": [torch.Generator().manual_seed(shared.seed) for _ in range(photos)],
            "sensitivity": shared.sensitivity if self.models[index].finds_damage or not self.finds_damage else None,
            "return_uncertainty": shared.return_uncertainty and is_last,
        }
        return replace(shared, **own | dict(self.own_options[index] if self.own_options else {}))

    @property
    def finds_damage(self) -> bool:
        return any(model.finds_damage for model in self.models)

    def _size_after(self, index: int, now: Size, end: Size) -> Size:
        """The models still to come share what is left of the factor, as their scales do."""
        own, *later = (model.settings.scale for model in self.models[index:])
        share = math.log(own, own * math.prod(later)) if own > 1 else 0
        return round(now[0] * (end[0] / now[0]) ** share), round(now[1] * (end[1] / now[1]) ** share)


def _with_first_holes(result: Restored, before: Restored, whole: Request) -> Restored:
    """Those that were given, or else the first that a model has found, at the input's size."""
    holes, size = result.holes if before.holes is None else before.holes, whole.photo.size
    if holes is not None and holes.shape[1::-1] != size:
        holes = resize(holes.astype("f"), size) > 0.25
    return result._replace(holes=holes)


def restore_in_order(
    pipelines: Sequence[Any],
    photo: Photo,
    holes: Pixels | None = None,
    *,
    seed: int = 0,
    strength: float = 1.0,
    fills_transparency: bool = False,
    own_options: Sequence[Mapping[str, Any]] | None = None,
    scale: float | None = None,
    width: int | None = None,
    height: int | None = None,
    max_pixels: int = MAX_PIXELS,
    exposure: float = 0.0,
    **options: Any,
) -> Photo:
    """Passes `photo` through each pipeline, and rounds it to its own depth only at the end.

    Args:
        holes: (H, W, 1) booleans. They go to the inpainting models; with none of those, they limit the whole result.
        seed: every model samples from a fresh generator with this seed.
        strength, exposure: apply to the last model's result.
        fills_transparency: the photo's transparency is a hole too, and the result is opaque.
        own_options: for each pipeline, arguments of its call, such as its own `strength`. `options` go to all of them.
        scale, width, height: ask for less than the models enlarge by together.
        max_pixels: a larger result is refused.
    """
    options |= {"seed": seed, "strength": strength, "exposure": exposure, "fill_transparent": fills_transparency}
    chain = Chain.of(pipelines, own_options, scale=scale, width=width, height=height, max_pixels=max_pixels, **options)
    return chain.restore(photo, holes).photo
