"""The restoration pipeline."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields, replace
from itertools import zip_longest
from typing import Any, Optional, Union

import numpy as np
import torch
from diffusers import DiffusionPipeline, DiTTransformer2DModel, UNet2DModel
from diffusers.utils import BaseOutput

from .diffusion.prediction import keep_unmasked
from .diffusion.tensors import Generators
from .engine.bands import sample_in_bands
from .engine.batch import BATCH_IN_CALLBACK, Batch, Estimates, batches
from .engine.model import Model, PipelineSettings, check_options
from .engine.options import CALLBACK_TENSORS, Options, ToneFilter
from .engine.outline import with_enlarged_alpha
from .engine.prints.finding import find_damage
from .engine.requests import read_requests
from .engine.results import composite
from .engine.speed import SpeedMixin
from .hub.mixin import HubMixin
from .hub.registration import register_pipeline
from .hub.single_file import parts_from_file
from .images.inputs import OUTPUT_TYPES, ImageInput, ImageLike, to_output, to_photos, uncertainty_output
from .images.measured import check_range
from .images.photo import Pixels
from .networks.calling import network_lock
from .networks.community import CommunityModel
from .networks.custom import FoDCustomModel
from .networks.unet import FoDUNet2DModel
from .scheduler import FoDScheduler
from .utils.choices import USUAL_SENSITIVITY
from .utils.limits import check_choice
from .utils.paths import PathLike

Callback = Callable[["FoDRestorationPipeline", int, torch.Tensor, dict[str, torch.Tensor]], dict[str, Any] | None]


@dataclass
class FoDPipelineOutput(BaseOutput):
    """The output of `FoDRestorationPipeline`.

    Attributes:
        images: one for each input, with its channels, in the requested `output_type`.
        uncertainty: if asked for, each value's expected error as float32, in the shape and units of `images`.
    """

    images: Any
    uncertainty: Any = None


class FoDRestorationPipeline(SpeedMixin, HubMixin, DiffusionPipeline):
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
        scale: the factor by which the model enlarges; by default the network's own, or 1. A stock `unet` then takes
            each patch of that side as channels, if it has that many.
        keep_grey: an image whose red, green and blue are equal stays neutral. A model that colours would not want it.
        data_range: for measured data, the values that the network sees as −1 and 1: one pair, or one for each channel.
            Images then go in and come out in their own units, and are not clipped. With "image", the model is a
            denoiser that takes any channels one by one, each scaled by its own range, and keeps their means.
        default_detail: used when a call names no `detail`.
        noisy_targets: it was trained on second noisy shots, so its variance includes their noise and is not given out.
    """

    model_cpu_offload_seq = "unet"
    _callback_tensor_inputs = CALLBACK_TENSORS
    _num_timesteps = 0
    unet: Any
    scheduler: FoDScheduler

    def __init__(
        self,
        # diffusers 0.35 cannot read `A | B` here, and `from_pipe` takes no subclass for its base.
        unet: Union[UNet2DModel, FoDUNet2DModel, DiTTransformer2DModel, FoDCustomModel, CommunityModel],  # noqa: UP007
        scheduler: FoDScheduler,
        default_num_inference_steps: int = PipelineSettings.default_num_inference_steps,
        tile_size: int = PipelineSettings.tile_size,
        tile_overlap: int = PipelineSettings.tile_overlap,
        mask_fill: Optional[float] = None,  # noqa: UP045
        pad_multiple: Optional[int] = None,  # noqa: UP045
        independent_tiles: bool = PipelineSettings.independent_tiles,
        scale: Optional[int] = None,  # noqa: UP045
        keep_grey: bool = PipelineSettings.keep_grey,
        data_range: Optional[Union[list, str]] = None,  # noqa: UP007, UP045
        default_detail: float = PipelineSettings.default_detail,
        noisy_targets: bool = PipelineSettings.noisy_targets,
    ) -> None:
        super().__init__()
        scale = getattr(unet, "config", {}).get("scale", 1) if scale is None else scale
        data_range = None if data_range is None else np.asarray(check_range(data_range)).tolist()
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
            default_detail=default_detail,
            noisy_targets=noisy_targets,
        )
        Model(unet, scheduler, PipelineSettings.of(self.config), torch.device("cpu"), "")  # Checks that they all fit.

    @classmethod
    def from_single_file(cls, pretrained_model_link_or_path: PathLike, **options: Any) -> "FoDRestorationPipeline":
        """Builds a pipeline of one step around any network that spandrel knows: a local file, or one on the Hub.

        It needs the `community` extra. `options` are `dtype` and those of a download, such as `token` and `revision`.
        """
        pipeline = cls(**parts_from_file(pretrained_model_link_or_path, options))
        pipeline.register_to_config(_name_or_path=str(pretrained_model_link_or_path))
        dtype = options.get("dtype") or options.get("torch_dtype")
        return pipeline.to(dtype) if dtype else pipeline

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
        max_pixels: int = Options.max_pixels,
        strength: float = Options.strength,
        mask_from: str = "auto",
        mask_grow: int = Options.mask_grow,
        fill_transparent: bool = Options.fill_transparent,
        tone_filter: ToneFilter | None = None,
        scale: float | None = None,
        width: int | None = None,
        height: int | None = None,
        num_samples: int = 1,
        exposure: float = Options.exposure,
        sensitivity: float | None = None,
        detail: float | None = None,
        return_uncertainty: bool = Options.return_uncertainty,
        num_images_per_prompt: int | None = None,
        axes: str | None = None,
    ) -> Any:
        """Restores `image`.

        Args:
            image: a PIL image, path, `Photo`, (H, W, C) array or (C, H, W) tensor; a batch or a list of any sizes.
                Values are uint8, uint16, or floats in [0, 1]. Grey stays grey, and alpha is left untouched.
            mask_image: one mask for all images or one each. What it marks is filled; the rest comes back bit-identical.
            num_inference_steps: evaluations of the network, from 1 to T.
            sampler: "em", "mc" or "nmc", for this call.
            generator: one for the call, or one for each image, which then gets the result that it gets alone.
            output_type: "pil"; "np" (N, H, W, C) or "pt" (N, C, H, W), float32 in [0, 1] and a list where shapes
                differ; or "photo", which keeps 16-bit colour.
            return_dict: return a `FoDPipelineOutput` rather than a tuple.
            callback_on_step_end: called as `(pipe, index, timestep, tensors)` after every step of every batch. It
                may return new "latents", or a new "pred_original_sample" for the step to move towards. A large photo's
                state must then be held whole.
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
            num_samples, num_images_per_prompt: results for each image, one after another, each with noise of its own.
            exposure: makes the result lighter, or below 0 darker, by this many stops.
            sensitivity: for a model that finds damage itself, from 0 (the least) to 1. The default is 0.5.
            detail: mixes the first step's faithful estimate (0) with the last step's textured one (1). A model with a
                refiner that is given no `detail` or steps takes as much as would be visible in each photo.
            return_uncertainty: for a model with a learned variance, add the result's `uncertainty`.
            axes: those of an array, a tensor or a file, such as "ZYX" or "TCYX". There is then a result for each plane.
        """
        arguments, count = locals(), num_samples if num_images_per_prompt is None else num_images_per_prompt
        options = Options(**{item.name: arguments[item.name] for item in fields(Options) if item.name in arguments})
        self.check_inputs(output_type, count)
        model = self.as_model()
        check_options([model], options)

        requests = read_requests(model, image, mask_image, mask_from, axes, options)
        if output_type in ("np", "pt"):
            requests = [replace(request, dtype=np.dtype(np.float32)) for request in requests]
        requests = [request for request in requests for _ in range(count)]

        decoded = []
        for batch in batches(model, requests, options):
            self._num_timesteps = len(batch.timesteps)
            decoded += batch.decode(sample_in_bands(batch) if batch.is_large else [self._sample(batch)])
        results = [
            composite(request, item and with_enlarged_alpha(model, request, item), options)
            for request, item in zip_longest(requests, decoded)
        ]
        with network_lock(self.unet):
            self.maybe_free_model_hooks()

        photos, deviations = [result.photo for result in results], [result.uncertainty for result in results]
        images = to_output(photos, output_type, model.device)
        uncertainty = uncertainty_output(deviations, photos, output_type, model.device) if return_uncertainty else None
        output = FoDPipelineOutput(images, uncertainty)
        return output if return_dict else output.to_tuple()

    def _sample(self, batch: Batch) -> Estimates:
        """Runs the sampling loop: from x_0, estimate μ and move the state towards it, again and again."""
        scheduler, (x_0, holes) = batch.scheduler, batch.source.rows()
        x_t = x_0
        for index, t in enumerate(self.progress_bar(scheduler.timesteps)):
            output = batch.unet(scheduler.scale_model_input(x_t, t), x_0, t, holes)
            output = keep_unmasked(scheduler.settings, output, x_t, x_0, int(t), holes)
            noise = batch.noise(index, x_t)
            stepped = scheduler.step(output, t, x_t, batch.generator, noise, return_dict=False)
            x_t, estimate = batch.after_callback(index, (output, x_t, x_0, noise), *stepped)
            if index == 0:
                first = batch.first_step_outputs(estimate, output)
            if batch.is_interrupted:
                break
        return Estimates(first, estimate)

    def check_inputs(self, output_type: str, num_samples: int) -> None:
        """Checks the arguments that `Options` does not."""
        check_choice("output_type", output_type, OUTPUT_TYPES)
        if not (isinstance(num_samples, int) and num_samples > 0):
            raise ValueError(
                f"`num_samples` (`num_images_per_prompt`) must be a whole number, 1 or more; got {num_samples!r}."
            )

    def find_damage(self, image: ImageLike, sensitivity: float | None = None) -> Pixels:
        """Returns (H, W, 1) booleans: what a model with a finder fills if it is given no mask.

        `sensitivity` is the call's.
        """
        model, (photo,) = self.as_model(), to_photos(image)
        check_options([model], Options(sensitivity=USUAL_SENSITIVITY if sensitivity is None else sensitivity))
        return find_damage(model, photo, sensitivity).holes

    def as_model(self) -> Model:
        """Returns this pipeline's parts and settings as they are now, for the engine."""
        name = str(self.config.get("_name_or_path", "unsaved pipeline"))
        with network_lock(self.unet):
            parts = self.unet, self.scheduler, PipelineSettings.of(self.config), self._execution_device
        return Model(*parts, name, self._speed, self.progress_bar, self)

    @property
    def interrupt(self) -> bool:
        """A callback sets `_interrupt` to end its own batch's run at the present μ̂."""
        return bool((batch := BATCH_IN_CALLBACK.get()) and batch.is_interrupted)

    @interrupt.setter
    def interrupt(self, value: bool) -> None:
        if batch := BATCH_IN_CALLBACK.get():
            batch.is_interrupted = value
        elif value:
            raise ValueError("A pipeline may serve several calls at once, so set `_interrupt` in that call's callback.")

    _interrupt = interrupt

    @property
    def num_timesteps(self) -> int:
        """The number of steps of the run whose callback asks, or else of the latest run."""
        return len(batch.timesteps) if (batch := BATCH_IN_CALLBACK.get()) else self._num_timesteps

    def __setattr__(self, name: str, value: Any) -> None:
        if name == "scheduler":
            _check_scheduler(value)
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


register_pipeline(FoDRestorationPipeline, is_image_to_image=True)
