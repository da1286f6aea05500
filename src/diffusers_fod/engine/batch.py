"""Encodes images of one size for the sampling loop, and decodes the loop's estimates."""

import math
import warnings
from collections.abc import Iterable, Iterator, Sequence
from contextvars import ContextVar
from itertools import groupby
from typing import NamedTuple

import numpy as np
import torch

from ..diffusion.prediction import predicted_deviation, training_target
from ..diffusion.tensors import Generators, check_shape, draw_normal
from ..images.measured import PER_IMAGE, with_mean_of
from ..images.photo import Pixels, to_unit
from ..networks.calling import network_lock
from ..networks.fast.feature_reuse import FeatureReuse
from .detail import judges_detail, useful_detail
from .model import Model
from .options import Options
from .predictor import Predictor
from .prints.filling import Repair
from .requests import Request
from .results import Canvas, Decoded, working_dtype
from .rows import PositionalNoise
from .source import Source
from .tiles import Tiling, is_large

# The batch whose callback is running in this thread. It is how a pipeline's `interrupt` belongs to one call.
BATCH_IN_CALLBACK: ContextVar["Batch | None"] = ContextVar("batch_in_callback", default=None)


class Estimates(NamedTuple):
    """For some rows of a batch: the `first_step_outputs`, and the last step's μ̂."""

    first: torch.Tensor
    last: torch.Tensor


def batches(model: Model, requests: Sequence[Request], options: Options) -> Iterator["Batch"]:
    """Groups consecutive images of one size, and encodes each group. There are none if the network is not needed."""
    if isinstance(options.generator, list) and len(options.generator) != len(requests):
        raise ValueError(f"Got a list of {len(options.generator)} for `generator` and {len(requests)} images.")
    repairs = [Repair(request) for request in requests if model.finds_damage]
    inputs = [repair.request for repair in repairs] or requests
    shapes = [(request.photo.size, model.channels_for(request.photo)) for request in inputs if options.runs_network]
    for (size, _), group in groupby(range(len(shapes)), shapes.__getitem__):
        indices, tiling = list(group), model.tiling_for(*size)
        count = 1 if tiling or is_large(math.prod(size) * model.settings.scale**2) else options.batch_size or 1
        for start in indices[::count]:
            span = slice(start, min(start + count, indices[-1] + 1))
            generator = options.generator[span] if isinstance(options.generator, list) else options.generator
            yield Batch(model, inputs[span], options, generator, tiling, repairs[span])


