"""The restoration pipeline."""

import math
import warnings
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import torch
from diffusers import DiffusionPipeline, DiTTransformer2DModel, UNet2DModel
from diffusers.utils import BaseOutput

from .hub import HubMixin
from .hub.registration import register_pipeline
from .images.inputs import OUTPUT_TYPES, ImageInput, from_model_range, to_holes, to_model_range, to_output, to_photos
from .images.photo import Photo, Pixels, from_unit, to_unit, with_channels
from .inference import FastNetwork, FeatureReuse
from .inference.tiling import AUTO_TILING_PIXELS, TiledPredictor, Tiling, check_tiling
from .networks.calling import Network, fixed_size, is_local, predict, size_multiple
from .scheduler import FoDScheduler, Generators
from .utils.options import JPEG_BLOCK, MAX_PIXELS, check_choice

Callback = Callable[["FoDRestorationPipeline", int, torch.Tensor, dict[str, torch.Tensor]], dict[str, Any] | None]


@dataclass
class FoDPipelineOutput(BaseOutput):
    """
    Attributes:
        images: one for each input, of its size and channels, in the requested `output_type`.
    """

    images: Any


class FoDRestorationPipeline(HubMixin, DiffusionPipeline):
    """Restores images with forward-only diffusion.

    Args:
        unet: takes `cat([x_t, x_0])` in [−1, 1] and the integer t. Grey (2 channels in, 1 out) or RGB (6 in, 3 out).
        scheduler: the process that `unet` was trained with. Its config holds the default sampler and noise scale.
        default_num_inference_steps: used when a call names no step count.
        tile_size: the longest side of a tile.
        tile_overlap: the width of the band in which tiles are blended.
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
        unet: UNet2DModel | DiTTransformer2DModel,
        scheduler: FoDScheduler,
        default_num_inference_steps: int = 10,
        tile_size: int = 512,
        tile_overlap: int = 64,
        mask_fill: float | None = None,
        pad_multiple: int | None = None,
        independent_tiles: bool = False,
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
        )
        self._tile_above_pixels: float = 0 if independent_tiles else AUTO_TILING_PIXELS
        self._fast: FastNetwork | None = None
        self._feature_reuse: tuple[int, int] | None = None
        self._interrupt = False

    def __setattr__(self, name: str, value: Any) -> None:
        if name == "scheduler":
            _check_scheduler(value)
        elif name == "unet":
            _check_network(value)
        super().__setattr__(name, value)

    def enable_tiling(self, tile_size: int | None = None, tile_overlap: int | None = None) -> None:
        """Tiles every image larger than a tile. Most models otherwise tile only images over a megapixel."""
        size = self.config.tile_size if tile_size is None else tile_size
        overlap = min(self.config.tile_overlap, size // 2) if tile_overlap is None else tile_overlap
        check_tiling(size, overlap)
        self.register_to_config(tile_size=size, tile_overlap=overlap)
        self._tile_above_pixels = 0

    def disable_tiling(self) -> None:
        """Runs a UNet on whole images, whatever their size."""
        self._tile_above_pixels = float("inf")

    def enable_fast_inference(self, *, dtype: torch.dtype | None = None, compile: bool = False) -> None:
        """Runs a rewritten, channels-last copy of `unet`, which itself stays as it is.

        Args:
            dtype: by default half precision where the device has it in hardware, and float32 elsewhere.
            compile: also use `torch.compile`, for images that are not tiled. Meant for GPUs.
        """
        self._fast = FastNetwork(dtype, compile)

    def disable_fast_inference(self) -> None:
        self._fast = None

    def enable_feature_reuse(self, interval: int | None = None, depth: int | None = None) -> None:
        """Approximates: runs the whole UNet every `interval` steps, and between them only its outermost layers.

        `depth` is the number of skip connections that those layers span. The defaults are 5 and 1, or 3 and 2 for a
        network that predicts the residual, which goes stale as the state moves. Tiled images are run in full.
        """
        defaults = (3, 2) if self.scheduler.config.prediction_type == "residual" else (5, 1)
        interval, depth = defaults[0] if interval is None else interval, defaults[1] if depth is None else depth
        FeatureReuse.check(self.unet, interval, depth)
        self._feature_reuse = interval, depth

    def disable_feature_reuse(self) -> None:
        self._feature_reuse = None

    @property
    def interrupt(self) -> bool:
        """A callback sets `_interrupt` to end the current images' run at the present μ̂."""
        return self._interrupt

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
    ) -> Any:
        """Restores `image`. The result is the last estimate μ̂.

        Args:
            image: a PIL image, path, `Photo`, (H, W, C) array or (C, H, W) tensor; a batch or a list of any sizes.
                Samples are uint8, uint16, or floats in [0, 1]. Grey stays grey, and alpha is left untouched.
            mask_image: one mask for all images or one each. White is filled; the rest comes back bit-identical.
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
        """
        photos = to_photos(image, "image", max_pixels)
        masks = None if mask_image is None else to_photos(mask_image, "mask_image", max_pixels)
        if masks and len(masks) == 1:
            masks *= len(photos)
        self.check_inputs(photos, masks, generator, output_type, batch_size, callback_on_step_end_tensor_inputs)
        overrides: dict[str, Any] = {"sampler": sampler, "noise_scale": noise_scale}
        overrides = {name: value for name, value in overrides.items() if value is not None}
        scheduler = self.scheduler.from_config(self.scheduler.config, **overrides) if overrides else self.scheduler
        if num_inference_steps is None and timesteps is None:
            num_inference_steps = min(self.config.default_num_inference_steps, len(scheduler))
        if timesteps is not None and len(timesteps) and timesteps[0] != 0:
            raise ValueError(f"`timesteps` must start at 0, where the state is the input image; got {timesteps}.")

        restored = []
        for batch in self._batches(photos, batch_size):
            holes = [to_holes(mask) for mask in masks[batch]] if masks else None
            scheduler.set_timesteps(num_inference_steps, self._execution_device, timesteps)
            scheduler.set_begin_index(0)
            estimates = self._sample(
                scheduler,
                *self._encode(photos[batch], holes),
                generator[batch] if isinstance(generator, list) else generator,
                callback_on_step_end,
                callback_on_step_end_tensor_inputs,
            )
            for index, (photo, estimate) in enumerate(zip(photos[batch], estimates, strict=True)):
                base = photo.astype(np.float32) if output_type in ("np", "pt") else photo
                restored.append(self._decode(estimate, base, holes[index] if holes else None))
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
        for name, given in (("generator", generator), ("mask_image", masks)):
            if isinstance(given, list) and len(given) != len(photos):
                raise ValueError(f"Got a list of {len(given)} for `{name}` and {len(photos)} images.")
        for index, photo in enumerate(photos):
            if photo.pixels.shape[2] > self.unet.config.out_channels:
                raise ValueError("`image` has 3 colour channels, but this model takes 1. Convert it to grey first.")
            if masks and masks[index].size != photo.size:
                sizes = ("{}×{}".format(*item.size) for item in (masks[index], photo))
                raise ValueError("`mask_image` is {} but its image is {}.".format(*sizes))

    def tiling_for(self, width: int, height: int) -> Tiling | None:
        """How an image of this size is tiled, or None if it is run whole."""
        multiple = self.config.pad_multiple or size_multiple(self.unet)
        if side := fixed_size(self.unet):
            return Tiling(side, min(self.config.tile_overlap, side // 4), multiple)
        if width * height <= self._tile_above_pixels or max(width, height) <= self.config.tile_size:
            return None
        if self.config.independent_tiles:
            multiple = math.lcm(multiple, JPEG_BLOCK)  # A network can tell the grid's phase from a tile's edges.
        return Tiling(self.config.tile_size, self.config.tile_overlap, multiple, self.config.independent_tiles)

    def _batches(self, photos: list[Photo], batch_size: int) -> Iterator[slice]:
        start = 0
        for end in range(1, len(photos) + 1):
            size = photos[start].size
            if end == len(photos) or end - start == batch_size or photos[end].size != size or self.tiling_for(*size):
                yield slice(start, end)
                start = end

    def _encode(self, photos: list[Photo], holes: list[Pixels] | None) -> tuple[torch.Tensor, torch.Tensor | None]:
        channels, device = self.unet.config.out_channels, self._execution_device
        source = torch.stack([to_model_range(with_channels(to_unit(photo.pixels), channels)) for photo in photos])
        if holes is None:
            return source.to(device), None
        mask = torch.from_numpy(np.stack(holes)).permute(0, 3, 1, 2)
        if not mask.flatten(1).any(1).all():
            warnings.warn("`mask_image` has no white, so its image comes back unchanged.", stacklevel=4)
        if self.config.mask_fill is not None:
            source.masked_fill_(mask, 2 * self.config.mask_fill - 1)
        return source.to(device), mask.to(device)

    def _sample(
        self,
        scheduler: FoDScheduler,
        source: torch.Tensor,
        holes: torch.Tensor | None,
        generator: Generators,
        callback: Callback | None,
        callback_inputs: Sequence[str],
    ) -> torch.Tensor:
        tiling = self.tiling_for(source.shape[3], source.shape[2])
        is_patched = bool(tiling or self._feature_reuse)
        network = self._fast.of(self.unet, allow_compiled=not is_patched) if self._fast else self.unet
        tiled = TiledPredictor(network, tiling, source, holes) if tiling else None
        if self._feature_reuse and not tiled:
            network = FeatureReuse(network, *self._feature_reuse, len(scheduler.timesteps))
        self._interrupt = False
        state = estimate = source
        for index, timestep in enumerate(self.progress_bar(scheduler.timesteps)):
            del estimate  # Frees the previous one, which for a large photo is a sizeable share of the peak.
            predict_now = partial(self._predict, network, timestep)
            output = tiled(predict_now, state, source) if tiled else predict_now(state, source)
            if holes is not None:
                output = torch.where(holes, output, scheduler.get_training_target(source, source, state))
            state, estimate = scheduler.step(output, timestep, state, generator=generator, return_dict=False)
            if callback is not None:
                tensors = {"latents": state, "pred_original_sample": estimate}
                changed = callback(self, index, timestep, {name: tensors[name] for name in callback_inputs})
                state = (changed or {}).get("latents", state)
            if self.interrupt:
                break
        return estimate

    def _predict(
        self, network: Network, timestep: torch.Tensor, state: torch.Tensor, source: torch.Tensor
    ) -> torch.Tensor:
        inputs = torch.cat([state, source], dim=1).to(state.dtype if is_local(network) else network.dtype)
        return predict(network, inputs, timestep, self.config.pad_multiple).to(
            state.dtype, memory_format=torch.contiguous_format
        )

    def _decode(self, estimate: torch.Tensor, photo: Photo, holes: Pixels | None) -> Photo:
        if not estimate.sum().isfinite():
            raise FloatingPointError(
                "The result is not finite (NaN or infinity): the weights are damaged, or half precision "
                "overflowed. Try float32 without fast inference (--no-fast)."
            )
        pixels = from_unit(with_channels(from_model_range(estimate), photo.pixels.shape[2]), photo.pixels.dtype)
        if to_unit(pixels.max(keepdims=True)) < 1 / 255 <= to_unit(photo.pixels.max(keepdims=True)):
            warnings.warn(
                "The result is entirely black. Do the weights and the scheduler's `prediction_type` belong together?",
                stacklevel=4,
            )
        return replace(photo, pixels=pixels if holes is None else np.where(holes, pixels, photo.pixels))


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


def _check_network(network: Any) -> None:
    channels = network.config.in_channels, network.config.out_channels
    if channels not in ((6, 3), (2, 1)):
        raise ValueError(
            "`unet` takes the state and the degraded image, so it needs in_channels=6 and out_channels=3 (RGB), or "
            f"2 and 1 (grey); it has {channels[0]} and {channels[1]}. Sample an unconditional model with DDPMPipeline."
        )


register_pipeline(FoDRestorationPipeline)
