"""Restores one frame after another, and keeps a model's tone curve from flickering."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
import torch

from ..engine.chain import Chain
from ..images.photo import Photo, Pixels, to_unit
from ..images.resampling import Size
from ..networks.tone import Tone, thumbnail

_MEMORY_SECONDS = 0.5
_CUT = 0.4  # Of the picture's contrast. Unrelated pictures differ by about 1.


class CutDetector:
    def __init__(self) -> None:
        self._previous: torch.Tensor | None = None

    def __call__(self, frame: Photo) -> bool:
        """Whether `frame` starts another shot, or the light has jumped."""
        step = max(min(frame.size) // 256, 1)
        samples = torch.from_numpy(np.moveaxis(to_unit(frame.pixels[::step, ::step]), 2, 0))
        previous, self._previous = self._previous, thumbnail(samples, 8)
        if previous is None:
            return True
        contrast = previous.std((1, 2)).mean() + previous.mean() / 10 + 1 / 255
        return bool((self._previous - previous).abs().mean() > _CUT * contrast)


class ToneSmoother:
    """A `tone_filter` that averages over the last half second of the shot."""

    def __init__(self) -> None:
        self._average: Tone | None = None
        self._frames, self._share = 0, 1.0

    def advance(self, seconds: float, is_cut: bool) -> None:
        """Call it before each frame, with the time since the one before."""
        self._frames = 1 if is_cut else self._frames + 1
        # A plain mean at first, so that a shot does not carry its first frame's error along.
        self._share = max(1 / self._frames, 1 - math.exp(-max(seconds, 0) / _MEMORY_SECONDS))

    def __call__(self, tone: Tone) -> Tone:
        earlier = self._average or tone
        self._average = type(tone)(*(old.lerp(new, self._share) for old, new in zip(earlier, tone, strict=True)))
        return self._average


class FrameRestorer:
    def __init__(self, chain: Chain, holes: Pixels | None, size: Size) -> None:
        """`size` is the results'."""
        self._smoothers, self._is_cut, self._time = [ToneSmoother() for _ in chain.models], CutDetector(), 0.0
        given = chain.own_options or [{}] * len(chain.models)
        own = [{"tone_filter": smoother, **options} for smoother, options in zip(self._smoothers, given, strict=True)]
        self._chain = replace(chain.with_options(scale=None, width=size[0], height=size[1]), own_options=own)
        self._holes = holes

    def __call__(self, frame: Photo, time: float) -> Photo:
        elapsed, self._time, is_cut = time - self._time, time, self._is_cut(frame)
        for smoother in self._smoothers:
            smoother.advance(elapsed, is_cut)
        return self._chain.restore(frame, self._holes).photo

    @property
    def state(self) -> list[Any]:
        """What it remembers of the frames so far, in tensors and plain values."""
        averages = [(item._average and list(item._average), item._frames) for item in self._smoothers]
        return [self._time, self._is_cut._previous, averages]

    @state.setter
    def state(self, state: list[Any]) -> None:
        self._time, self._is_cut._previous, averages = state
        for smoother, (average, frames) in zip(self._smoothers, averages, strict=True):
            smoother._average, smoother._frames = average and Tone(*average), frames
