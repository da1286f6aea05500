"""Photos of one size, encoded for the sampling loop, and what the loop's estimates are decoded into."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import torch

from ..diffusion.prediction import deviation_of
from ..diffusion.tensors import Generators
from ..images.photo import Pixels
from ..networks.fast.feature_reuse import FeatureReuse
from .model import Model
from .options import Options
from .predictor import Predictor
from .requests import Request
from .results import Canvas
from .rows import PlacedNoise
from .source import Source
from .tiles import LARGE_PHOTO_PIXELS


class Estimates(NamedTuple):
    """For some rows: what `Batch.remember` kept of the first step, and the last step's μ̂."""

    first: torch.Tensor
    last: torch.Tensor


class Batch:
    """
    Attributes:
        source: gives x_0 and the holes.
        unet: the network, for any size.
        pixels, deviations: each photo's result and its uncertainty, once they are decoded.
    """

    def __init__(
        self, model: Model, requests: list[Request], dtypes: list[np.dtype], options: Options, generator: Generators
    ) -> None:
        self.model, self.options, self.generator, self.timesteps = model, options, generator, model.timesteps(options)
        self._requests, self._dtypes, self._detail = requests, dtypes, model.detail(options)
        self.source = source = Source(requests, model)
        self.is_large = source.width * source.height > LARGE_PHOTO_PIXELS
        self._noise = PlacedNoise(generator, 2 if model.scheduler.posterior_scale else 1) if self.is_large else None
        tone = source.tone(model.running_network())
        if tone and options.tone_filter:
            tone = options.tone_filter(tone)
        tiling, reuse = model.tiling_for(*requests[0].photo.size), model.speed.feature_reuse
        if reuse and not tiling and FeatureReuse.can_serve(model.running_network()):
            network = FeatureReuse(model.running_network(), *reuse, len(self.timesteps))
        else:
            network = model.running_network(may_be_compiled=not tiling)
        self.unet = Predictor(network, source, tiling, tone, model)
        self.pixels, self.deviations = list[Pixels](), list[Pixels]()

    def noise(self, step: int, like: torch.Tensor, top: int = 0) -> torch.Tensor | None:
        """A large photo's noise for the rows from `top` on. A small one's is left to `generator`."""
        return self._noise(step, top, like) if self._noise else None

    def remember(self, estimate: torch.Tensor, output: torch.Tensor) -> torch.Tensor:
        """What the result needs of the first step, as channels: μ̂ if it is mixed in, and then the deviation."""
        parts = [estimate if self._detail < 1 else estimate[:, :0]]
        if self.options.return_uncertainty:
            parts.append(deviation_of(self.model.scheduler, output, 0))
        return torch.cat(parts, dim=1)

    def decode(self, estimates: Iterable[Estimates]) -> None:
        """Takes the rows from top to bottom."""
        height, keeps_grey = self.source.height, self.model.settings.keep_grey
        canvases = [
            Canvas(request, height, dtype, keeps_grey and self.source.is_grey(index))
            for index, (request, dtype) in enumerate(zip(self._requests, self._dtypes, strict=True))
        ]
        spreads = [Canvas(request, height, np.float32) for request in self._requests if self.options.return_uncertainty]
        for first, last in estimates:
            channels = last.shape[1]
            mixed = torch.lerp(first[:, :channels], last, self._detail) if self._detail < 1 else last
            for canvas, image in zip(canvases, mixed, strict=True):
                canvas.add(image)
            for canvas, deviation in zip(spreads, first[:, -channels:], strict=False):
                canvas.add(deviation - 1)  # Above black, a difference comes out in the picture's units.
        self.pixels, self.deviations = ([canvas.pixels for canvas in part] for part in (canvases, spreads))
        self.source.forget()
