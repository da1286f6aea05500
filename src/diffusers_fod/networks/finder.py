"""Marks the cracks, scratches and dust on a print."""

from collections.abc import Sequence

import torch
from torch import nn

from .blocks import emphasised
from .layers import PatchLayers

_PRIOR = -3  # Most of a print is undamaged.


class Finder(PatchLayers, nn.Module):
    def __init__(self, channels: int, block_out_channels: Sequence[int], layers_per_block: Sequence[int]) -> None:
        super().__init__()
        self._build_layers((channels, 1), block_out_channels, layers_per_block, 2, 1, "relu", gated=True)

    def forward(self, image: torch.Tensor) -> torch.Tensor:
        """Maps (N, C, H, W) images in [−1, 1] to the (N, 1, H, W) log-odds that a pixel is damaged."""
        seen = (2 * emphasised(image, 1)).to(self.conv_in.weight.dtype)
        odds = self._layers(seen, seen.new_zeros(1, 1))[..., : image.shape[2], : image.shape[3]]
        return 2 * odds.float() + _PRIOR
