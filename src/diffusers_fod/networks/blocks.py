"""The layers of `FoDUNet2DModel`. None of them looks beyond its kernel."""

import math

import torch
import torch.nn.functional as F
from torch import nn

FREQUENCY = 2
ACTIVATIONS = ("sine", "relu", "leaky_relu", "gate")
_LEAK = 0.1
_TIME_FREQUENCIES = 16


def padded(image: torch.Tensor, multiple: int) -> torch.Tensor:
    """Repeats an image's last rows and columns until its sides are a `multiple`."""
    rows, columns = ((length + multiple - 1) // multiple * multiple - length for length in image.shape[2:])
    if torch.compiler.is_compiling() or rows or columns:
        return F.pad(image, (0, columns, 0, rows), "replicate")
    return image


def to_patches(image: torch.Tensor, side: int) -> torch.Tensor:
    """Rearranges (N, C, H, W) as channels-last (N, side² C, H / side, W / side), in one copy."""
    cells = image.unflatten(3, (-1, side)).unflatten(2, (-1, side))
    return cells.permute(0, 2, 4, 3, 5, 1).flatten(3).permute(0, 3, 1, 2)


def from_patches(patches: torch.Tensor, side: int) -> torch.Tensor:
    """Undoes `to_patches`. The result is channels-last too."""
    cells = patches.permute(0, 2, 3, 1).unflatten(3, (side, side, -1)).transpose(2, 3)
    return cells.flatten(3, 4).flatten(1, 2).permute(0, 3, 1, 2)


def emphasised(image: torch.Tensor, gain: float) -> torch.Tensor:
    """Returns an image with its finest detail multiplied by `gain`, and that of its colours by three times as much.

    Damage is a small part of a pixel's value, and layers learn slowly what they hardly see.
    """
    smooth = box_blur(image)
    detail = image - smooth
    return smooth.div_(2).add_(detail, alpha=3 * gain).sub_(detail.mean(1, keepdim=True), alpha=2 * gain)


def box_blur(image: torch.Tensor) -> torch.Tensor:
    """Returns the mean of each pixel's 3×3 neighbourhood. On a CPU this is several times as fast as `avg_pool2d`."""
    return _sums(image).div_(_sums(torch.ones_like(image[:1, :1])))


def _sums(image: torch.Tensor) -> torch.Tensor:
    """Sums each pixel's 3×3 neighbourhood."""
    wide = F.pad(image, (1, 1, 1, 1))
    rows = (wide[:, :, :-2] + wide[:, :, 1:-1]).add_(wide[:, :, 2:])
    return (rows[..., :-2] + rows[..., 1:-1]).add_(rows[..., 2:])


class TimeEmbedding(nn.Module):
    """Cosines and sines of t through two layers. The weights are those of diffusers' `TimestepEmbedding`."""

    def __init__(self, channels: int) -> None:
        super().__init__()
        self.linear_1 = nn.Linear(2 * _TIME_FREQUENCIES, channels)
        self.linear_2 = nn.Linear(channels, channels)

    def forward(self, times: torch.Tensor) -> torch.Tensor:
        steps = torch.arange(_TIME_FREQUENCIES, dtype=torch.float32, device=times.device)
        angles = times[:, None].float() * torch.exp(-math.log(10_000) * steps / _TIME_FREQUENCIES)
        waves = torch.cat([angles.cos(), angles.sin()], dim=1).to(self.linear_1.weight.dtype)
        return F.silu(self.linear_2(F.silu(self.linear_1(waves))))


class ResidualBlock(nn.Module):
    """A sine, like a denoiser, treats both signs alike, and cannot die on faint damage. A ReLU learns shapes faster.

    A high learning rate can switch a whole block's ReLUs off for good. Those of "leaky_relu" can recover.

    With "gate", the first convolution has twice the channels, and one half switches the other. It suits enlarging.
    """

    def __init__(self, channels: int, time_channels: int, activation: str = "sine") -> None:
        super().__init__()
        self.activation, self.gain = activation, 1 if activation in ("relu", "leaky_relu") else FREQUENCY
        hidden = channels * (2 if activation == "gate" else 1)
        self.conv1 = nn.Conv2d(channels, hidden, 3, padding=1, bias=False)
        self.time_emb_proj = nn.Linear(time_channels, hidden)
        self.conv2 = nn.Conv2d(channels, channels, 3, padding=1)

    def forward(self, features: torch.Tensor, temb: torch.Tensor) -> torch.Tensor:
        hidden = self.conv1(features)
        hidden = torch.add(self.time_emb_proj(temb).to(hidden.dtype)[:, :, None, None], hidden, alpha=self.gain)
        return self.conv2(activate(hidden, self.activation)).add_(features)


def activate(hidden: torch.Tensor, activation: str) -> torch.Tensor:
    """Applies an activation, in place where that is possible."""
    if activation == "gate":
        # `F.glu` takes half again as long, since it cannot vectorise over halves this narrow.
        value, gate = (half.contiguous(memory_format=torch.channels_last) for half in hidden.chunk(2, dim=1))
        return value * gate.sigmoid()
    if activation == "sine":
        return hidden.sin() if hidden.requires_grad else hidden.sin_()
    return F.leaky_relu_(hidden, _LEAK) if activation == "leaky_relu" else hidden.relu_()


class Level(nn.Module):
    """The blocks at one resolution."""

    def __init__(self, channels: int, layers: int, time_channels: int, activation: str = "sine") -> None:
        super().__init__()
        self.resnets = nn.ModuleList(ResidualBlock(channels, time_channels, activation) for _ in range(layers))

    def refine(self, features: torch.Tensor, temb: torch.Tensor) -> torch.Tensor:
        for block in self.resnets:
            features = block(features, temb)
        return features


class MidLevel(Level):
    def forward(self, features: torch.Tensor, temb: torch.Tensor) -> torch.Tensor:
        return self.refine(features, temb)


class DownLevel(Level):
    def __init__(
        self, channels: int, coarse_channels: int, layers: int, time_channels: int, activation: str = "sine"
    ) -> None:
        super().__init__(channels, layers, time_channels, activation)
        self.downsampler = nn.Conv2d(channels, coarse_channels, 2, stride=2)

    def forward(self, features: torch.Tensor, temb: torch.Tensor) -> tuple[torch.Tensor, torch.Tensor]:
        """Returns the coarser features, and the skip connection."""
        skip = self.refine(features, temb)
        return self.downsampler(skip), skip


class UpLevel(Level):
    """A level on the way up. If `gated`, the coarser features, which see more of the damage, scale its channels."""

    def __init__(
        self,
        channels: int,
        coarse_channels: int,
        layers: int,
        time_channels: int,
        activation: str = "sine",
        gated: bool = False,
    ) -> None:
        super().__init__(channels, layers, time_channels, activation)
        self.upsampler = nn.Conv2d(coarse_channels, 4 * channels, 1)
        self.gate = nn.Conv2d(coarse_channels, 2 * channels, 1) if gated else None

    def forward(self, coarse: torch.Tensor, skip: torch.Tensor, temb: torch.Tensor) -> torch.Tensor:
        if self.gate is None:
            return self.refine(from_patches(self.upsampler(coarse), 2) + skip, temb)
        on_skip, on_output = (1 + self.gate(coarse).tanh()).chunk(2, dim=1)
        features = self.refine(_scaled(skip, on_skip).add_(from_patches(self.upsampler(coarse), 2)), temb)
        return _scaled(features, on_output)


def _scaled(features: torch.Tensor, factors: torch.Tensor) -> torch.Tensor:
    """Returns channels-last `features` times `factors`, which have half their resolution."""
    return F.interpolate(factors.contiguous(memory_format=torch.channels_last), scale_factor=2.0).mul_(features)
