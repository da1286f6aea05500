"""Inference-only forms of diffusers' UNet layers that compute the same function with less work."""

from typing import Any

import torch
import torch.nn.functional as F
from torch import nn

from ..blocks import activate


class LeanResnet(nn.Module):
    """A `ResnetBlock2D` that works in place, since narrow layers are bound by memory traffic."""

    def __init__(self, block: Any) -> None:
        super().__init__()
        self.norm1, self.conv1, self.norm2, self.conv2 = block.norm1, block.conv1, block.norm2, block.conv2
        self.time_emb_proj, self.conv_shortcut = block.time_emb_proj, block.conv_shortcut
        if self.conv_shortcut is not None:
            self.conv2.bias += self.conv_shortcut.bias

    @staticmethod
    def can_replace(block: Any) -> bool:
        is_plain = block.time_embedding_norm == "default" and block.output_scale_factor == 1
        return is_plain and not (block.up or block.down) and isinstance(block.nonlinearity, nn.SiLU)

    def forward(self, features: torch.Tensor, temb: torch.Tensor) -> torch.Tensor:
        hidden, shift = F.silu(self.norm1(features), inplace=True), self.time_emb_proj(F.silu(temb))
        if len(shift) == 1:  # As a bias, the time costs no pass over the features.
            hidden = F.conv2d(hidden, self.conv1.weight, self.conv1.bias + shift[0], padding=1)
        else:
            hidden = self.conv1(hidden).add_(shift[:, :, None, None])
        hidden = self.conv2(F.silu(self.norm2(hidden), inplace=True))
        if self.conv_shortcut is None:
            return hidden.add_(features)
        # In the channels-last layout a 1×1 convolution is a matrix product, which can add to its output.
        pixels = hidden.permute(0, 2, 3, 1).contiguous()
        pixels.flatten(0, 2).addmm_(features.permute(0, 2, 3, 1).flatten(0, 2), self.conv_shortcut.weight.flatten(1).T)
        return pixels.permute(0, 3, 1, 2)


class LeanResidual(nn.Module):
    """A `ResidualBlock` that works in place, and adds the time as a bias."""

    def __init__(self, block: Any) -> None:
        super().__init__()
        self.conv1, self.time_emb_proj, self.conv2 = block.conv1, block.time_emb_proj, block.conv2
        self.conv1.weight *= block.gain
        self.activation = block.activation

    @staticmethod
    def can_replace(block: Any) -> bool:
        return True

    def forward(self, features: torch.Tensor, temb: torch.Tensor) -> torch.Tensor:
        shift = self.time_emb_proj(temb)
        if len(shift) == 1 and self.activation == "gate":  # Two convolutions spare the copies of the halves.
            value, gate = (
                F.conv2d(features, *half, padding=1)
                for half in zip(self.conv1.weight.chunk(2), shift[0].chunk(2), strict=True)
            )
            return self.conv2(value.mul_(gate.sigmoid_())).add_(features)
        if len(shift) == 1:
            hidden = F.conv2d(features, self.conv1.weight, shift[0], padding=1)
        else:
            hidden = self.conv1(features).add_(shift[:, :, None, None])
        return self.conv2(activate(hidden, self.activation)).add_(features)


class TransposedUpsample(nn.Module):
    """Doubling by repetition and then a 3×3 convolution, as one 4×4 transposed convolution: 4/9 of the arithmetic."""

    def __init__(self, upsample: Any) -> None:
        super().__init__()
        kernel = F.pad(upsample.conv.weight.flip(2, 3).transpose(0, 1), (1, 1, 1, 1))
        kernel = kernel[..., 1:, :] + kernel[..., :-1, :]
        self.weight = nn.Parameter(kernel[..., 1:] + kernel[..., :-1])
        self.bias = upsample.conv.bias

    @staticmethod
    def can_replace(upsample: Any) -> bool:
        return upsample.use_conv and upsample.interpolate and upsample.name == "conv" and upsample.norm is None

    def forward(self, features: torch.Tensor, output_size: None = None) -> torch.Tensor:
        return F.conv_transpose2d(features, self.weight, self.bias, stride=2, padding=1)
