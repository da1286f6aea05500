"""The way in: x_0 of a batch, made from its photos a band of rows at a time."""

from collections.abc import Sequence

import numpy as np
import torch
import torch.nn.functional as F

from ..diffusion.tensors import to_device
from ..images.photo import Pixels, bands
from ..images.resampling import nearest_rows, rows_needed, spread_into_gaps
from ..networks.calling import Network, whole_photo_tone
from ..networks.tone import Tone
from .detail import patch_lines
from .model import Model
from .requests import Request
from .rows import strips
from .scene import scene_thumbnail
from .transfer import pixels_to_device

Band = tuple[torch.Tensor, torch.Tensor | None]


class Source:
    """Gives x_0: the photo enlarged by the model's scale, with its `mask_fill` in place of what lies under a mask."""

    def __init__(self, requests: Sequence[Request], model: Model) -> None:
        self._requests, self._channels, self._device = requests, model.channels_for(requests[0].photo), model.device
        self._pixels, self._mask_fill = [_visible_colours(request) for request in requests], model.settings.mask_fill
        self._scale = model.settings.scale
        self.width, self.height = (self._scale * side for side in requests[0].photo.size)
        self._repeats_pixels = getattr(model.network, "takes_small_picture", False)
        self.forget()

    def forget(self) -> None:
        self._top, self._held = 0, self._empty(0)

    def rows(self, rows: slice | None = None, keep_from: int = 0) -> Band:
        """Returns (N, C, h, W) values in [−1, 1], and the (N, 1, h, W) holes if there is a mask.

        Each row is made once. Those before `keep_from` cannot be asked for again.
        """
        rows, made = rows or slice(0, self.height), self._top + self._held.shape[2]
        if rows.stop > made:
            kept = self._within(slice(keep_from, made)).clone()
            self.forget()  # Frees the old band first.
            self._top, self._held = keep_from, self._empty(rows.stop - keep_from)
            self._held[:, :, : kept.shape[2]] = kept
            for strip in strips(rows.stop - made, self.width, self._device):
                self._encode(slice(made + strip.start, made + strip.stop))
        return self._within(rows), self._holes(rows)

    def tone(self, network: Network) -> Tone | None:
        """Returns the curve that a network predicts from the whole of each photo, if it does."""
        if getattr(network, "tone", None) is None:
            return None
        smalls, windows = zip(*(scene_thumbnail(pixels, self._channels) for pixels in self._pixels), strict=True)
        return whole_photo_tone(network, *(to_device(torch.stack(part), self._device) for part in (smalls, windows)))

    def patches(self) -> torch.Tensor:
        """Returns a small mosaic of each photo's patches, in [−1, 1]."""
        lines = np.ix_(*(patch_lines(side).numpy() for side in self._pixels[0].shape[:2]))
        mosaics = (pixels_to_device(pixels[lines], self._device) for pixels in self._pixels)
        return 2 * torch.stack([values.expand(self._channels, -1, -1) for values in mosaics]) - 1

    def is_grey(self, index: int) -> bool:
        """Whether red, green and blue are equal wherever the model looks."""
        pixels, holes = self._pixels[index], None if self._mask_fill is None else self._requests[index].holes
        for rows in bands(*pixels.shape[:2]):
            differs = pixels[rows, :, 1:] != pixels[rows, :, :1]
            if (differs if holes is None else differs & ~holes[rows]).any():
                return False
        return True

    def _empty(self, height: int) -> torch.Tensor:
        return torch.empty(len(self._pixels), self._channels, height, self.width, device=self._device)

    def _within(self, rows: slice) -> torch.Tensor:
        return self._held[:, :, rows.start - self._top : rows.stop - self._top]

    def _encode(self, rows: slice) -> None:
        source, scale = self._within(rows), self._scale
        needed = rows if scale == 1 else rows_needed(rows, self.height // scale, self.height)
        for image, pixels, request in zip(source, self._pixels, self._requests, strict=True):
            values = pixels_to_device(pixels[needed], self._device)
            if scale > 1 and self._repeats_pixels:
                values = values.repeat_interleave(scale, 2).repeat_interleave(scale, 1)
            elif scale > 1:
                # With `antialias`, the filter is Pillow's, which the training crops use.
                values = F.interpolate(values[None], scale_factor=scale, mode="bicubic", antialias=True)[0]
                if request.photo.clips:
                    values.clamp_(0, 1)
            image.copy_(values.narrow(1, rows.start - needed.start * scale, image.shape[1])).mul_(2).sub_(1)
        if self._mask_fill is not None and (holes := self._holes(rows)) is not None:
            source.masked_fill_(holes, 2 * self._mask_fill - 1)

    def _holes(self, rows: slice) -> torch.Tensor | None:
        size = self.width, self.height
        holes = [nearest_rows(request.holes, rows, size) for request in self._requests if request.holes is not None]
        return to_device(torch.from_numpy(np.stack(holes)), self._device).permute(0, 3, 1, 2) if holes else None


def _visible_colours(request: Request) -> Pixels:
    """Returns the pixels, with whatever is wholly transparent taking the colour of something visible nearby."""
    photo = request.photo
    if photo.alpha is None or request.fills_transparency:
        return photo.pixels
    return spread_into_gaps(photo.pixels, photo.alpha > 0)
