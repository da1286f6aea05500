"""A network and a scheduler as one thing that restores photos."""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np
import torch

from ..diffusion.steps import FoDSteps
from ..diffusion.tensors import Generators
from ..images.inputs import ImageLike, to_photos
from ..images.measured import Reader, check_range
from ..images.photo import Photo, Pixels
from ..images.resampling import Size
from ..inference.fast_network import FastNetwork
from ..inference.feature_reuse import FeatureReuse
from ..networks.calling import (
    fixed_size,
    has_finder,
    image_channels,
    patch_side,
    settling_rate,
    size_multiple,
    whole_photo_tone,
)
from ..utils.options import (
    JPEG_BLOCK,
    REPAIRING_MODEL,
    USUAL_SENSITIVITY,
    check_exposure,
    check_share,
    check_strength,
)
from .damage import find_damage
from .loop import OnStep, sample
from .predictor import Predictor, ToneFilter
from .repair import Repair
from .requests import Request, split_batches
from .results import Canvas, composite, working_dtype
from .source import Source
from .tiles import AUTO_TILING_PIXELS, ExactTiling, Tiling, check_tiling

CALLBACK_TENSORS = ("latents", "pred_original_sample")


class Restorer:
    """All that `FoDRestorationPipeline` does with a photo. `LocalModel` does the same without diffusers."""

    unet: Any
    scheduler: Any
    config: Any
    register_to_config: Any
    progress_bar: Any
    _execution_device: Any
    _interrupt = False
    _tile_above_pixels: float | None = None
    _fast: FastNetwork | None = None
    _feature_reuse: tuple[int, int] | None = None

    @torch.no_grad()
    def restore(
        self,
        requests: list[Request],
        *,
        strength: float = 1.0,
        exposure: float = 0.0,
        sensitivity: float | None = None,
        as_float: bool = False,
        **sampling: Any,
    ) -> list[Photo]:
        """The results have their input's depth, unless `as_float`. The pipeline's call describes the rest."""
        check_strength(strength)
        check_exposure(exposure)
        if sensitivity is not None:
            self._check_finder(sensitivity)
        channels = image_channels(self.unet, self.config.scale)
        for count in {request.photo.pixels.shape[2] for request in requests} - {channels}:
            if (count, channels) == (3, 1):
                raise ValueError("`image` has 3 colour channels, but this model takes 1. Convert it to grey first.")
            if (count, channels) != (1, 3):
                raise ValueError(f"`image` has {count} channel(s), but this model takes {channels}.")
        final = [np.dtype(np.float32) if as_float else request.photo.pixels.dtype for request in requests]
        working = final if strength == 1 and not exposure else [working_dtype(request) for request in requests]
        if strength == 0:
            # Bad settings are refused all the same.
            scheduler = self._scheduler_for(**{name: sampling.get(name) for name in ("sampler", "noise_scale")})
            self._start_run(scheduler, sampling.get("num_inference_steps"), sampling.get("timesteps"))
            estimates: Iterable[Pixels | None] = [None] * len(requests)
        elif has_finder(self.unet):
            repairs = [
                Repair(item, self.find_damage(item.photo, sensitivity) if item.holes is None else item.holes)
                for item in requests
            ]
            fills = self._estimates([repair.request for repair in repairs], working, **sampling)
            estimates = map(Repair.finished, repairs, fills, working)
        else:
            estimates = self._estimates(requests, working, **sampling)
        return [
            composite(request, estimate, strength, dtype, exposure)
            for request, estimate, dtype in zip(requests, estimates, final, strict=True)
        ]

    @torch.no_grad()
    def find_damage(self, image: ImageLike, sensitivity: float | None = None) -> Pixels:
        """(H, W, 1) booleans: what a model with a finder fills if it is given no mask.

        `sensitivity` goes from 0, which finds the least, to 1. The default is 0.5.
        """
        sensitivity = USUAL_SENSITIVITY if sensitivity is None else sensitivity
        self._check_finder(sensitivity)
        (photo,) = to_photos(image)
        return find_damage(self.network(), photo, sensitivity, self._execution_device)

    def network(self) -> Any:
        """`unet`, or its fast copy."""
        return self._fast.of(self.unet, allow_compiled=False) if self._fast else self.unet

    def _check_finder(self, sensitivity: float) -> None:
        check_share("sensitivity", sensitivity)
        if not has_finder(self.unet):
            raise ValueError(
                f"This model does not look for damage, so it has no `sensitivity`; {REPAIRING_MODEL} does."
            )

    def _estimates(
        self,
        requests: list[Request],
        dtypes: list[np.dtype],
        num_inference_steps: int | None = None,
        timesteps: Sequence[int] | None = None,
        sampler: str | None = None,
        noise_scale: float | None = None,
        generator: Generators = None,
        batch_size: int = 1,
        callback_on_step_end: Callable[..., Any] | None = None,
        callback_on_step_end_tensor_inputs: Sequence[str] = CALLBACK_TENSORS,
        tone_filter: ToneFilter | None = None,
    ) -> Iterator[Pixels]:
        """Each request's last μ̂, at the size that it asks for."""
        channels, scale = image_channels(self.unet, self.config.scale), self.config.scale
        scheduler = self._scheduler_for(sampler=sampler, noise_scale=noise_scale)
        on_step = callback_on_step_end and partial(
            self._call_back, callback_on_step_end, callback_on_step_end_tensor_inputs
        )
        for batch in split_batches(requests, batch_size, self._goes_alone):
            self._start_run(scheduler, num_inference_steps, timesteps)
            source = Source(requests[batch], channels, scale, self.config.mask_fill, self._execution_device)
            canvases = [
                Canvas(request, source.height, dtype, self.config.keep_grey and source.is_grey(index))
                for index, (request, dtype) in enumerate(zip(requests[batch], dtypes[batch], strict=True))
            ]
            own_generator = generator[batch] if isinstance(generator, list) else generator
            for estimates in self._sample(scheduler, source, own_generator, on_step, tone_filter):
                for canvas, estimate in zip(canvases, estimates, strict=True):
                    canvas.add(estimate)
            yield from (canvas.pixels for canvas in canvases)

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
        network that predicts the residual, which goes stale as the state moves. Tiled images are run in full,
        and so is an offloaded network, or one with a refiner, whose steps share no features.
        """
        defaults = (3, 2) if self.scheduler.config.prediction_type == "residual" else (5, 1)
        interval, depth = defaults[0] if interval is None else interval, defaults[1] if depth is None else depth
        FeatureReuse.check(self.unet, interval, depth)
        self._feature_reuse = interval, depth

    def disable_feature_reuse(self) -> None:
        self._feature_reuse = None

    def tiling_for(self, width: int, height: int) -> Tiling | None:
        """How an image of this size is tiled, in its enlarged pixels, or None if it is run whole."""
        scale = self.config.scale
        width, height, patch = width * scale, height * scale, patch_side(self.unet, scale)
        multiple = patch * (self.config.pad_multiple or size_multiple(self.unet))
        if side := fixed_size(self.unet):
            return Tiling(patch * side, min(self.config.tile_overlap, patch * side // 4), multiple)
        unasked = 0 if self.config.independent_tiles else AUTO_TILING_PIXELS
        limit = unasked if self._tile_above_pixels is None else self._tile_above_pixels
        if width * height <= limit or max(width, height) <= self.config.tile_size:
            return None
        if margin := getattr(self.unet, "margin", None):
            return ExactTiling(self.config.tile_size, margin, size_multiple(self.unet))
        if self.config.independent_tiles:
            multiple = math.lcm(multiple, JPEG_BLOCK)  # A network can tell the grid's phase from a tile's edges.
        return Tiling(self.config.tile_size, self.config.tile_overlap, multiple, self.config.independent_tiles)

    @property
    def measuring(self) -> Reader | None:
        """How its inputs are read, if it is a model for measured data."""
        if not self.config.data_range:
            return None
        return Reader(
            data_range=check_range(self.config.data_range), channels=image_channels(self.unet, self.config.scale)
        )

    def switches(self) -> str:
        """What decides a result beside the weights and the configs."""
        return (
            f"{self._execution_device} {self.unet.dtype} {self._fast} {self._feature_reuse} {self._tile_above_pixels}"
        )

    @property
    def interrupt(self) -> bool:
        """A callback sets `_interrupt` to end the current images' run at the present μ̂."""
        return self._interrupt

    def _call_back(
        self, callback: Callable[..., Any], names: Sequence[str], index: int, time: torch.Tensor, *tensors: torch.Tensor
    ) -> torch.Tensor | None:
        changed = callback(self, index, time, {name: tensors[CALLBACK_TENSORS.index(name)] for name in names})
        return None if self.interrupt else (changed or {}).get("latents", tensors[0])

    def _goes_alone(self, size: Size) -> bool:
        return math.prod(size) * self.config.scale**2 > AUTO_TILING_PIXELS or self.tiling_for(*size) is not None

    def _scheduler_for(self, **overrides: Any) -> FoDSteps:
        given = {name: value for name, value in overrides.items() if value is not None}
        return self.scheduler.from_config(self.scheduler.config, **given) if given else self.scheduler

    def _start_run(self, scheduler: FoDSteps, steps: int | None, timesteps: Sequence[int] | None) -> None:
        if steps is None and timesteps is None:
            steps = min(self.config.default_num_inference_steps, len(scheduler))
        if timesteps is not None and len(timesteps) and timesteps[0] != 0:
            raise ValueError(f"`timesteps` must start at 0, where the state is the input image; got {timesteps}.")
        scheduler.set_timesteps(steps, self._execution_device, timesteps)
        scheduler.set_begin_index(0)
        self._interrupt = False
        if (rate := settling_rate(self.unet)) and not scheduler.process.settles_at(rate, scheduler.timesteps.tolist()):
            raise ValueError(
                "This network's refiner reads the first estimate from the state, so it needs the `theta_schedule` "
                "('const'), `num_train_timesteps` and `terminal_decay` that it was trained with. Keep those, or take "
                "one step."
            )

    def _sample(
        self,
        scheduler: FoDSteps,
        source: Source,
        generator: Generators,
        on_step: OnStep | None,
        tone_filter: ToneFilter | None,
    ) -> Iterator[torch.Tensor]:
        tiling = self.tiling_for(source.width // self.config.scale, source.height // self.config.scale)
        network = self.network()
        tone = whole_photo_tone(network, source.thumbnail)
        if tone and tone_filter:
            tone = tone_filter(tone)
        if self._feature_reuse and not tiling and FeatureReuse.can_serve(network):
            network = FeatureReuse(network, *self._feature_reuse, len(scheduler.timesteps))
        elif self._fast and not tiling:
            network = self._fast.of(self.unet)
        predict = Predictor(network, source, tiling, tone, self.config.pad_multiple)
        return sample(scheduler, predict, source, generator, on_step, self.progress_bar)
