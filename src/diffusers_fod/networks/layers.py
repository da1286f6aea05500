"""The U of levels that `FoDUNet2DModel` and its refiner are made of."""

import itertools
import math
from collections.abc import Callable, Sequence
from typing import Any

import torch
from torch import nn

from ..utils.limits import check_choice
from .blocks import ACTIVATIONS, DownLevel, MidLevel, UpLevel, from_patches, padded, to_patches


class PatchLayers:
    """Gives a module the layers of a UNet that works on patches of pixels."""

    _gradient_checkpointing_func: Callable[..., Any]

    def _build_layers(
        self,
        channels: tuple[int, int],
        widths: Sequence[int],
        depths: Sequence[int],
        patch: int,
        time_channels: int,
        activation: str,
        gated: bool,
        scale: int = 1,
    ) -> None:
        """Builds the layers, with these input and output `channels`. Each level has a width, and a depth in blocks.

        The output's sides are `scale` times the input's, and sizes and distances are given in its pixels.
        """
        check_choice("activation", activation, ACTIVATIONS)
        if len(widths) != len(depths) or not widths:
            raise ValueError(
                "`block_out_channels` and `layers_per_block` need one number for each level; "
                f"got {widths} and {depths}."
            )
        self._depths, self._patch, self._output_patch = tuple(depths), patch, patch * scale
        levels = [
            (*pair, depth, time_channels, activation)
            for pair, depth in zip(itertools.pairwise(widths), depths, strict=False)
        ]
        self.gradient_checkpointing = False
        self.conv_in = nn.Conv2d(channels[0] * patch**2, widths[0], 3, padding=1)
        self.down_blocks = nn.ModuleList(DownLevel(*level) for level in levels)
        self.mid_block = MidLevel(widths[-1], depths[-1], time_channels, activation)
        self.up_blocks = nn.ModuleList(UpLevel(*level, gated) for level in reversed(levels))
        self.conv_out = nn.Conv2d(widths[0], channels[1] * self._output_patch**2, 3, padding=1)

    @property
    def size_multiple(self) -> int:
        """The side, in pixels, of a cell of the coarsest level."""
        return self._output_patch * 2 ** (len(self._depths) - 1)

    @property
    def reach(self) -> int:
        """How far beyond its coarsest cell the layers let a pixel see."""
        *outer, middle = self._depths
        cells = 1  # Of the level at hand, from the output back to the input.
        for depth in outer:
            cells = math.ceil(cells / 2) + depth
        cells += 2 * middle
        for depth in reversed(outer):
            cells = 2 * (cells + depth)
        return (cells + 1) * self._output_patch

    def _layers(self, inputs: torch.Tensor, temb: torch.Tensor) -> torch.Tensor:
        """Runs the layers. The output covers whole cells of the coarsest level, so it may be larger than the input."""
        inputs = padded(inputs, self._patch * 2 ** (len(self._depths) - 1))
        features, skips = self.conv_in(to_patches(inputs, self._patch)), []
        for level in self.down_blocks:
            features, skip = self._run(level, features, temb)
            skips.append(skip)
        features = self._run(self.mid_block, features, temb)
        for level in self.up_blocks:
            features = self._run(level, features, skips.pop(), temb)
        return from_patches(self.conv_out(features), self._output_patch)

    def _run(self, level: nn.Module, *inputs: torch.Tensor) -> Any:
        if self.gradient_checkpointing and torch.is_grad_enabled():
            return self._gradient_checkpointing_func(level, *inputs)
        return level(*inputs)
