"""The diffusers face of the bundled models' network."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import torch
from diffusers import UNet2DModel
from diffusers.configuration_utils import register_to_config
from diffusers.loaders import PeftAdapterMixin
from diffusers.utils import BaseOutput

from .network import FoDNetwork
from .tone import Tone


@dataclass
class FoDUNet2DOutput(BaseOutput):
    """The output of `FoDUNet2DModel`.

    Attributes:
        sample: the prediction, of the input's size and dtype.
        tone: the curve that was applied, if the network has one and it was asked for.
    """

    sample: torch.Tensor
    tone: Tone | None = None


class FoDUNet2DModel(FoDNetwork, UNet2DModel, PeftAdapterMixin):
    """A `UNet2DModel` that works on patches of pixels and has no normalisation.

    A pixel depends only on those within `margin` of it and on the photo's `Tone`, so small crops train it for whole
    photos and tiles are exact. It takes any size. Only the layers run in the weights' precision: a dark photo would
    not survive rounding to bfloat16 before it is brightened.

    Args:
        sample_size: the side of a training crop, and of what an unconditional model generates.
        in_channels: those of `cat([x_t, x_0])`, or of x_t alone for an unconditional model.
        out_channels: those of the image, or twice as many with `learned_variance`.
        block_out_channels: each level's width. A level has half the resolution of the one before.
        layers_per_block: each level's residual blocks, on the way down and again on the way up.
        pixels_per_patch: the side of the patches that the first level works on.
        time_embedding_dim: the width of the time embedding.
        tone_channels: the width of the network that predicts a tone curve from the whole photo, or 0 for none.
            With one, the network predicts the displacement μ − x_0.
        damage_scale: about how large the damage is, in [−1, 1] and after any tone curve. The layers work in this unit.
        activation: "sine" for faint damage such as noise, "relu" or "leaky_relu" for strong damage, or "gate".
        gated: each level scales the channels of the finer one. It helps to leave undamaged parts of a photo alone.
        hole_level: for inpainting, the grey level in [0, 1] of the holes. Only they are changed, from a smooth fill.
        refiner: the `block_out_channels`, `layers_per_block` and `settling_rate` of a `Refiner`, which then takes every
            step after the first. With it or with `hole_level`, too, the network predicts the displacement.
        scale: the factor by which x_0 has been enlarged. The layers then work on the small picture's grid.
        tone_kind: "levels" is a curve for each colour, which may vary across the photo and suits haze. "light" is one
            gain for all colours and places, which keeps a night's black and the colour of its lamps.
        finder: the `block_out_channels` and `layers_per_block` of layers that mark the holes where no mask is given.
        preconditioned: it takes the state, and gives its output, as a preconditioned `FoDScheduler` has them.
        learned_variance: the second half of `out_channels` is the log-variance of μ.
        num_class_embeds: the number of labels that it can be given, as in the stock class.
        denoise_by_lift: with a "light" curve, the layers remove only noise that a strong lift adds. They take faint
            texture for noise too, so a photo that is lifted a little keeps it.
        noise_adaptive: a denoiser that works in units of the local noise, so that scaling or shifting its input scales
            or shifts its result alike. Its `damage_scale` should be the scheduler's `sigma_data`.
    """

    _no_split_modules = ["ResidualBlock", "ToneNetwork", "LightNetwork"]  # noqa: RUF012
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
        scale: int = 1,
        tone_kind: str = "levels",
        finder: Mapping[str, Any] | None = None,
        preconditioned: bool = False,
        learned_variance: bool = False,
        num_class_embeds: int | None = None,
        denoise_by_lift: bool = False,
        noise_adaptive: bool = False,
    ) -> None:
        # The stock layers all normalise across the image, so none is built.
        arguments = {name: value for name, value in locals().items() if name not in ("self", "__class__")}
        FoDNetwork.__init__(self, **arguments)

    # diffusers' own know of offloading and of casting layer by layer.
    dtype, device = UNet2DModel.dtype, UNet2DModel.device

    def _output(self, sample: torch.Tensor, tone: Tone | None) -> FoDUNet2DOutput:
        return FoDUNet2DOutput(sample, tone)
