"""The restoration pipeline."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Optional, Union

import torch
from diffusers import DiffusionPipeline, DiTTransformer2DModel, UNet2DModel
from diffusers.utils import BaseOutput

from .hub.mixin import HubMixin
from .hub.registration import register_pipeline
from .images import Photo
from .images.inputs import OUTPUT_TYPES, ImageInput, to_output
from .inference.batches import check_call, decode, encode, read_requests, split_batches
from .inference.components import check_network, check_scheduler
from .inference.predictor import ToneFilter
from .inference.switches import InferenceMixin
from .inference.tiling import check_tiling
from .networks.calling import hole_level
from .scheduler import FoDScheduler, Generators
from .utils.options import MAX_PIXELS, check_choice, check_strength

Callback = Callable[["FoDRestorationPipeline", int, torch.Tensor, dict[str, torch.Tensor]], dict[str, Any] | None]


@dataclass
class FoDPipelineOutput(BaseOutput):
    """
    Attributes:
        images: one for each input, of its size and channels, in the requested `output_type`.
    """

    images: Any


class FoDRestorationPipeline(InferenceMixin, HubMixin, DiffusionPipeline):
    """Restores images with forward-only diffusion.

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
    """

    model_cpu_offload_seq = "unet"
    _callback_tensor_inputs = ("latents", "pred_original_sample")
    unet: Any
    scheduler: FoDScheduler

    def __init__(
        self,
        unet: Union[UNet2DModel, DiTTransformer2DModel],  # noqa: UP007  # diffusers 0.35 cannot read `A | B` here.
        scheduler: FoDScheduler,
        default_num_inference_steps: int = 10,
        tile_size: int = 512,
        tile_overlap: int = 64,
        mask_fill: Optional[float] = None,  # noqa: UP045
        pad_multiple: Optional[int] = None,  # noqa: UP045
        independent_tiles: bool = False,
        scale: Optional[int] = None,  # noqa: UP045
        keep_grey: bool = False,
    ) -> None:
        super().__init__()
        check_tiling(tile_size, tile_overlap)
        if mask_fill is not None and not 0 <= mask_fill <= 1:
            raise ValueError(f"`mask_fill` must be a grey level in [0, 1], got {mask_fill}.")
        self.register_modules(unet=unet, scheduler=scheduler)
        self.register_to_config(
            default_num_inference_steps=default_num_inference_steps,
            tile_size=tile_size,
            tile_overlap=tile_overlap,
            mask_fill=mask_fill,
            pad_multiple=pad_multiple,
            independent_tiles=independent_tiles,
            scale=scale or unet.config.get("scale", 1),
            keep_grey=keep_grey,
        )
        self._interrupt = False

    @torch.no_grad()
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
                may return a replacement for `tensors["latents"]`.
            callback_on_step_end_tensor_inputs: which of "latents" (the state) and "pred_original_sample" (μ̂) it gets.
            timesteps: an ascending grid from 0, in place of `num_inference_steps`.
            noise_scale: multiplies σ for this call.
            batch_size: how many consecutive images of one size go through the network together.
            max_pixels: files with more pixels are refused.
            strength: mixes the input (0, bit-identical) with the full result (1).
            mask_from: which part of a mask is filled: "white", "black", "marked" (all but its background), "opaque"
                or "transparent". "auto" goes by how the mask was drawn, and warns where it has two readings.
            mask_grow: also fill what lies within this many pixels of the mask.
            fill_transparent: the image's own transparency is a mask, and the result is opaque.
            tone_filter: for a network with a tone curve, gets each batch's `Tone` and returns the one to use.
        """
        requests = read_requests(image, mask_image, mask_from, mask_grow, fill_transparent, max_pixels)
        photos = [request.photo for request in requests]
        self.check_inputs(photos, None, generator, output_type, batch_size, callback_on_step_end_tensor_inputs)
        check_strength(strength)
        scheduler = self._scheduler_for(sampler=sampler, noise_scale=noise_scale)
        if num_inference_steps is None and timesteps is None:
            num_inference_steps = min(self.config.default_num_inference_steps, len(scheduler))
        if timesteps is not None and len(timesteps) and timesteps[0] != 0:
            raise ValueError(f"`timesteps` must start at 0, where the state is the input image; got {timesteps}.")

        restored, device, marks_holes = [], self._execution_device, hole_level(self.unet) is not None
        for batch in split_batches(requests, batch_size, self.tiling_for):
            scheduler.set_timesteps(num_inference_steps, device, timesteps)
            scheduler.set_begin_index(0)
            if strength == 0:
                restored += photos[batch]
                continue
            estimates = self._sample(
                scheduler,
                *encode(requests[batch], self.unet.config.out_channels, self.config.mask_fill, device, marks_holes),
                generator[batch] if isinstance(generator, list) else generator,
                callback_on_step_end,
                callback_on_step_end_tensor_inputs,
                tone_filter,
            )
            for estimate, request in zip(estimates, requests[batch], strict=True):
                restored.append(decode(estimate, request, strength, as_float=output_type in ("np", "pt")))
        images = to_output(restored, output_type, device)
        self.maybe_free_model_hooks()
        return FoDPipelineOutput(images=images) if return_dict else (images,)

    def _sample(
        self,
        scheduler: FoDScheduler,
        source: torch.Tensor,
        holes: torch.Tensor | None,
        generator: Generators,
        callback: Callback | None,
        callback_inputs: Sequence[str],
        tone_filter: ToneFilter | None,
    ) -> torch.Tensor:
        """Runs the process from x_0 (`source`), and returns the last μ̂."""
        predict = self._predictor(source, holes, len(scheduler.timesteps), tone_filter)
        self._interrupt = False
        state = estimate = source
        for index, timestep in enumerate(self.progress_bar(scheduler.timesteps)):
            del estimate  # For a large photo, each of these tensors is a sizeable share of the peak.
            output = predict(state, timestep)
            if holes is not None:  # Outside the holes, μ is known.
                output = torch.where(holes, output, scheduler.get_training_target(source, source, state))
            state, estimate = scheduler.step(output, timestep, state, generator=generator, return_dict=False)
            del output
            if callback is not None:
                tensors = {"latents": state, "pred_original_sample": estimate}
                changed = callback(self, index, timestep, {name: tensors[name] for name in callback_inputs})
                state = (changed or {}).get("latents", state)
                del tensors, changed
            if self.interrupt:
                break
        return estimate

    def _scheduler_for(self, **overrides: Any) -> FoDScheduler:
        given = {name: value for name, value in overrides.items() if value is not None}
        return self.scheduler.from_config(self.scheduler.config, **given) if given else self.scheduler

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
        check_call(photos, masks, self.unet.config.out_channels, generator, batch_size)

    def __setattr__(self, name: str, value: Any) -> None:
        if name == "scheduler":
            check_scheduler(value)
        elif name == "unet":
            check_network(value)
        super().__setattr__(name, value)

    @property
    def interrupt(self) -> bool:
        """A callback sets `_interrupt` to end the current images' run at the present μ̂."""
        return self._interrupt


register_pipeline(FoDRestorationPipeline)
