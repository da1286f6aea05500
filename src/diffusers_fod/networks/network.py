"""The network of the bundled models, in plain torch. `unet.py` makes a diffusers model of it."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import torch
import torch.nn.functional as F
from torch import nn

from ..diffusion.prediction import KNOWN
from ..diffusion.tensors import indices_of, to_device
from ..utils.limits import check_choice
from .blocks import TimeEmbedding, emphasised, padded, to_patches
from .finder import Finder
from .holes import FILL_REACH, flat_holes, smooth_fill
from .layers import PatchLayers
from .light import Light, LightNetwork
from .noise_level import REACH_IN_CELLS, split_by_noise
from .refiner import TEXTURE_SCALE, Refiner
from .tone import Tone, ToneNetwork, thumbnail

TONE_KINDS = {"levels": ToneNetwork, "light": LightNetwork}
_MIX_RATE = 8  # These few numbers must move much faster than a weight does.


class _Step(NamedTuple):
    state: torch.Tensor
    source: torch.Tensor
    start: torch.Tensor  # The source with its tone curve applied, or its holes filled.
    holes: torch.Tensor | None
    times: torch.Tensor
    temb: torch.Tensor

    def of(self, rows: torch.Tensor) -> "_Step":
        return _Step._make(None if part is None else part.index_select(0, rows) for part in self)


class FoDNetwork(PatchLayers, nn.Module):
    """Runs its parts in order: a tone curve or a smooth fill, then the first step's layers or the refiner's.

    `FoDUNet2DModel` describes the arguments.
    """

    config: Any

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
        scale: int = 1,
        tone_kind: str = "levels",
        finder: Mapping[str, Any] | None = None,
        preconditioned: bool = False,
        learned_variance: bool = False,
        num_class_embeds: int | None = None,
        denoise_by_lift: bool = False,
        noise_adaptive: bool = False,
    ) -> None:
        nn.Module.__init__(self)
        displaces = tone_channels or refiner or hole_level is not None
        if preconditioned and displaces:
            raise ValueError("A `preconditioned` network goes with no `tone_channels`, `hole_level` or `refiner`.")
        needs_source = displaces or scale != 1 or preconditioned or learned_variance
        colours = out_channels // 2 if learned_variance else out_channels
        if in_channels != 2 * colours and (needs_source or in_channels != colours):
            raise ValueError(
                f"`in_channels` must be twice `out_channels`. They are equal with `learned_variance`, and for an "
                f"unconditional model, which has no optional parts or `scale`; got {in_channels} and {out_channels}."
            )
        if not 0 < damage_scale <= 10:
            raise ValueError(f"`damage_scale` must be above 0 and up to 10, got {damage_scale}.")
        if hole_level is not None and (tone_channels or scale != 1 or not 0 <= hole_level <= 1):
            raise ValueError(
                f"`hole_level` must be in [0, 1], and goes with no `tone_channels` or `scale`; got {hole_level}."
            )
        if finder and hole_level is None:
            raise ValueError("A `finder` marks holes, so it needs a `hole_level`.")
        check_choice("tone_kind", tone_kind, TONE_KINDS)
        if denoise_by_lift and not (tone_channels and tone_kind == "light"):
            raise ValueError("`denoise_by_lift` needs a tone curve of the kind light.")
        if noise_adaptive and not (preconditioned and learned_variance and scale == 1):
            raise ValueError("A `noise_adaptive` network is preconditioned, learns its variance, and does not enlarge.")
        self._denoises_by_lift, self._is_noise_adaptive = denoise_by_lift, noise_adaptive
        self._channels, self._is_conditional = colours, in_channels != colours
        self._is_preconditioned, self._learns_variance = preconditioned, learned_variance
        self._damage_scale, self._hole_level, self._scale = damage_scale, hole_level, scale
        self.time_embedding = TimeEmbedding(time_embedding_dim)
        self.time_emb_shares = None if refiner or preconditioned else nn.Linear(time_embedding_dim, 2, bias=False)
        channels = in_channels + colours * (scale**2 - 1), out_channels
        if preconditioned:
            channels = channels[0] + colours * scale**2, out_channels + colours
        shape = channels, block_out_channels, layers_per_block
        self._build_layers(*shape, pixels_per_patch, time_embedding_dim, activation, gated, scale)
        # Late, because diffusers takes the first weight's `dtype`, and the fast copy keeps these in float32.
        self.tone = TONE_KINDS[tone_kind](colours, tone_channels) if tone_channels else None
        self.later_steps = refiner and Refiner(channels, pixels_per_patch, time_embedding_dim, scale, **refiner)
        if self.later_steps and self.later_steps.size_multiple > self.size_multiple:
            raise ValueError("The `refiner` cannot have more levels than the network itself.")
        self.damage_finder = finder and Finder(colours, **finder)
        self.class_embedding = nn.Embedding(num_class_embeds, time_embedding_dim) if num_class_embeds else None

    @property
    def dtype(self) -> torch.dtype:
        """What the layers compute in."""
        return self.conv_in.weight.dtype

    @property
    def device(self) -> torch.device:
        return self.conv_in.weight.device

    @property
    def margin(self) -> int:
        """How far beyond its coarsest cell a pixel can see, at any time."""
        return max(self.margin_at(0), self.margin_at(1))

    def margin_at(self, timestep: float) -> int:
        layers = self.later_steps if timestep and self.later_steps else self
        noise_reach = REACH_IN_CELLS * self.size_multiple if self._is_noise_adaptive else 0
        return layers.reach + self._scale + noise_reach + (0 if self._hole_level is None else FILL_REACH)

    def parameters_of(self, part: str) -> list[nn.Parameter]:
        """Returns the weights of one part: "tone", "finder", "later" (only those steps'), or "first" (all the rest)."""
        later = [module for name, module in self.named_children() if name in ("time_embedding", "time_emb_shares")]
        owners: dict[str, list[Any]] = {"tone": [self.tone], "finder": [self.damage_finder]}
        owners["later"] = [*later, self.later_steps]
        if part in owners:
            return [weight for module in owners[part] if module for weight in module.parameters()]
        others = {weight for name in owners for weight in self.parameters_of(name)}
        return [weight for weight in self.parameters() if weight not in others]

    def forward(
        self,
        sample: torch.Tensor,
        timestep: torch.Tensor | float,
        class_labels: torch.Tensor | None = None,
        return_dict: bool = True,
        tone: Tone | None = None,
        return_tone: bool = False,
        holes: torch.Tensor | None = None,
        find_damage: bool = False,
    ) -> Any:
        """Predicts for one step.

        Args:
            sample: (N, `in_channels`, H, W) in [−1, 1]. If the network enlarges, x_0 has been enlarged already.
            timestep: one t, or one for each sample.
            class_labels: (N,) labels, for a network with `num_class_embeds`.
            return_dict: return an object with `sample` and `tone`, rather than a tuple of the first.
            tone: for a crop or a tile, the curve of its whole photo. By default `sample` is the whole photo.
            return_tone: add the curve to that object.
            holes: (N, 1, H, W), true where to fill. By default, wherever x_0 has the grey of `hole_level`.
            find_damage: in place of a prediction, give the finder's log-odds for x_0, which may be all of `sample`.
        """
        if find_damage:
            odds = self.damage_finder(sample[:, -self._channels :].float())  # type: ignore[operator, misc]
            return self._output(odds, None) if return_dict else (odds,)
        given_times = torch.as_tensor(timestep).reshape(-1)
        times = to_device(given_times, sample.device)
        # Zero at t = 0, so that training the first step leaves the later ones as they start.
        temb = self.time_embedding(times) * (times > 0)[:, None]
        if self.class_embedding is not None:
            temb = temb + self.class_embedding(class_labels)
        images = sample.to(torch.promote_types(sample.dtype, torch.float32))
        state, source = images[:, : self._channels], images[:, -self._channels :]
        if self.tone is not None and tone is None:
            tone = self.tone(thumbnail(source).to(next(self.tone.parameters()).dtype))
        start = source if tone is None else tone.apply(source)
        if self._hole_level is None:
            holes = None
        else:
            holes = flat_holes(source, self._hole_level) if holes is None else holes.to(source.dtype)
            start = smooth_fill(source, holes)
        step = _Step(state, source, start, holes, times, temb)
        if self._is_preconditioned:
            output = self._noise_adaptive_step(step) if self._is_noise_adaptive else self._preconditioned_step(step)
        elif not self.later_steps:
            output = self._shared_step(step)
        elif isinstance(timestep, int):  # An exported graph then holds only the layers that this step needs.
            output = self._later_step(step) if timestep else self._first_step(step)
        else:
            output = self._first_or_later_step(step, given_times > 0)
        if holes is not None:
            mean, log_variance = output.split([self._channels, output.shape[1] - self._channels], dim=1)
            output = torch.cat([mean * holes, log_variance.masked_fill(holes == 0, KNOWN)], dim=1)
        if self._denoises_by_lift and isinstance(tone, Light) and not self.training:  # Training would make up for it.
            mean = torch.lerp(start - source, output[:, : self._channels], tone.uncovered(source))
            output = torch.cat([mean, output[:, self._channels :]], dim=1)
        output = output.to(sample.dtype)
        return self._output(output, tone if return_tone else None) if return_dict else (output,)

    def _output(self, sample: torch.Tensor, tone: Tone | None) -> Any:
        return _Output(sample, tone)

    def _preconditioned_step(self, step: _Step) -> torch.Tensor:
        """Predicts for a preconditioned scheduler.

        The state arrives as asinh(u). The layers also see how large u is, and can scale it, pixel by pixel.
        """
        u = step.state.sinh()
        progress = padded(torch.cat([step.state, torch.log1p(2 * u.abs())], dim=1), self._scale)
        small = F.avg_pool2d(padded(step.source, self._scale), self._scale)
        inputs = torch.cat([self._seen(small), to_patches(progress, self._scale)], dim=1).to(self.dtype)
        outputs = _cropped(self._layers(inputs, step.temb), u)
        return self._added(outputs[:, : self._channels] * u, outputs[:, self._channels :], 1)

    def _noise_adaptive_step(self, step: _Step) -> torch.Tensor:
        """Predicts likewise, in units of the local noise.

        The first step starts from a 3×3 blur, which is quicker to learn.
        """
        fine, coarse, noise = split_by_noise(step.source, self.size_multiple)
        unit = noise / self._damage_scale
        u = step.state.sinh() / unit
        outputs = _cropped(self._layers(torch.cat([fine, coarse, u.asinh()], dim=1).to(self.dtype), step.temb), u)
        gain, change, log_variance = outputs.chunk(3, dim=1)
        mean = gain * u + change - fine * (step.times == 0)[:, None, None, None]
        return torch.cat([mean * unit, log_variance + 2 * torch.log(noise / 2)], dim=1)

    def _shared_step(self, step: _Step) -> torch.Tensor:
        """Predicts with one set of layers for all steps.

        A later step has only to add to what the earlier ones found.
        """
        shares = _MIX_RATE * self.time_emb_shares(step.temb).to(step.state.dtype)  # type: ignore[misc]
        kept, leftover = shares[..., None, None].split(1, dim=1)
        if not self._is_conditional:
            return self._corrected(kept * step.state, self._seen(step.state).to(self.dtype), step.temb)
        progress = step.state - step.start
        output = (kept + (step.times > 0)[:, None, None, None]) * progress
        if step.start is not step.source:
            output = torch.addcmul(output, step.start - step.source, 1 + leftover)
        return self._corrected(output, self._inputs(step.source + output, progress, step), step.temb)

    def _first_or_later_step(self, step: _Step, is_later: torch.Tensor) -> torch.Tensor:
        if torch.compiler.is_compiling():  # A traced graph cannot look at t.
            return torch.where(step.times[:, None, None, None] > 0, self._later_step(step), self._first_step(step))
        if (count := int(is_later.sum())) in (0, len(is_later)):
            return self._later_step(step) if count else self._first_step(step)
        output = step.state.repeat(1, 2 if self._learns_variance else 1, 1, 1)
        for chosen, take in ((is_later, self._later_step), (~is_later, self._first_step)):
            rows = indices_of(chosen, output.device)
            output[rows] = take(step.of(rows))
        return output

    def _first_step(self, step: _Step) -> torch.Tensor:
        inputs = self._inputs(step.start, step.state - step.start, step)
        return self._corrected(step.start - step.source, inputs, step.temb)

    def _later_step(self, step: _Step) -> torch.Tensor:
        refiner: Any = self.later_steps
        estimate = refiner.estimate(step.state, step.source, step.times)
        inputs = self._inputs(estimate, estimate - step.start, step, TEXTURE_SCALE)
        return self._added(estimate - step.source, refiner(inputs, step.temb), TEXTURE_SCALE)

    def _inputs(
        self, picture: torch.Tensor, change: torch.Tensor, step: _Step, unit: float | None = None
    ) -> torch.Tensor:
        """Returns what the layers see: the `picture` so far, and the `change` that has been made to it."""
        if self._scale == 1:
            marked = self._seen(change) if step.holes is None else self._seen(change) + step.holes
            parts = self._seen(picture, unit), marked
        else:  # Both lie on the small picture's grid, so the layers' cost does not grow with the scale.
            small = F.avg_pool2d(padded(step.start, self._scale), self._scale)
            patches = to_patches(padded(change / self._damage_scale, self._scale).to(self.dtype), self._scale)
            parts = self._seen(small).contiguous(memory_format=torch.channels_last), patches
        return torch.cat([part.to(self.dtype) for part in parts], dim=1)

    def _seen(self, image: torch.Tensor, unit: float | None = None) -> torch.Tensor:
        return emphasised(image, 0.6 / (unit or self._damage_scale))

    def _corrected(self, output: torch.Tensor, inputs: torch.Tensor, temb: torch.Tensor) -> torch.Tensor:
        return self._added(output, self._layers(inputs, temb), self._damage_scale)

    def _added(self, image: torch.Tensor, outputs: torch.Tensor, unit: float) -> torch.Tensor:
        """Returns `image` plus the layers' change, and then any log-variance, which starts at the damage's."""
        outputs = _cropped(outputs, image)
        mean = torch.add(image, outputs[:, : self._channels], alpha=unit)
        if not self._learns_variance:
            return mean
        return torch.cat([mean, outputs[:, self._channels :].to(mean.dtype) + 2 * math.log(self._damage_scale)], dim=1)


class _Output(NamedTuple):
    sample: torch.Tensor
    tone: Tone | None


def _cropped(outputs: torch.Tensor, like: torch.Tensor) -> torch.Tensor:
    """Crops the layers' outputs, which cover whole cells, to the size of `like`."""
    return outputs.narrow(2, 0, like.shape[2]).narrow(3, 0, like.shape[3])
