"""Tells what is wrong with a photo, from a judge's view of it and from how much each model would change a sample."""

from collections.abc import Callable, Sequence
from functools import cache

import numpy as np
import torch
from safetensors.torch import load_file

from ..diffusion.prediction import predicted_sample
from ..engine.model import Model
from ..engine.prints.finding import find_damage
from ..engine.scene import scene_box, scene_thumbnail
from ..hub.bundled import judge_folder
from ..images.colour import unusual_transfer
from ..images.inputs import to_model_range
from ..images.photo import Photo, Pixels, peak_of, to_unit, with_channels
from ..images.resampling import reduced
from ..networks.calling import has_tone, predict, whole_photo_tone
from ..networks.tone import THUMBNAIL_SIDE, Tone
from .judge import VERDICTS, Judge

Models = Callable[[str], Model]
_PATCH, _RIM, _PATCH_GRID, _PATCHES = 64, 8, 16, 20
_LEVELS = 127.5
# The changes from which a model is worth running, chosen on CID22's validation pictures.
_LEAST_LIFT = 0.1  # The mean logarithm of the factor on each pixel.
_LEAST_HAZE, _LEAST_BLOCKS, _LEAST_NOISE = 10, 3.5, 0.9  # Root mean squares, in 8-bit levels.
_LEAST_BELIEF = 0.5  # The judge's. Dark skin in good light can come near it.
# The levels from which the brightest parts are highlights: of a small copy, and of single pixels such as stars.
_SMALL_SIDE, _HIGHLIGHT, _SPARKLE = 256, 100 / 255, 160 / 255
_LEAST_DAMAGE, _SEARCHED_PIXELS = 0.003, 1_200_000


@cache
def _judge() -> Judge:
    with torch.device("meta"):  # Random weights would draw on the caller's seed.
        judge = Judge()
    judge.load_state_dict(load_file(judge_folder() / "judge.safetensors"), assign=True)
    return judge


class Sample:
    """A thumbnail and a few patches of each frame's scene. They take the same time whatever the photo's size."""

    def __init__(self, frames: Sequence[Photo], models: Models) -> None:
        self._frames, self._models, self._device = frames, models, models("photo").device
        self._scenes = [_thinned(frame) for frame in frames]
        smalls, windows = zip(*(scene_thumbnail(scene, 3) for scene in self._scenes), strict=True)
        self._thumbnails, self._windows = torch.stack(smalls).to(self._device), torch.stack(windows)
        self._places = [(index, place) for index, frame in enumerate(frames) for place in _patches(frame, len(frames))]
        shown = (_shown(frames[index], *place) for index, place in self._places)
        self.patches = torch.stack([to_model_range(with_channels(values, 3)) for values in shown]).to(self._device)

    def _tone(self, name: str, windows: torch.Tensor) -> Tone:
        return whole_photo_tone(self._models(name).running_network(), self._thumbnails, windows)

    def _toned(self, name: str) -> torch.Tensor:
        return self._tone(name, torch.tensor([[0.0, 0, 1, 1]] * len(self._frames))).apply(self._thumbnails)

    def lift(self) -> float:
        before, after = (image.mean(1) + 1.08 for image in (self._thumbnails, self._toned("brighten")))
        return float((after / before).log().mean())

    def haze(self) -> float:
        return _size_of(self._toned("dehaze").clamp(-1, 1) - self._thumbnails)

    def beliefs(self) -> dict[str, float]:
        """Returns how likely the judge finds each of its verdicts."""
        both_ways = torch.cat([self._thumbnails, self._thumbnails.flip(3)]).cpu()
        return dict(zip(VERDICTS, _judge()(both_ways).softmax(1).mean(0).tolist(), strict=True))

    def has_highlights(self) -> bool:
        """Whether the scene has highlights. A photo of something dark has some, and an underexposed one has none."""
        for pixels in self._scenes:
            scene = pixels[scene_box(pixels)]
            small = reduced(scene, max(round(max(scene.shape[:2]) / _SMALL_SIDE), 1))
            if np.quantile(peak_of(small), 0.999) >= _HIGHLIGHT or np.quantile(peak_of(scene), 0.9998) >= _SPARKLE:
                return True
        return False

    def restored(self, name: str, patches: torch.Tensor) -> torch.Tensor:
        """Returns a model's first estimate."""
        model, tone = self._models(name), None
        if has_tone(model.network):
            whole, windows = self._tone(name, self._windows), []
            for index, place in self._places:
                windows.append(whole.within(*place, *self._frames[index].pixels.shape[:2]).window[index])
            tone = whole.of(torch.tensor([index for index, _ in self._places]))._replace(window=torch.stack(windows))
        output = predict(model.running_network(), torch.cat([patches, patches], dim=1), patches.new_zeros(1), tone=tone)
        return predicted_sample(model.scheduler.settings, output, patches, patches, 0).clamp(-1, 1)

    def change(self, name: str, patches: torch.Tensor) -> float:
        change, rim = self.restored(name, patches) - patches, _RIM if min(patches.shape[2:]) > 4 * _RIM else 0
        return _size_of(change[..., rim : change.shape[2] - rim, rim : change.shape[3] - rim])


