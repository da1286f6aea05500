"""The network of the bundled models."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import torch
import torch.nn.functional as F
from diffusers import UNet2DModel
from diffusers.configuration_utils import register_to_config
from diffusers.models.embeddings import TimestepEmbedding, Timesteps
from diffusers.utils import BaseOutput
from torch import nn

from .blocks import DownLevel, MidLevel, UpLevel, emphasised, from_patches, to_patches
from .tone import Tone, ToneNetwork, thumbnail

_SHARE_RATE = 8  # These few numbers must move much faster than a weight does.


@dataclass
class FoDUNet2DOutput(BaseOutput):
    """
    Attributes:
        sample: the prediction, of the input's size and dtype.
        tone: the curve that was applied, if the network has one and it was asked for.
    """

    sample: torch.Tensor
    tone: Tone | None = None


class FoDUNet2DModel(UNet2DModel):
    """A `UNet2DModel` that works on patches of pixels and has no normalisation.

    A pixel depends only on those within `margin` of it and on the photo's `Tone`, so small crops train it for whole
    photos and tiles are exact. It takes any size. Only the layers run in the weights' precision: a dark photo would
    not survive rounding to bfloat16 before it is brightened.

    Args:
        sample_size: the side of a training crop, and of what an unconditional model generates.
        in_channels: those of `cat([x_t, x_0])`, or of x_t alone for an unconditional model.
        out_channels: 3 or 1.
        block_out_channels: each level's width. A level has half the resolution of the one before.
        layers_per_block: each level's residual blocks, on the way down and again on the way up.
        pixels_per_patch: the side of the patches that the first level works on.
        time_embedding_dim: the width of the time embedding.
        tone_channels: the width of the network that predicts a tone curve from the whole photo, or 0 for none.
            With one, the network predicts the displacement μ − x_0.
        damage_scale: about how large the damage is, in [−1, 1] and after any tone curve. The layers work in this unit.
    """

    _no_split_modules = ["ResidualBlock", "ToneNetwork"]  # noqa: RUF012
    _skip_layerwise_casting_patterns = ["tone", "time_"]  # noqa: RUF012

    @register_to_config
    def __init__(
        self,
        sample_size: int | None = None,
        in_channels: int = 6,
        out_channels: int = 3,
        block_out_channels: Sequence[int] = (48, 64, 96),
        layers_per_block: Sequence[int] = (1, 2, 2),
        pixels_per_patch: int = 2,
        time_embedding_dim: int = 64,
        tone_channels: int = 0,
        damage_scale: float = 0.1,
    ) -> None:
        super(UNet2DModel, self).__init__()  # The stock layers all normalise across the image, so none is built.
        if len(block_out_channels) != len(layers_per_block) or len(block_out_channels) < 2:
            raise ValueError(
                "`block_out_channels` and `layers_per_block` need one number for each of two or more levels; "
                f"got {block_out_channels} and {layers_per_block}."
            )
        if in_channels != 2 * out_channels and (tone_channels or in_channels != out_channels):
            raise ValueError(
                f"`in_channels` must be twice `out_channels`, or equal to it for an unconditional model with no "
                f"`tone_channels`; got {in_channels} and {out_channels}."
            )
        if not 0 < damage_scale <= 10:
            raise ValueError(f"`damage_scale` must be above 0 and up to 10, got {damage_scale}.")
        area, widths = pixels_per_patch**2, block_out_channels
        levels = [
            (*pair, layers, time_embedding_dim)
            for pair, layers in zip(itertools.pairwise(widths), layers_per_block, strict=False)
        ]
        self.gradient_checkpointing = False
        self.time_proj = Timesteps(32, flip_sin_to_cos=True, downscale_freq_shift=0)
        self.time_embedding = TimestepEmbedding(32, time_embedding_dim, post_act_fn="silu")
        self.time_emb_shares = nn.Linear(time_embedding_dim, 2, bias=False)
        self.conv_in = nn.Conv2d(in_channels * area, widths[0], 3, padding=1)
        self.down_blocks = nn.ModuleList(DownLevel(*level) for level in levels)
        self.mid_block = MidLevel(widths[-1], layers_per_block[-1], time_embedding_dim)
        self.up_blocks = nn.ModuleList(UpLevel(*level) for level in reversed(levels))
        self.conv_out = nn.Conv2d(widths[0], out_channels * area, 3, padding=1)
        # Last, because `dtype` is that of the first weight and the fast copy keeps these in float32.
        self.tone = ToneNetwork(out_channels, tone_channels) if tone_channels else None

    @property
    def size_multiple(self) -> int:
        """The side, in pixels, of a cell of the coarsest level."""
        return self.config.pixels_per_patch * 2 ** (len(self.config.block_out_channels) - 1)

    @property
    def margin(self) -> int:
        """How far beyond its coarsest cell a pixel can see."""
        *outer, middle = self.config.layers_per_block
        reach = 1  # In cells of the level at hand, from the output back to the input.
        for layers in outer:
            reach = math.ceil(reach / 2) + layers
        reach += 2 * middle
        for layers in reversed(outer):
            reach = 2 * (reach + layers)
        return (reach + 1) * self.config.pixels_per_patch + 1

    def forward(
        self,
        sample: torch.Tensor,
        timestep: torch.Tensor | float,
        class_labels: torch.Tensor | None = None,
        return_dict: bool = True,
        tone: Tone | None = None,
        return_tone: bool = False,
    ) -> Any:
        """
        Args:
            sample: (N, `in_channels`, H, W) in [−1, 1].
            timestep: one t, or one for each sample.
            class_labels: not used; the stock class takes them in this place.
            return_dict: return a `FoDUNet2DOutput` rather than a tuple of its `sample`.
            tone: for a crop or a tile, the curve of its whole photo. By default `sample` is the whole photo.
            return_tone: add the curve to the `FoDUNet2DOutput`.
        """
        times = torch.as_tensor(timestep, device=sample.device).reshape(-1)
        # Zero at t = 0, so that training the first step leaves the later ones as they start.
        is_later = (times > 0)[:, None]
        temb = self.time_embedding(self.time_proj(times).to(self.dtype)) * is_later
        images = sample.to(torch.promote_types(sample.dtype, torch.float32))
        state, source = images[:, : self.config.out_channels], images[:, -self.config.out_channels :]
        if self.tone is not None and tone is None:
            tone = self.tone(thumbnail(source).to(next(self.tone.parameters()).dtype))
        toned = source if tone is None else tone.apply(source)
        progress = state - toned

        # A later step starts from what the earlier ones found, so its layers have only to add to that.
        shares = _SHARE_RATE * self.time_emb_shares(temb).to(images.dtype)
        kept, leftover = shares[..., None, None].split(1, dim=1)
        if self.config.in_channels == self.config.out_channels:
            output, parts = kept * state, [state]
        else:
            output = (kept + is_later[..., None, None]) * progress
            if tone is not None:
                output = torch.addcmul(output, toned - source, 1 + leftover)
            parts = [source + output, progress]
        scale = self.config.damage_scale
        inputs = torch.cat([emphasised(part, 0.6 / scale).to(self.dtype) for part in parts], dim=1)
        del toned, progress, parts
        output = torch.add(output, self._layers(inputs, temb), alpha=scale)
        output = output.to(sample.dtype)
        return FoDUNet2DOutput(output, tone if return_tone else None) if return_dict else (output,)

    def _layers(self, inputs: torch.Tensor, temb: torch.Tensor) -> torch.Tensor:
        (height, width), cell, patch = inputs.shape[2:], self.size_multiple, self.config.pixels_per_patch
        rows, columns = ((length + cell - 1) // cell * cell - length for length in (height, width))
        if torch.compiler.is_compiling() or rows or columns:
            inputs = F.pad(inputs, (0, columns, 0, rows), "replicate")
        features, skips = self.conv_in(to_patches(inputs, patch)), []
        for level in self.down_blocks:
            features, skip = self._run(level, features, temb)
            skips.append(skip)
        features = self._run(self.mid_block, features, temb)
        for level in self.up_blocks:
            features = self._run(level, features, skips.pop(), temb)
        return from_patches(self.conv_out(features), patch).narrow(2, 0, height).narrow(3, 0, width)

    def _run(self, level: nn.Module, *inputs: torch.Tensor) -> Any:
        if self.gradient_checkpointing and torch.is_grad_enabled():
            return self._gradient_checkpointing_func(level, *inputs)
        return level(*inputs)
