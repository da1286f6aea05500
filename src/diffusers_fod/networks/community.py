"""Other people's restoration networks, as spandrel loads them."""

import copy
from typing import Any

import torch
from diffusers import ConfigMixin, ModelMixin
from diffusers.models.unets.unet_2d import UNet2DOutput

HOLE_LEVEL = 0.5  # No 8-bit or 16-bit sample has it, so it marks the holes exactly.
_FACE_SIDE = 512  # FFHQ's crop, which they are all trained on. Only GFPGAN's descriptor states it.
_MARGIN = 40  # In the small picture's pixels. Real-ESRGAN's compact network sees 34.
_PLAIN_CONVOLUTIONS = ("RealESRGAN Compact", "ESRGAN")  # Channels-last speeds these up, and breaks some others.


class CommunityModel(ModelMixin, ConfigMixin):
    """Gives the clean image from x_0 alone, so its pipeline has one step.

    Attributes:
        margin: for tiles of a network that enlarges. Those of any other are blended, since it may see all of a tile.
        may_be_tiled: false if its result depends on seeing the whole image, or if it makes tiles of its own.
    """

    is_custom = takes_small_picture = True

    def __init__(self, descriptor: Any) -> None:
        super().__init__()
        self.network, self._descriptor = descriptor.model.eval(), descriptor
        self.name, scale, channels = descriptor.architecture.name, descriptor.scale, descriptor.input_channels
        self._layout = torch.contiguous_format
        if self.name in _PLAIN_CONVOLUTIONS:
            self._layout = torch.channels_last
            self.network.to(memory_format=self._layout)
        if channels != descriptor.output_channels or channels not in (1, 3):
            raise ValueError(
                f"this {self.name} takes {channels} channel(s) and gives {descriptor.output_channels}; only models "
                "from grey to grey and from RGB to RGB are supported"
            )
        multiple = scale * descriptor.size_requirements.multiple_of
        shape = {"in_channels": 2 * channels, "out_channels": channels, "scale": scale, "size_multiple": multiple}
        self.register_to_config(builder=f"spandrel:{self.name}", **shape)
        self.margin = _MARGIN * scale if scale > 1 else None
        self.may_be_tiled, self.fills_holes = descriptor.tiling.name == "SUPPORTED", descriptor.purpose == "Inpainting"

    def margin_at(self, timestep: float) -> int | None:
        return self.margin

    def check_size(self, size: tuple[int, int]) -> None:
        if self._descriptor.purpose == "FaceSR" and size != (_FACE_SIDE, _FACE_SIDE):
            raise ValueError(
                f"{self.name} restores one face that has been cut out and aligned at {_FACE_SIDE}×{_FACE_SIDE} pixels, "
                f"and would spoil a whole photo. This image has {size[0]}×{size[1]}."
            )

    def at_precision(self, dtype: torch.dtype | None) -> "CommunityModel":
        """Returns the model in `dtype`: by default float16 on a GPU if it allows that. bfloat16 would be levels off."""
        if dtype is None:
            dtype = torch.float16 if self.device.type != "cpu" and self._descriptor.supports_half else self.dtype
        return self if dtype == self.dtype else copy.deepcopy(self).to(dtype)

    def forward(self, sample: torch.Tensor, timestep: Any = None, return_dict: bool = True) -> Any:
        """Restores x_0. `sample` is `cat([x_t, x_0])`, where x_0 repeats each of the picture's pixels `scale` times."""
        descriptor, scale = self._descriptor, self.config.scale
        allows = {torch.float16: descriptor.supports_half, torch.bfloat16: descriptor.supports_bfloat16}
        if not allows.get(self.dtype, True):
            raise ValueError(f"{self.name} does not work in {self.dtype}; use torch.float32.")
        source = sample[:, self.config.out_channels :, ::scale, ::scale]
        images = ((source + 1) / 2).to(self.dtype, memory_format=self._layout)
        inputs = [images]
        if self.fills_holes:
            inputs.append((source == 2 * HOLE_LEVEL - 1).all(1, keepdim=True).to(self.dtype))
        # spandrel's descriptors take one image at a time.
        restored = torch.cat([descriptor(*one) for one in zip(*(batch.split(1) for batch in inputs), strict=True)])
        output = restored.to(sample.dtype) * 2 - 1
        return UNet2DOutput(output) if return_dict else (output,)

    def save_pretrained(self, *arguments: Any, **options: Any) -> None:
        raise ValueError("This model is the file that it was loaded from; share that, and use `from_single_file`.")
