"""The pipeline that generates from noise."""

from typing import Any, Union

from diffusers import DDPMPipeline, UNet2DModel

from .diffusion.timeline import check_step_count
from .hub.mixin import HubMixin
from .hub.registration import register_pipeline
from .networks.custom import FoDCustomModel
from .networks.unet import FoDUNet2DModel
from .scheduler import FoDScheduler, Generators
from .utils.options import check_choice


class FoDGenerationPipeline(HubMixin, DDPMPipeline):
    """Samples an unconditional FoD model: the process runs from Gaussian x_0 to an image, in `DDPMPipeline`'s loop.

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
        if unet.config.in_channels != unet.config.out_channels:
            raise ValueError("This network takes a degraded image. Restore with it, in a FoDRestorationPipeline.")
        if not isinstance(scheduler, FoDScheduler):
            raise ValueError(f"FoDGenerationPipeline needs a FoDScheduler, not {type(scheduler).__name__}.")
        super().__init__(unet, scheduler)
        self.register_to_config(default_num_inference_steps=default_num_inference_steps)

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
    ) -> Any:
        """Gives `batch_size` `images`, as "pil" or "np". With a generator for each, each is what it would be alone."""
        if batch_size < 1:
            raise ValueError(f"`batch_size` must be 1 or more, got {batch_size}.")
        check_choice("output_type", output_type, ("pil", "np", "numpy"))
        own = self.scheduler
        steps = (
            min(self.config.default_num_inference_steps, len(own))
            if num_inference_steps is None
            else num_inference_steps
        )
        check_step_count(steps, len(own))
        changes = {
            name: value for name, value in (("sampler", sampler), ("noise_scale", noise_scale)) if value is not None
        }
        self.scheduler = FoDScheduler.from_config(own.config, **changes) if changes else own
        try:
            return super().__call__(batch_size, generator, steps, output_type, return_dict)
        finally:
            self.scheduler = own


register_pipeline(FoDGenerationPipeline)