class Batch:
    """All the state of one sampling run, so that neither a pipeline nor its scheduler holds any.

    Attributes:
        scheduler: a started copy of the model's, with the call's sampler.
        source: gives x_0 and the holes.
        unet: the network, for images of any size.
    """

    def __init__(
        self,
        model: Model,
        requests: Sequence[Request],
        options: Options,
        generator: Generators,
        tiling: Tiling | None,
        repairs: Sequence[Repair],
    ) -> None:
        self.model, self.options, self.generator, self.timesteps = model, options, generator, model.timesteps(options)
        self._requests, self._repairs = requests, repairs
        self.source = source = Source(requests, model)
        self._details = [model.detail(options)] * len(requests)
        if judges_detail(model, options):
            with network_lock(model.network):
                self._details = useful_detail(model, model.running_network(), source.patches()).flatten().tolist()
            self.timesteps = self.timesteps if any(self._details) else self.timesteps[:1]
        self.scheduler = model.scheduler.for_run(self.timesteps, **options.scheduler_changes)
        self.is_large, self.is_interrupted = is_large(source.width * source.height), False
        draws = 2 if self.scheduler.settings.posterior_scale else 1
        self._noise = PositionalNoise(generator, draws) if self.is_large else None
        reuse = None if tiling else model.speed.feature_reuse
        with network_lock(model.network):
            reuse = reuse if reuse and FeatureReuse.can_serve(model.network) else None
            network = model.running_network(may_be_compiled=not (tiling or reuse))
            tone = source.tone(network)
        if tone and options.tone_filter:
            tone = options.tone_filter(tone)
        network = FeatureReuse(network, *reuse, len(self.timesteps)) if reuse else network
        self.unet = Predictor(network, source, tiling, tone, model)

    def noise(self, step: int, like: torch.Tensor, top: int = 0) -> torch.Tensor | None:
        """Returns a step's `variance_noise` for the rows from `top` on, or None to leave it to the scheduler."""
        if self._noise:
            return self._noise(step, top, like)
        if not self.options.callback_on_step_end:
            return None
        # A callback can have the step taken again, so draw now what the scheduler would, in its order.
        settings = self.scheduler.settings
        z = [draw_normal(like, self.generator)] if settings.posterior_scale else []
        return torch.cat([draw_normal(like, self.generator) if settings.has_noise else torch.zeros_like(like), *z], 1)

    def after_callback(
        self,
        index: int,
        step_inputs: tuple[torch.Tensor, torch.Tensor, torch.Tensor, torch.Tensor | None],
        state: torch.Tensor,
        estimate: torch.Tensor,
    ) -> tuple[torch.Tensor, torch.Tensor]:
        """Returns a step's state and μ̂ as any callback leaves them. `step_inputs` are output, x_t, x_0 and noise."""
        if not (callback := self.options.callback_on_step_end):
            return state, estimate
        tensors, t = {"latents": state, "pred_original_sample": estimate.clone()}, self.timesteps[index]
        shown = {name: tensors[name] for name in self.options.callback_on_step_end_tensor_inputs}
        token = BATCH_IN_CALLBACK.set(self)
        try:
            tensors |= callback(self.model.pipeline, index, torch.tensor(t), shown) or {}
        finally:
            BATCH_IN_CALLBACK.reset(token)
        for name in ("latents", "pred_original_sample"):
            check_shape(name, tensors[name], state)
        state, new_estimate = tensors["latents"], tensors["pred_original_sample"].to(estimate)
        if not torch.equal(new_estimate, estimate):
            output, x_t, x_0, noise = step_inputs
            new_mean = training_target(self.scheduler.settings, new_estimate, x_t, x_0, t)
            outputs = output, torch.cat([new_mean, output[:, x_t.shape[1] :]], dim=1)
            old, new = (self.scheduler.step_at(index, item, x_t, x_0, None, noise)[0] for item in outputs)
            state = state + (new - old)  # As a difference, so that a change to `latents` holds too.
        return state, new_estimate

    @property
    def _mixes_steps(self) -> bool:
        return min(self._details) < 1 < len(self.timesteps)

    def first_step_outputs(self, estimate: torch.Tensor, output: torch.Tensor) -> torch.Tensor:
        """Returns what `decode` needs of the first step, as channels: perhaps μ̂, and perhaps its deviation."""
        if self.options.return_uncertainty:
            return torch.cat([estimate, predicted_deviation(self.scheduler.settings, output, 0)], dim=1)
        return estimate if self._mixes_steps else estimate[:, :0].clone()

    def decode(self, estimates: Iterable[Estimates]) -> list[Decoded]:
        """Collects the estimates, from top to bottom, into each image's pixels."""
        options, source, keeps_grey = self.options, self.source, self.model.settings.keep_grey
        is_final = options.strength == 1 and not (options.exposure or options.return_uncertainty)
        canvases = []
        for index, request in enumerate(self._requests):
            dtypes = [request.dtype if is_final else working_dtype(request)]
            dtypes += [dtypes[0], np.dtype(np.float32)] if options.return_uncertainty else []
            is_grey = keeps_grey and source.is_grey(index)
            canvases.append([Canvas(request, source.height, dtype, is_grey) for dtype in dtypes])
        for first, last in estimates:
            first_estimate, deviation = first[:, : last.shape[1]], first[:, last.shape[1] :]
            mixed = map(torch.lerp, first_estimate, last, self._details) if self._mixes_steps else last
            # A canvas maps −1 to 0, so a deviation above −1 comes out in the image's units.
            for own, *images in zip(canvases, mixed, first_estimate, deviation - 1, strict=True):
                for canvas, image in zip(own, images, strict=False):
                    canvas.add(image)
        source.forget()
        return [self._decoded(index, *(canvas.pixels for canvas in own)) for index, own in enumerate(canvases)]

    def _decoded(self, index: int, pixels: Pixels, *uncertainty: Pixels) -> Decoded:
        if self._repairs:
            pixels = self._repairs[index].finished(pixels, pixels.dtype)
        photo = self._requests[index].photo
        if self.model.settings.data_range == PER_IMAGE:
            pixels, *first = (with_mean_of(image, photo.pixels) for image in (pixels, *uncertainty[:1]))
            uncertainty = *first, *uncertainty[1:]
        after, before = (float(to_unit(image.max(keepdims=True)).item()) for image in (pixels, photo.pixels))
        if after < 0.5 / 255 <= before / 2 and photo.clips:
            advice = "Do the weights and the scheduler's `prediction_type` belong together?"
            warnings.warn(f"The result is entirely black. {advice}", stacklevel=4)
        return Decoded(pixels, None, uncertainty)
