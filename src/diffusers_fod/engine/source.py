"""The way in: x_0 of a batch, made from its photos a band of rows at a time."""

import numpy as np
import torch

from ..images.photo import Pixels, bands, to_unit, with_channels
from ..images.resampling import nearest_rows, rows_at
from ..networks.calling import Network, whole_photo_tone
from ..networks.tone import Tone
from .model import Model
from .requests import Request
from .scene import scene_thumbnail

Band = tuple[torch.Tensor, torch.Tensor | None]


class Source:
    """x_0 is the photo enlarged by the model's scale, with its `mask_fill` in place of what lies under a mask."""

    def __init__(self, requests: list[Request], model: Model) -> None:
        self._requests, self._channels, self._device = requests, model.channels, model.device
        self._pixels, self._mask_fill = [_visible_colours(request) for request in requests], model.settings.mask_fill
        self.width, self.height = (model.settings.scale * side for side in requests[0].photo.size)
        self._repeats_pixels = getattr(model.network, "takes_small_picture", False)
        self._latest: tuple[slice, Band] | None = None

    def forget(self) -> None:
        self._latest = None

    def rows(self, rows: slice | None = None) -> Band:
        """(N, C, h, W) values in [−1, 1], and the (N, 1, h, W) holes if there is a mask."""
        rows = rows or slice(0, self.height)
        if self._latest is None or self._latest[0] != rows:
            self.forget()  # Frees the old band first.
            self._latest = rows, self._encoded(rows)
        return self._latest[1]

    def tone(self, network: Network) -> Tone | None:
        """The curve that a network predicts from the whole of each photo, if it does."""
        if getattr(network, "tone", None) is None:
            return None
        smalls, windows = zip(*(scene_thumbnail(pixels, self._channels) for pixels in self._pixels), strict=True)
        return whole_photo_tone(network, torch.stack(smalls).to(self._device), torch.stack(windows))

    def is_grey(self, index: int) -> bool:
        """Whether red, green and blue are equal wherever the model looks."""
        pixels, holes = self._pixels[index], None if self._mask_fill is None else self._requests[index].holes
        for rows in bands(*pixels.shape[:2]):
            differs = pixels[rows, :, 1:] != pixels[rows, :, :1]
            if (differs if holes is None else differs & ~holes[rows]).any():
                return False
        return True

    def _encoded(self, rows: slice) -> Band:
        size = self.width, self.height
        source = torch.empty(len(self._pixels), self._channels, rows.stop - rows.start, self.width)
        for image, pixels, request in zip(source, self._pixels, self._requests, strict=True):
            for strip in bands(*source.shape[2:]):
                own = slice(rows.start + strip.start, rows.start + strip.stop)
                if self._repeats_pixels:
                    values = to_unit(nearest_rows(pixels, own, size))
                else:
                    values = rows_at(pixels, own, size, request.photo.clips)
                planes = torch.from_numpy(with_channels(values, self._channels)).permute(2, 0, 1)
                image[:, strip].copy_(planes).mul_(2).sub_(1)
        holes = [nearest_rows(request.holes, rows, size) for request in self._requests if request.holes is not None]
        if not holes:
            return source.to(self._device), None
        mask = torch.from_numpy(np.stack(holes)).permute(0, 3, 1, 2)
        if self._mask_fill is not None:
            source.masked_fill_(mask, 2 * self._mask_fill - 1)
        return source.to(self._device), mask.to(self._device)


def _visible_colours(request: Request) -> Pixels:
    """The pixels, with whatever is wholly transparent taking the colour of something visible nearby."""
    photo = request.photo
    if photo.alpha is None or request.fills_transparency:
        return photo.pixels
    return _spread(photo.pixels, photo.alpha > 0)


def _spread(pixels: Pixels, visible: Pixels) -> Pixels:
    if visible.all():
        return pixels
    if not visible.any():
        return np.zeros_like(pixels)
    half, half_visible = pixels[::2, ::2].copy(), visible[::2, ::2].copy()
    for top, left in ((0, 1), (1, 0), (1, 1)):
        other, other_visible = pixels[top::2, left::2], visible[top::2, left::2]
        shared = slice(other.shape[0]), slice(other.shape[1])
        np.copyto(half[shared], other, where=other_visible & ~half_visible[shared])
        half_visible[shared] |= other_visible
    filled = _spread(half, half_visible).repeat(2, 0).repeat(2, 1)[: pixels.shape[0], : pixels.shape[1]]
    np.copyto(filled, pixels, where=visible)
    return filled
