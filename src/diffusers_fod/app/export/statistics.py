"""What the engine computes with NumPy around a network, in tensor operations that an ONNX graph can hold.

The engine visits only the pixels that matter. A graph's shapes cannot depend on the values, so these work on whole
(N, C, H, W) images, with masks. The tests hold the two forms to each other.
"""

import torch
import torch.nn.functional as F
from torch import Tensor

from ...engine.prints.filling import GRAIN_OFFSETS, GRAIN_SAMPLES, LARGEST_GRAIN, QUARTILE_OF_NORMAL
from ...images.hot_pixels import ISOLATION, MAX_HOT_FRACTION, NEIGHBOURS, SURVEYED_ROWS
from ...images.measured import PERCENTILES, SURVEYED_PIXELS


def quantile(values: Tensor, is_counted: Tensor, fraction: float) -> Tensor:
    """Returns each image's quantile among the values that are counted, as (N, 1, 1, 1)."""
    ordered = torch.where(is_counted, values, 1e30).flatten(1).sort().values
    place = fraction * (is_counted.expand_as(values).flatten(1).sum(1, keepdim=True) - 1).clamp(min=0)
    below, above = (ordered.gather(1, index.long()) for index in (place.floor(), place.ceil()))
    return (below + (above - below) * (place - place.floor()))[..., None, None]


def robust_range(planes: Tensor) -> tuple[Tensor, Tensor]:
    """Returns the low end and the span of each one-channel image, as `Measured.of` finds them."""
    places = torch.ones_like(planes, dtype=torch.long).flatten(1).cumsum(1).view_as(planes) - 1
    stride = (places.max() + 1) // SURVEYED_PIXELS // 2 * 2 + 1
    low, high = (quantile(planes, places % stride == 0, percent / 100) for percent in PERCENTILES)
    darkest, brightest = planes.amin((2, 3), keepdim=True), planes.amax((2, 3), keepdim=True)
    return torch.where(low < high, low, darkest), torch.where(low < high, high - low, brightest - darkest)


def without_hot_pixels(planes: Tensor) -> Tensor:
    """Replaces the isolated peaks of one-channel images, as `images.hot_pixels` does."""
    padded, rows = F.pad(planes, (1, 1, 1, 1), "reflect"), torch.arange(planes.shape[2])[:, None]
    steps = (padded[..., 1:-1, 1:-2] - padded[..., 1:-1, 2:-1]).abs()
    noise = quantile(steps, (steps > 0) & (rows % ((rows.max() + 1) // SURVEYED_ROWS + 1) == 0), 0.5)
    around = torch.cat([_window(padded, top, left, planes) for top, left in NEIGHBOURS.tolist()], dim=1).sort(1).values
    is_hot = planes - around[:, 6:7] > ISOLATION * torch.maximum(around[:, 6:7] - around[:, 1:2], noise)
    are_few = is_hot.float().mean((2, 3), keepdim=True) <= MAX_HOT_FRACTION
    is_hot = is_hot & (are_few | (planes == planes.amax((2, 3), keepdim=True)))
    return torch.where(is_hot, around[:, 3:5].mean(1, keepdim=True), planes)


def with_mean_of(result: Tensor, given: Tensor) -> Tensor:
    """Scales a result so that it holds as much light as its input, as `images.measured` does."""
    floor = given.amin((2, 3), keepdim=True)
    light = (result - floor).clamp(min=1e-9)
    return floor + light * (given - floor).mean((2, 3), keepdim=True) / light.mean((2, 3), keepdim=True)


def with_grain(fill: Tensor, image: Tensor, holes: Tensor) -> Tensor:
    """Adds the grain of the nearest undamaged pixels to a fill, as `Repair` does for holes of the usual width."""
    weights, channels = torch.exp(-(torch.arange(-2.0, 3) ** 2) / 2), fill.shape[1]
    kernel = (torch.outer(weights, weights) / weights.sum() ** 2).expand(channels, 1, 5, 5)
    # SciPy's reflection repeats the edge pixel, and torch's does not.
    edged = F.pad(fill, (1, 1, 1, 1), "replicate")
    edged = torch.cat([edged[:, :, 2:3], edged, edged[:, :, -3:-2]], dim=2)
    smooth = F.conv2d(torch.cat([edged[..., 2:3], edged, edged[..., -3:-2]], dim=3), kernel, groups=channels)
    touched = torch.maximum(*(F.max_pool2d(holes.float(), (1 + 2 * y, 3 - 2 * y), 1, (y, 1 - y)) for y in (0, 1)))
    reach, grain = max(map(max, GRAIN_OFFSETS)), torch.zeros_like(fill)
    donors = F.pad(torch.cat([image - smooth, 1 - touched], dim=1), (reach,) * 4)
    for down, across in reversed(GRAIN_OFFSETS):  # The nearest comes last, and so wins.
        donor = _window(donors, reach + down, reach + across, fill)
        grain = torch.where(donor[:, -1:] > 0, donor[:, :-1], grain)
    places = holes.flatten(1).cumsum(1).view_as(holes) - 1
    stride = (holes.sum((2, 3), keepdim=True) // GRAIN_SAMPLES).clamp(min=1)
    deviation = quantile(grain.abs(), holes & (places % stride == 0), 0.25) / QUARTILE_OF_NORMAL
    excess = grain.abs().mean(1, keepdim=True) / (LARGEST_GRAIN * deviation + 1e-6)
    return (fill + grain / torch.sqrt(1 + excess**4)).clamp(0, 1)


def _window(padded: Tensor, top: int, left: int, like: Tensor) -> Tensor:
    return padded.narrow(2, top, like.shape[2]).narrow(3, left, like.shape[3])
