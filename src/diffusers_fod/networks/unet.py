"""The network of the bundled models."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import torch
from diffusers import UNet2DModel
from diffusers.configuration_utils import register_to_config
from diffusers.models.embeddings import TimestepEmbedding, Timesteps
from diffusers.utils import BaseOutput
from torch import nn

from .blocks import emphasised
from .holes import FILL_REACH, flat_holes, smooth_fill
from .layers import PatchLayers
from .refiner import Refiner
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


class _Step(NamedTuple):
    state: torch.Tensor
    source: torch.Tensor
    start: torch.Tensor
    holes: torch.Tensor | None
    times: torch.Tensor
    temb: torch.Tensor

    def of(self, rows: torch.Tensor) -> "_Step":
        return _Step._make(None if part is None else part[rows] for part in self)


class FoDUNet2DModel(PatchLayers, UNet2DModel):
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
        activation: "sine" for faint damage such as noise, or "relu" for strong damage such as rain.
        gated: each level scales the channels of the finer one. It helps to leave sound parts of a photo alone.
        hole_level: for inpainting, the grey level in [0, 1] of the holes. Only they are changed, from a smooth fill.
        refiner: the `block_out_channels`, `layers_per_block` and `settling_rate` of a `Refiner`, which then takes every
            step after the first. With it or with `hole_level`, too, the network predicts the displacement.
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
        activation: str = "sine",
        gated: bool = False,
        hole_level: float | None = None,
        refiner: Mapping[str, Any] | None = None,
    ) -> None:
        super(UNet2DModel, self).__init__()  # The stock layers all normalise across the image, so none is built.
        needs_source = tone_channels or refiner or hole_level is not None
        if in_channels != 2 * out_channels and (needs_source or in_channels != out_channels):
            raise ValueError(
                f"`in_channels` must be twice `out_channels`, or equal to it for an unconditional model with no "
                f"`tone_channels`, `hole_level` or `refiner`; got {in_channels} and {out_channels}."
            )
        if not 0 < damage_scale <= 10:
            raise ValueError(f"`damage_scale` must be above 0 and up to 10, got {damage_scale}.")
        if hole_level is not None and (tone_channels or not 0 <= hole_level <= 1):
            raise ValueError(f"`hole_level` must be in [0, 1], and goes with no `tone_channels`; got {hole_level}.")
        self.time_proj = Timesteps(32, flip_sin_to_cos=True, downscale_freq_shift=0)
        self.time_embedding = TimestepEmbedding(32, time_embedding_dim, post_act_fn="silu")
        self.time_emb_shares = None if refiner else nn.Linear(time_embedding_dim, 2, bias=False)
        shape = (in_channels, out_channels), block_out_channels, layers_per_block
        self._build_layers(*shape, pixels_per_patch, time_embedding_dim, activation, gated)
        # Late, because `dtype` is that of the first weight and the fast copy keeps these in float32.
        self.tone = ToneNetwork(out_channels, tone_channels) if tone_channels else None
        self.later_steps = Refiner(out_channels, pixels_per_patch, time_embedding_dim, **refiner) if refiner else None
        if self.later_steps and self.later_steps.size_multiple > self.size_multiple:
            raise ValueError("The `refiner` cannot have more levels than the network itself.")

    @property
    def margin(self) -> int:
        """How far beyond its coarsest cell a pixel can see."""
        fill = 0 if self.config.hole_level is None else FILL_REACH
        return max(self.reach, self.later_steps.reach if self.later_steps else 0) + fill + 1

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
        temb = self.time_embedding(self.time_proj(times).to(self.dtype)) * (times > 0)[:, None]
        images = sample.to(torch.promote_types(sample.dtype, torch.float32))
        state, source = images[:, : self.config.out_channels], images[:, -self.config.out_channels :]
        if self.tone is not None and tone is None:
            tone = self.tone(thumbnail(source).to(next(self.tone.parameters()).dtype))

        # The layers start from the source with its tone curve applied, or its holes filled.
        start, holes = source if tone is None else tone.apply(source), None
        if self.config.hole_level is not None:
            holes = flat_holes(source, self.config.hole_level)
            start = smooth_fill(source, holes)
        step = _Step(state, source, start, holes, times, temb)
        output = self._shared_step(step) if self.later_steps is None else self._first_or_later_step(step)
        output = (output if holes is None else output * holes).to(sample.dtype)
        return FoDUNet2DOutput(output, tone if return_tone else None) if return_dict else (output,)

    def _shared_step(self, step: _Step) -> torch.Tensor:
        """A later step starts from what the earlier ones found, so its layers have only to add to that."""
        shares = _SHARE_RATE * self.time_emb_shares(step.temb).to(step.state.dtype)  # type: ignore[misc]
        kept, leftover = shares[..., None, None].split(1, dim=1)
        if self.config.in_channels == self.config.out_channels:
            return self._corrected(kept * step.state, self._seen(step.state), step.temb)
        progress = step.state - step.start
        output = (kept + (step.times > 0)[:, None, None, None]) * progress
        if step.start is not step.source:
            output = torch.addcmul(output, step.start - step.source, 1 + leftover)
        inputs = torch.cat([self._seen(step.source + output), self._seen(progress, step.holes)], dim=1)
        del progress
        return self._corrected(output, inputs, step.temb)

    def _first_or_later_step(self, step: _Step) -> torch.Tensor:
        is_later = step.times > 0
        if torch.compiler.is_compiling():  # A traced graph cannot look at t.
            return torch.where(is_later[:, None, None, None], self._later_step(step), self._first_step(step))
        if (count := int(is_later.sum())) in (0, len(is_later)):
            return self._later_step(step) if count else self._first_step(step)
        output = torch.empty_like(step.state)
        output[is_later] = self._later_step(step.of(is_later))
        output[~is_later] = self._first_step(step.of(~is_later))
        return output

    def _first_step(self, step: _Step) -> torch.Tensor:
        inputs = torch.cat([self._seen(step.start), self._seen(step.state - step.start, step.holes)], dim=1)
        return self._corrected(step.start - step.source, inputs, step.temb)

    def _later_step(self, step: _Step) -> torch.Tensor:
        refiner: Any = self.later_steps
        estimate = refiner.estimate(step.state, step.source, step.times)
        texture = refiner(estimate, self._seen(estimate - step.start, step.holes), step.temb)
        return estimate - step.source + texture

    def _seen(self, image: torch.Tensor, holes: torch.Tensor | None = None) -> torch.Tensor:
        """As the layers take it, with any holes marked."""
        seen = emphasised(image, 0.6 / self.config.damage_scale)
        return (seen if holes is None else seen + holes).to(self.dtype)

    def _corrected(self, output: torch.Tensor, inputs: torch.Tensor, temb: torch.Tensor) -> torch.Tensor:
        return torch.add(output, self._layers(inputs, temb), alpha=self.config.damage_scale)
