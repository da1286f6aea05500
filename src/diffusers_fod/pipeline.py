"""The restoration pipeline."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Optional, Union

import torch
from diffusers import DiffusionPipeline, DiTTransformer2DModel, UNet2DModel
from diffusers.utils import BaseOutput

from .engine.predictor import ToneFilter
from .engine.requests import Sizing, read_requests
from .engine.restorer import CALLBACK_TENSORS, Restorer
from .engine.tiles import check_tiling
from .hub.mixin import HubMixin
from .hub.registration import register_pipeline
from .images import Photo
from .images.inputs import OUTPUT_TYPES, ImageInput, to_masks, to_output
from .images.masks import check_mask_size
from .images.measured import check_range
from .networks.calling import check_network
from .networks.custom import FoDCustomModel
from .networks.unet import FoDUNet2DModel
from .scheduler import FoDScheduler, Generators
from .utils.options import MAX_PIXELS, check_choice

Callback = Callable[["FoDRestorationPipeline", int, torch.Tensor, dict[str, torch.Tensor]], dict[str, Any] | None]


@dataclass
class FoDPipelineOutput(BaseOutput):
    """
    Attributes:
        images: one for each input, with its channels, in the requested `output_type`.
    """

    images: Any


class FoDRestorationPipeline(Restorer, HubMixin, DiffusionPipeline):
    """Restores images with forward-only diffusion. The sampling loop is in `engine/loop.py`.

    Args:
        unet: takes `cat([x_t, x_0])` in [−1, 1] and the integer t. Grey (2 channels in, 1 out) or RGB (6 in, 3 out).
        scheduler: the process that `unet` was trained with. Its config holds the default sampler and noise scale.
        default_num_inference_steps: used when a call names no step count.
        tile_size: the longest side of a tile. A `FoDUNet2DModel` adds its margin to it.
        tile_overlap: the width of the band in which a stock network's tiles are blended.
        mask_fill: for an inpainting model, the grey level in [0, 1] that its training holes had.
        pad_multiple: inputs are reflect-padded to a multiple of this; by default the smallest that `unet` allows.
        independent_tiles: tile every image, and show `unet` each tile as if it were a training crop. It suits local
            damage, such as JPEG's, and a network that has come to rely on the size of its crops.
        scale: the factor by which the model enlarges; by default the network's own, or 1. A stock `unet` then takes
            each patch of that side as channels, if it has that many.
        keep_grey: an image whose red, green and blue are equal stays neutral. A model that colours would not want it.
        data_range: for measured data, the values that the network sees as −1 and 1. Images may then have any number of
            channels, go in and come out in their own units, and are not clipped.
    """

    model_cpu_offload_seq = "unet"
    _callback_tensor_inputs = CALLBACK_TENSORS
    unet: Any
    scheduler: FoDScheduler

    def __init__(
        self,
        # diffusers 0.35 cannot read `A | B` here, and `from_pipe` takes no subclass for its base.
        unet: Union[UNet2DModel, FoDUNet2DModel, DiTTransformer2DModel, FoDCustomModel],  # noqa: UP007
        scheduler: FoDScheduler,
        default_num_inference_steps: int = 10,
        tile_size: int = 512,
        tile_overlap: int = 64,
        mask_fill: Optional[float] = None,  # noqa: UP045
        pad_multiple: Optional[int] = None,  # noqa: UP045
        independent_tiles: bool = False,
        scale: Optional[int] = None,  # noqa: UP045
        keep_grey: bool = False,
        data_range: Optional[list] = None,  # noqa: UP045
    ) -> None:
        super().__init__()
        check_tiling(tile_size, tile_overlap)
        if mask_fill is not None and not 0 <= mask_fill <= 1:
            raise ValueError(f"`mask_fill` must be a grey level in [0, 1], got {mask_fill}.")
        scale = unet.config.get("scale", 1) if scale is None else scale
        data_range = None if data_range is None else list(check_range(data_range))
        check_network(unet, scale, bool(data_range))
        self.register_modules(unet=unet, scheduler=scheduler)
        self.register_to_config(
            default_num_inference_steps=default_num_inference_steps,
            tile_size=tile_size,
            tile_overlap=tile_overlap,
            mask_fill=mask_fill,
            pad_multiple=pad_multiple,
            independent_tiles=independent_tiles,
            scale=scale,
            keep_grey=keep_grey,
            data_range=data_range,
        )

    def __call__(
        self,
        image: ImageInput,
        mask_image: ImageInput | None = None,
        num_inference_steps: int | None = None,
        sampler: str | None = None,
        generator: Generators = None,
        output_type: str = "pil",
        return_dict: bool = True,
        callback_on_step_end: Callback | None = None,
        *,
        callback_on_step_end_tensor_inputs: Sequence[str] = _callback_tensor_inputs,
        timesteps: Sequence[int] | None = None,
        noise_scale: float | None = None,
        batch_size: int = 1,
        max_pixels: int = MAX_PIXELS,
        strength: float = 1.0,
        mask_from: str = "auto",
        mask_grow: int = 0,
        fill_transparent: bool = False,
        tone_filter: ToneFilter | None = None,
        scale: float | None = None,
        width: int | None = None,
        height: int | None = None,
        num_samples: int = 1,
        exposure: float = 0.0,
        sensitivity: float | None = None,
    ) -> Any:
        """Restores `image`. The result is the last estimate μ̂.

        Args:
            image: a PIL image, path, `Photo`, (H, W, C) array or (C, H, W) tensor; a batch or a list of any sizes.
                Samples are uint8, uint16, or floats in [0, 1]. Grey stays grey, and alpha is left untouched.
            mask_image: one mask for all images or one each. What it marks is filled; the rest comes back bit-identical.
            num_inference_steps: network calls, from 1 to T.
            sampler: "em", "mc" or "nmc", for this call.
            generator: one for the call, or one for each image, which then gets the result that it gets alone.
            output_type: "pil"; "np" (N, H, W, C) or "pt" (N, C, H, W), float32 in [0, 1] and a list where shapes
                differ; or "photo", which keeps 16-bit colour.
            return_dict: return a `FoDPipelineOutput` rather than a tuple.
            callback_on_step_end: called as `(pipe, index, timestep, tensors)` after every step of every batch. It
                may return a replacement for `tensors["latents"]`. A large photo's state must then be held whole.
            callback_on_step_end_tensor_inputs: which of "latents" (the state) and "pred_original_sample" (μ̂) it gets.
            timesteps: an ascending grid from 0, in place of `num_inference_steps`.
            noise_scale: multiplies σ for this call.
            batch_size: how many consecutive images of one size go through the network together.
            max_pixels: files, and enlarged results, with more pixels are refused.
            strength: mixes the input (0, bit-identical) with the full result (1).
            mask_from: which part of a mask is filled: "white", "black", "marked" (all but its background), "opaque"
                or "transparent". "auto" goes by how the mask was drawn, and warns where it has two readings.
            mask_grow: also fill what lies within this many pixels of the mask.
            fill_transparent: the image's own transparency is a mask, and the result is opaque.
            tone_filter: for a network with a tone curve, gets each batch's `Tone` and returns the one to use.
            scale: for a model that enlarges, any factor above 1 and up to its own.
            width, height: in place of `scale`, a side of the result. The other follows, unless it is given too.
            num_samples: results for each image, one after another, each with noise of its own.
            exposure: makes the result lighter, or below 0 darker, by this many stops.
            sensitivity: for a model that finds damage itself, from 0 (the least) to 1. The default is 0.5.
        """
        sizing = Sizing(self.config.scale, scale, width, height, max_pixels)
        requests = read_requests(image, mask_image, sizing, mask_from, mask_grow, fill_transparent, self.measuring)
        if not (isinstance(num_samples, int) and num_samples > 0):
            raise ValueError(f"`num_samples` must be a whole number, 1 or more; got {num_samples!r}.")
        requests = [request for request in requests for _ in range(num_samples)]
        photos = [request.photo for request in requests]
        self.check_inputs(photos, None, generator, output_type, batch_size, callback_on_step_end_tensor_inputs)
        restored = self.restore(
            requests,
            num_inference_steps=num_inference_steps,
            timesteps=timesteps,
            sampler=sampler,
            noise_scale=noise_scale,
            generator=generator,
            strength=strength,
            exposure=exposure,
            sensitivity=sensitivity,
            batch_size=batch_size,
            as_float=output_type in ("np", "pt"),
            callback_on_step_end=callback_on_step_end,
            callback_on_step_end_tensor_inputs=callback_on_step_end_tensor_inputs,
            tone_filter=tone_filter,
        )
        images = to_output(restored, output_type, self._execution_device)
        self.maybe_free_model_hooks()
        return FoDPipelineOutput(images=images) if return_dict else (images,)

    def check_inputs(
        self,
        photos: list[Photo],
        masks: list[Photo] | None,
        generator: Generators,
        output_type: str,
        batch_size: int,
        callback_on_step_end_tensor_inputs: Sequence[str],
    ) -> None:
        check_choice("output_type", output_type, OUTPUT_TYPES)
        for name in callback_on_step_end_tensor_inputs:
            check_choice("callback_on_step_end_tensor_inputs", name, self._callback_tensor_inputs)
        if batch_size < 1:
            raise ValueError(f"`batch_size` must be 1 or more, got {batch_size}.")
        if isinstance(generator, list) and len(generator) != len(photos):
            raise ValueError(f"Got a list of {len(generator)} for `generator` and {len(photos)} images.")
        for (mask, name), photo in zip(to_masks(masks, photos), photos, strict=True) if masks else ():
            check_mask_size(mask, photo, name)

    def __setattr__(self, name: str, value: Any) -> None:
        if name == "scheduler":
            _check_scheduler(value)
        elif name == "unet" and "scale" in self.config:
            check_network(value, self.config.scale, bool(self.config.data_range))
        super().__setattr__(name, value)


def _check_scheduler(scheduler: Any) -> None:
    if not isinstance(scheduler, FoDScheduler):
        raise ValueError(
            f"FoDRestorationPipeline needs a FoDScheduler, not {type(scheduler).__name__}: stock schedulers start "
            "from Gaussian noise with time descending, and this network starts from the degraded image. To change "
            "the sampler, use `FoDScheduler.from_config(pipe.scheduler.config, sampler=...)`."
        )
    if scheduler.config.host_process:
        raise ValueError(
            f"This FoDScheduler was built from a stock {scheduler.config.host_process} scheduler's config and starts "
            "from Gaussian noise. FoDRestorationPipeline needs the FoD process that its network was trained with."
        )


register_pipeline(FoDRestorationPipeline)
