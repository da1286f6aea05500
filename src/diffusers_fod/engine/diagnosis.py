"""Tells what is wrong with a photo, from a judge's view of it and from how much each model would change a sample."""

from collections.abc import Callable, Sequence
from functools import cache
from typing import Any

import numpy as np
import torch
from safetensors.torch import load_file

from ..hub.bundled import judge_folder
from ..images.inputs import to_model_range
from ..images.photo import Photo, Pixels, to_unit, with_channels
from ..images.resampling import reduced
from ..networks.calling import predict, whole_photo_tone
from ..networks.judge import VERDICTS, Judge
from ..networks.tone import THUMBNAIL_SIDE, Tone, thumbnail
from .damage import damage_odds, viewing_factors, wear_of

Models = Callable[[str], Any]
_PATCH, _RIM, _PATCH_GRID, _PATCHES = 64, 8, 16, 20
_LEVELS = 127.5
# The changes from which a model is worth running, chosen on CID22's validation pictures.
_LEAST_LIFT = 0.1  # The mean logarithm of the factor on each pixel.
_LEAST_HAZE, _LEAST_BLOCKS, _LEAST_NOISE = 10, 1.5, 1.5  # Root mean squares, in 8-bit levels.
_SHARE_OF_BLOCKS = 0.75  # Of what `photo` would change. It knows JPEG too, so any more is something else.
_LEAST_BELIEF = 0.5  # The judge's.
_LEAST_WEAR = 0.004


@cache
def _judge() -> Judge:
    with torch.device("meta"):  # Random weights would draw on the caller's seed.
        judge = Judge()
    judge.load_state_dict(load_file(judge_folder() / "judge.safetensors"), assign=True)
    return judge


class Sample:
    """A thumbnail and a few patches of each frame. They take the same time whatever the photo's size."""

    def __init__(self, frames: Sequence[Photo], models: Models) -> None:
        self._frames, self._models = frames, models
        self._tones: dict[str, Any] = {}
        self._device = models("photo").device
        self._thumbnails = torch.cat([thumbnail(self._tensor(_thinned(frame))) for frame in frames])
        self._places = [(index, place) for index, frame in enumerate(frames) for place in _patches(frame, len(frames))]
        self.patches = torch.cat([self._tensor(_shown(frames[index], *place)) for index, place in self._places])

    def _tensor(self, values: Pixels) -> torch.Tensor:
        return to_model_range(with_channels(values, 3))[None].to(self._device)

    def _tone(self, name: str) -> Tone:
        if name not in self._tones:
            self._tones[name] = whole_photo_tone(self._models(name).network(), lambda: self._thumbnails)
        return self._tones[name]

    def lift(self) -> float:
        before, after = (
            image.mean(1) + 1.08 for image in (self._thumbnails, self._tone("brighten").apply(self._thumbnails))
        )
        return float((after / before).log().mean())

    def beliefs(self) -> dict[str, float]:
        """How likely the judge finds each of its verdicts."""
        both_ways = torch.cat([self._thumbnails, self._thumbnails.flip(3)]).cpu()
        return dict(zip(VERDICTS, _judge()(both_ways).softmax(1).mean(0).tolist(), strict=True))

    def haze(self) -> float:
        return _size_of(self._tone("dehaze").apply(self._thumbnails).clamp(-1, 1) - self._thumbnails)

    def restored(self, name: str, patches: torch.Tensor) -> torch.Tensor:
        """A model's first estimate."""
        model, tone = self._models(name), None
        if model.unet.tone is not None:
            whole, windows = self._tone(name), []
            for index, place in self._places:
                windows.append(whole.within(*place, *self._frames[index].pixels.shape[:2]).window[index])
            tone = whole.of(torch.tensor([index for index, _ in self._places]))._replace(window=torch.stack(windows))
        output = predict(model.network(), torch.cat([patches, patches], dim=1), patches.new_zeros(1), tone=tone)
        return model.scheduler.predict_original_sample(output, patches, patches).clamp(-1, 1)

    def change(self, name: str, patches: torch.Tensor) -> float:
        change, rim = self.restored(name, patches) - patches, _RIM * (min(patches.shape[2:]) > 4 * _RIM)
        return _size_of(change[..., rim : change.shape[2] - rim, rim : change.shape[3] - rim])


def _size_of(change: torch.Tensor) -> float:
    return _LEVELS * float(change.square().mean().sqrt())


def _shown(photo: Photo, rows: slice, columns: slice) -> Pixels:
    """Whatever colour lies under transparency, it is judged as a plain grey."""
    values = to_unit(photo.pixels[rows, columns])
    return values if photo.alpha is None else np.where(photo.alpha[rows, columns] > 0, values, np.float32(0.5))


def _thinned(photo: Photo) -> Pixels:
    step = slice(None, None, max(min(photo.size) // (4 * THUMBNAIL_SIDE), 1))
    return _shown(photo, step, step)


def _patches(photo: Photo, frames: int) -> list[tuple[slice, slice]]:
    """Spread evenly by the golden ratio, and on the grid of JPEG's blocks."""
    count, shape = max(_PATCHES // frames, 4), photo.pixels.shape[:2]
    shares = ((np.arange(count) + 0.5) / count, (np.arange(count) * 0.618 + 0.5) % 1)
    tops, lefts = (
        (share * max(side - _PATCH, 0)).astype(int) // _PATCH_GRID * _PATCH_GRID
        for share, side in zip(shares, shape, strict=True)
    )
    return [
        (slice(top, top + min(_PATCH, shape[0])), slice(left, left + min(_PATCH, shape[1])))
        for top, left in dict.fromkeys(zip(tops.tolist(), lefts.tolist(), strict=True))
    ]


@torch.no_grad()
def diagnose(frames: Sequence[Photo], models: Models) -> dict[str, str]:
    """Each finding with the model that mends it, in the order that they should run."""
    sample, found = Sample(frames, models), {}
    patches = sample.patches
    blocks, anything = sample.change("dejpeg", patches), sample.change("photo", patches)
    if blocks > max(_LEAST_BLOCKS, _SHARE_OF_BLOCKS * anything):  # First, while the blocks are as the file had them.
        found["compressed"] = "dejpeg"
    beliefs = sample.beliefs()
    if beliefs["dark"] > _LEAST_BELIEF and sample.lift() > _LEAST_LIFT:
        found["dark"] = "brighten"
    elif beliefs["hazy"] > _LEAST_BELIEF and sample.haze() > _LEAST_HAZE:
        found["hazy"] = "dehaze"
    if "compressed" not in found:
        for name in found.values():
            anything = sample.change("photo", sample.restored(name, patches))
        if anything > _LEAST_NOISE:
            found["noisy or soft"] = "photo"
    return found


@torch.no_grad()
def looks_cracked(photo: Photo, model: Any) -> bool:
    small = reduced(photo.pixels, viewing_factors(photo)[-1])
    return wear_of(damage_odds(model.network(), small, model.device)) > _LEAST_WEAR
