"""What only the whole photo can tell, such as exposure and haze: a tone curve predicted from a thumbnail."""

from contextlib import AbstractContextManager, nullcontext
from typing import NamedTuple

import torch
import torch.nn.functional as F
from torch import nn

from ..diffusion.tensors import constant

THUMBNAIL_SIDE = 64
_QUANTILES = (0.002, 0.02, 0.1, 0.3, 0.5, 0.7, 0.9, 0.98, 0.998)
_BLACK = 1 / 255  # Keeps the logarithm of a black pixel finite.


class Tone(NamedTuple):
    """A photo's tone curve, and the part of the photo that is being looked at.

    Attributes:
        curve: (N, 4, C) for each colour: lift, log gamma, log contrast, and the level that contrast turns about.
        field: (N, 2, G, G) what the lift and the log contrast add from place to place.
        window: (N, 4) top, left, height and width, as fractions of the photo's sides.
    """

    curve: torch.Tensor
    field: torch.Tensor
    window: torch.Tensor

    def within(self, rows: slice, columns: slice, height: int, width: int) -> "Tone":
        """Returns the same curve for a tile of a photo of `height` × `width` pixels."""
        corner, sides = self.window.split(2, dim=1)
        fractions = [[rows.start / height, columns.start / width], [rows.stop / height, columns.stop / width]]
        start, stop = constant(fractions, self.window)
        return self._replace(window=torch.cat([corner + start * sides, (stop - start) * sides], dim=1))

    def of(self, samples: torch.Tensor | slice) -> "Tone":
        return type(self)(*(values[samples] for values in self))

    def apply(self, image: torch.Tensor) -> torch.Tensor:
        """Returns the window's (N, C, H, W) pixels in [−1, 1], after the curve. Zero parameters change nothing."""
        top, left, height, width = self.window.to(image).unbind(1)
        cells = self.field.shape[-1]
        with _full_precision(image):
            rows, columns = _blend(top, height, image.shape[2], cells), _blend(left, width, image.shape[3], cells)
            local_lift, local_contrast = (rows @ self.field.to(image) @ columns.mT).split(1, dim=1)
        lift, gamma, contrast, pivot = self.curve.to(image)[..., None, None].unbind(1)
        # A line in log-odds brightens the shadows by a factor, yet never takes a lamp or a sky past white.
        reach = 1 + 2 * _BLACK
        odds = torch.logit(image.clamp(-1, 1) / (2 * reach) + 0.5)
        lifted = torch.sigmoid(torch.addcmul(lift + local_lift, odds, gamma.exp())) * (2 * reach) - reach
        return torch.addcmul(pivot, lifted - pivot, contrast.exp() * local_contrast.exp()).clamp(-1.5, 1.5)


def thumbnail(image: torch.Tensor, side: int = THUMBNAIL_SIDE) -> torch.Tensor:
    """Averages (..., H, W) to (..., side, side). Unlike adaptive pooling it runs on MPS and exports for any size."""
    with _full_precision(image):
        return area_weights(image.shape[-2], image, side) @ (image @ area_weights(image.shape[-1], image, side).T)


def area_weights(length: int, like: torch.Tensor, side: int = THUMBNAIL_SIDE) -> torch.Tensor:
    """Returns (side, length) weights of a line's pixels in each of its thumbnail's."""
    pixels = torch.arange(length, device=like.device).to(like.dtype)
    edges = (pixels[-1] + 1) * torch.arange(side + 1, device=like.device).to(like.dtype)[:, None] / side
    covered = (edges - pixels).clamp(0, 1)
    return (covered[1:] - covered[:-1]) / edges[1]


def _blend(start: torch.Tensor, extent: torch.Tensor, pixels: int, cells: int) -> torch.Tensor:
    """Returns (N, 1, pixels, cells) Gaussian weights. Linear ones would leave creases in a sky."""
    steps = (torch.arange(pixels, device=start.device).to(start.dtype) + 0.5) / pixels
    positions = (start[:, None] + extent[:, None] * steps) * cells - 0.5
    distances = positions[:, None, :, None] - torch.arange(cells, device=start.device).to(start.dtype)
    return torch.softmax(-distances.square(), dim=-1)


