"""The pipeline that generates from noise."""

import math
from typing import Any, Union

import torch
from diffusers import DDPMPipeline, ImagePipelineOutput, UNet2DModel
from diffusers.utils.torch_utils import randn_tensor

from .diffusion.settings import PROCESS_KEYS
from .diffusion.tensors import Generators
from .diffusion.timeline import check_step_count
from .hub.mixin import HubMixin
from .hub.registration import register_pipeline
from .networks.calling import takes_source
from .networks.custom import FoDCustomModel
from .networks.unet import FoDUNet2DModel
from .scheduler import FoDScheduler
from .utils.choices import GUIDANCE_SCALE
from .utils.limits import check_choice


class FoDGenerationPipeline(HubMixin, DDPMPipeline):
    """Samples an unconditional FoD model: the process runs from Gaussian x_0 to an image.

    Args:
        unet: takes x_t and the integer t.
        scheduler: the process that `unet` was trained with. Its config holds the default sampler and noise scale.
        default_num_inference_steps: used when a call names no step count.
    """

    scheduler: FoDScheduler

    def __init__(
        self,
        unet: Union[UNet2DModel, FoDUNet2DModel, FoDCustomModel],  # noqa: UP007
        scheduler: FoDScheduler,
        default_num_inference_steps: int = 20,
    ) -> None:
        if not isinstance(scheduler, FoDScheduler):
            raise ValueError(f"FoDGenerationPipeline needs a FoDScheduler, not {type(scheduler).__name__}.")
        if takes_source(unet, scheduler.settings.learns_variance):
            raise ValueError("This network takes a degraded image. Restore with it, in a FoDRestorationPipeline.")
        super().__init__(unet, scheduler)
        self.register_to_config(default_num_inference_steps=default_num_inference_steps)

    @torch.no_grad()
    def __call__(
        self,
        batch_size: int = 1,
        generator: Generators = None,
        num_inference_steps: int | None = None,
        output_type: str = "pil",
        return_dict: bool = True,
        *,
        sampler: str | None = None,
        noise_scale: float | None = None,
        guide: DDPMPipeline | None = None,
        guidance_scale: float | None = None,
    ) -> Any:
        """Gives `batch_size` `images`, as "pil" or "np". With a generator for each, each is what it would be alone.

        A `guide` is a weaker model of the same pictures. Each prediction then lies `guidance_scale` times as far from
        the guide's as it did, and so further from the faults that both have (autoguidance; Karras et al., 2024).
        """
        if batch_size < 1:
            raise ValueError(f"`batch_size` must be 1 or more, got {batch_size}.")
        check_choice("output_type", output_type, ("pil", "np", "numpy"))
        self._check_guidance(guide, guidance_scale)
        strength = GUIDANCE_SCALE if guidance_scale is None else guidance_scale
        scheduler = self._started_scheduler(num_inference_steps, sampler=sampler, noise_scale=noise_scale)

        state = self._noise(batch_size, generator)
        for time in self.progress_bar(scheduler.timesteps):
            prediction = self.unet(state, time).sample
            if guide is not None:
                weaker = guide.unet(state.to(guide.device, guide.unet.dtype), time).sample
                prediction = torch.lerp(weaker.to(prediction), prediction, strength)
            state = scheduler.step(prediction, time, state, generator).prev_sample
        self.maybe_free_model_hooks()

        pixels = (state / 2 + 0.5).clamp(0, 1).permute(0, 2, 3, 1).float().numpy(force=True)
        images = self.numpy_to_pil(pixels) if output_type == "pil" else pixels
        return ImagePipelineOutput(images) if return_dict else (images,)

    def _started_scheduler(self, steps: int | None, **settings: Any) -> FoDScheduler:
        """The pipeline's own, or a copy if a call changes its `settings`."""
        changes = {name: value for name, value in settings.items() if value is not None}
        scheduler = FoDScheduler.from_config(self.scheduler.config, **changes) if changes else self.scheduler
        steps = min(self.config.default_num_inference_steps, len(scheduler)) if steps is None else steps
        check_step_count(steps, len(scheduler))
        scheduler.set_timesteps(steps)
        return scheduler

    def _noise(self, count: int, generator: Generators) -> torch.Tensor:
        size, device = self.unet.config.sample_size, self._execution_device
        shape = count, self.unet.config.in_channels, *((size, size) if isinstance(size, int) else size)
        drawn_on = None if device.type == "mps" else device  # A Mac's own noise does not follow its seed.
        return randn_tensor(shape, generator, drawn_on, self.unet.dtype).to(device)

    def _check_guidance(self, guide: DDPMPipeline | None, scale: float | None) -> None:
        if guide is None:
            if scale is not None:
                raise ValueError("A guidance scale needs a guide: a weaker model of the same pictures.")
            return
        if scale is not None and not 0 <= scale < math.inf:
            raise ValueError(f"`guidance_scale` must be 0 or more, got {scale}.")
        if not isinstance(guide, DDPMPipeline):
            raise ValueError(f"`guide` must be a loaded FoDGenerationPipeline, not a {type(guide).__name__}.")
        for part, names in (("unet", ("in_channels",)), ("scheduler", PROCESS_KEYS)):
            for name in names:
                ours, theirs = (getattr(pipeline, part).config.get(name) for pipeline in (self, guide))
                if ours != theirs:
                    raise ValueError(f"The guide's `{name}` is {theirs} and the model's {ours}. Train both alike.")


register_pipeline(FoDGenerationPipeline)
