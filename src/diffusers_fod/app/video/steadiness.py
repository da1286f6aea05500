"""Restores frames in order, and keeps a model's tone curve from flickering."""

import itertools
import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from typing import Any, NamedTuple, TypeVar

import numpy as np
import torch

from ...engine.chain import Chain
from ...engine.tiles import is_large
from ...images.photo import Photo, Pixels, to_unit
from ...images.resampling import Size
from ...networks.calling import has_tone
from ...networks.tone import Tone, thumbnail

T = TypeVar("T")
_MEMORY_SECONDS, _MOST_FRAMES = 0.5, 16
_CUT = 0.4  # Of the picture's contrast. Unrelated pictures differ by about 1.


class CutDetector:
    def __init__(self) -> None:
        self.previous: torch.Tensor | None = None

    def __call__(self, frame: Photo) -> bool:
        """Whether `frame` starts another shot, or the light has jumped."""
        step = max(min(frame.size) // 256, 1)
        samples = torch.from_numpy(np.moveaxis(to_unit(frame.pixels[::step, ::step]), 2, 0))
        previous, self.previous = self.previous, thumbnail(samples, 8)
        if previous is None:
            return True
        contrast = previous.std((1, 2)).mean() + previous.mean() / 10 + 1 / 255
        return bool((self.previous - previous).abs().mean() > _CUT * contrast)


class ToneSmoother:
    """A `tone_filter` that moves an average towards each frame's curve, by that frame's fraction."""

    def __init__(self) -> None:
        self._averages: list[Tone | None] = [None]
        self._fractions: list[float] = []

    def expect(self, fractions: list[float]) -> None:
        """Sets the weight of each frame of the next batch."""
        self._averages, self._fractions = self._averages[-1:], fractions

    def __call__(self, tones: Tone) -> Tone:
        count = len(tones.curve)
        for row in range(count):
            tone, fraction = tones.of(slice(row, row + 1)), self._fractions[len(self._averages) - 1]
            earlier = self._averages[-1] or tone
            self._averages.append(
                type(tone)(*(old.lerp(new, fraction) for old, new in zip(earlier, tone, strict=True)))
            )
        return type(tones)(*map(torch.cat, zip(*self._averages[-count:], strict=True)))

    def after(self, frame: int) -> list[torch.Tensor] | None:
        """Returns the average after that frame of the batch, if the model has a curve."""
        average = self._averages[min(frame + 1, len(self._averages) - 1)]
        return list(average) if average else None

    def resume(self, average: list[torch.Tensor] | None) -> None:
        self._averages = [Tone(*average) if average else None]


class Frame(NamedTuple):
    """A restored frame, and the `state` that lets a later run continue after it."""

    photo: Photo
    state: list[Any]


class FrameRestorer:
    """Restores frames with each tone curve averaged over the last half second, unless there is a `tone_filter`."""

    def __init__(self, chain: Chain, first: Photo, holes: Pixels | None, size: Size) -> None:
        """`size` is that of the results."""
        self._smoothers, self._is_cut = [ToneSmoother() for _ in chain.models], CutDetector()
        self._time, self._frames_of_shot, self._holes = 0.0, 0, holes
        own = [
            {"tone_filter": chain.options.tone_filter or smoother, **options} if has_tone(model.network) else options
            for model, smoother, options in zip(chain.models, self._smoothers, chain.own_options, strict=True)
        ]
        self._batch_size = chain.options.batch_size or _frames_at_once(chain, first)
        chain = chain.with_options(scale=None, width=size[0], height=size[1], batch_size=self._batch_size)
        self._chain = replace(chain, own_options=own)

    def __call__(self, frames: Sequence[Photo], times: Sequence[float]) -> list[Frame]:
        fractions, memories = [], []
        for frame, time in zip(frames, times, strict=True):
            elapsed, self._time = max(time - self._time, 0), time
            self._frames_of_shot = 1 if self._is_cut(frame) else self._frames_of_shot + 1
            # A plain mean at first, so that a shot does not carry its first frame's error along.
            fractions.append(max(1 / self._frames_of_shot, 1 - math.exp(-elapsed / _MEMORY_SECONDS)))
            memories.append([time, self._is_cut.previous, self._frames_of_shot])
        for smoother in self._smoothers:
            smoother.expect(fractions)
        return [
            Frame(result.photo, [*memories[index], [smoother.after(index) for smoother in self._smoothers]])
            for index, result in enumerate(self._chain.restore_all(frames, self._holes))
        ]

    def resume(self, state: list[Any]) -> None:
        self._time, self._is_cut.previous, self._frames_of_shot, averages = state
        for smoother, average in zip(self._smoothers, averages, strict=True):
            smoother.resume(average)

    def batches(self, frames: Iterable[T], done: int = 0) -> Iterator[list[T]]:
        """Groups the frames into batches. After `done` frames, they end where those of an unbroken run do."""
        left, count = iter(frames), self._batch_size - done % self._batch_size
        while batch := list(itertools.islice(left, count)):
            yield batch
            count = self._batch_size


def _frames_at_once(chain: Chain, frame: Photo) -> int:
    """Returns how many frames to restore in one batch.

    A CPU gains nothing from more than one, and nor does a GPU if they are large.
    """
    room = min((model.pixels_at_once() or 0 for model in chain.models), default=0)
    pixels = math.prod(frame.size) * chain.sizing.max_scale**2
    return 1 if is_large(pixels) else int(np.clip(room // pixels, 1, _MOST_FRAMES))