def _full_precision(like: torch.Tensor) -> AbstractContextManager[object]:
    kind = like.device.type
    return torch.autocast(kind, enabled=False) if kind != "meta" else nullcontext()


class SceneEncoder(nn.Module):
    """Sums up an (N, C, 64, 64) thumbnail in [−1, 1], for a subclass to predict its `Tone`."""

    kind: type[Tone] = Tone

    def __init__(self, channels: int, width: int) -> None:
        super().__init__()
        self.conv_in = nn.Conv2d(2 * channels + 1, width // 2, 4, stride=2, padding=1, padding_mode="replicate")
        self.convs = nn.ModuleList(
            nn.Conv2d(inputs, width, 3, stride, padding=1, padding_mode="replicate")
            for inputs, stride in ((width // 2, 2), (width, 2), (width, 1))
        )
        self.histogram_embedding = nn.Linear(3 * len(_QUANTILES) * (channels + 2), 2 * width)
        self.summary = nn.Sequential(nn.Linear(4 * width, 2 * width), nn.ReLU(), nn.Linear(2 * width, 2 * width))

    def forward(self, small: torch.Tensor) -> Tone:
        with _full_precision(small):
            curve, field = self._predict(*self._encode(small))
        return self.kind(curve, field, constant([0, 0, 1, 1], curve).expand(small.shape[0], 4))

    def _predict(self, features: torch.Tensor, summary: torch.Tensor) -> tuple[torch.Tensor, torch.Tensor]:
        raise NotImplementedError

    def _encode(self, small: torch.Tensor) -> tuple[torch.Tensor, torch.Tensor]:
        levels = (small.float().clamp(-1, 1) + 1) / 2
        darkest, brightest = levels.amin(1, keepdim=True), levels.amax(1, keepdim=True)
        # Divided by the mean, one scene looks the same at every exposure.
        mean = levels.mean((1, 2, 3), keepdim=True) + _BLACK
        maps = torch.cat([((levels + _BLACK) / mean).log(), 4 * levels - 2, 4 * darkest - 2], dim=1)
        features = F.relu(self.conv_in(maps.to(small.dtype)))
        for conv in self.convs:
            features = F.relu(conv(features))

        ordered = torch.cat([levels, darkest, brightest], dim=1)[..., ::2, ::2].flatten(2).sort().values
        ranks = [ordered[..., int(fraction * THUMBNAIL_SIDE**2 / 4)] for fraction in _QUANTILES]
        quantiles = torch.stack(ranks, dim=2).flatten(1) + _BLACK
        histogram = torch.cat([4 * quantiles - 2, quantiles.log() / 2 + 1, (quantiles / mean.flatten(1)).log()], dim=1)
        pooled = [features.mean((2, 3)), features.amax((2, 3))]
        summary = F.relu(self.histogram_embedding(histogram.to(small.dtype)))
        return features, F.relu(summary + self.summary(torch.cat([summary, *pooled], dim=1)))


class ToneNetwork(SceneEncoder):
    """Predicts a curve for each colour, which may change from place to place."""

    def __init__(self, channels: int, width: int) -> None:
        super().__init__(channels, width)
        self.summary_to_field = nn.Linear(2 * width, width)
        self.field_conv = nn.Conv2d(width, width, 3, padding=1, padding_mode="replicate")
        self.curve_proj_out = nn.Linear(2 * width, 4 * (1 + channels) + 1)
        self.field_proj_out = nn.Conv2d(width, 2, 1)

    def _predict(self, features: torch.Tensor, summary: torch.Tensor) -> tuple[torch.Tensor, torch.Tensor]:
        features = F.relu(features + self.summary_to_field(summary)[..., None, None])
        field = self.field_proj_out(F.relu(self.field_conv(features))).float()
        outputs = self.curve_proj_out(summary).float()
        # One gate for everything makes it easy to leave an undamaged photo exactly as it is.
        gate, parameters = torch.sigmoid(outputs[:, :1, None] + 1), outputs[:, 1:].unflatten(1, (4, -1))
        lift, gamma, contrast, pivot = (parameters[..., :1] + parameters[..., 1:] / 8).split(1, dim=1)
        curve = torch.cat([2 * gate * lift, gate * gamma / 4, gate * contrast / 2, pivot / 4 + 0.5], dim=1)
        return curve, gate[..., None] * field / 2