def _size_of(change: torch.Tensor) -> float:
    return _LEVELS * float(change.square().mean().sqrt())


def _shown(photo: Photo, rows: slice, columns: slice) -> Pixels:
    """Returns part of a photo as floats, with plain grey wherever it is transparent."""
    values = to_unit(photo.pixels[rows, columns])
    return values if photo.alpha is None else np.where(photo.alpha[rows, columns] > 0, values, np.float32(0.5))


def _thinned(photo: Photo) -> Pixels:
    step = slice(None, None, max(min(photo.size) // (6 * THUMBNAIL_SIDE), 1))
    return _shown(photo, step, step)


def _patches(photo: Photo, frames: int) -> list[tuple[slice, slice]]:
    """Returns the places of patches that are spread evenly over a photo, on the grid of JPEG's blocks."""
    count, shape = max(_PATCHES // frames, 4), photo.pixels.shape[:2]
    fractions = ((np.arange(count) + 0.5) / count, (np.arange(count) * 0.618 + 0.5) % 1)
    tops, lefts = (
        (fraction * max(side - _PATCH, 0)).astype(int) // _PATCH_GRID * _PATCH_GRID
        for fraction, side in zip(fractions, shape, strict=True)
    )
    return [
        (slice(top, top + min(_PATCH, shape[0])), slice(left, left + min(_PATCH, shape[1])))
        for top, left in dict.fromkeys(zip(tops.tolist(), lefts.tolist(), strict=True))
    ]


@torch.no_grad()
def diagnose(frames: Sequence[Photo], models: Models, adjust_tones: bool) -> tuple[list[str], list[str]]:
    """Returns the models to run, in order, and those to suggest.

    Dark or pale may be meant, so tones are mostly suggested.
    """
    sample, chosen, suggested = Sample(frames, models), list[str](), list[str]()
    patches, beliefs = sample.patches, sample.beliefs()
    blocks, anything = sample.change("dejpeg", patches), sample.change("photo", patches)
    # `photo` knows JPEG too, so if it would change more, there is other damage. The blocks go first, as they lie.
    if blocks > max(_LEAST_BLOCKS, anything):
        chosen.append("dejpeg")
    if not unusual_transfer(frames[0]):
        if beliefs["hazy"] > _LEAST_BELIEF and sample.haze() > _LEAST_HAZE:
            (chosen if adjust_tones else suggested).append("dehaze")
        elif beliefs["dark"] > _LEAST_BELIEF and sample.lift() > _LEAST_LIFT:
            (chosen if adjust_tones or not sample.has_highlights() else suggested).append("brighten")
    if "dejpeg" not in chosen:
        for name in chosen:
            anything = sample.change("photo", sample.restored(name, patches))
        if anything > _LEAST_NOISE:
            chosen.append("photo")
    if len(frames) == 1 and _looks_cracked(frames[0], models("repair")):
        suggested.append("repair")
    return chosen, suggested


def _looks_cracked(photo: Photo, model: Model) -> bool:
    """Whether `repair` would fill much. To save time, it does not look at a large photo's finest detail."""
    return bool(find_damage(model, photo, most_pixels=_SEARCHED_PIXELS).holes.mean() > _LEAST_DAMAGE)
