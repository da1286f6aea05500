"""The pipeline that generates from noise."""

import math
from collections.abc import Sequence
from numbers import Integral
from typing import Any, Optional, Union

import torch
from diffusers import DDPMPipeline, ImagePipelineOutput, UNet2DModel
from diffusers.utils.torch_utils import randn_tensor

from .diffusion.settings import PROCESS_KEYS
from .diffusion.tensors import Generators
from .diffusion.timeline import even_grid
from .hub.mixin import HubMixin
from .hub.registration import register_pipeline
from .networks.calling import class_count, network_lock, takes_source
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
        class_names: for a network with `num_class_embeds`, those of all its labels but the last, which is no class.
    """

    scheduler: FoDScheduler

    def __init__(
        self,
        unet: Union[UNet2DModel, FoDUNet2DModel, FoDCustomModel],  # noqa: UP007
        scheduler: FoDScheduler,
        default_num_inference_steps: int = 20,
        class_names: Optional[list] = None,  # noqa: UP045
    ) -> None:
        if not isinstance(scheduler, FoDScheduler):
            raise ValueError(f"FoDGenerationPipeline needs a FoDScheduler, not {type(scheduler).__name__}.")
        if takes_source(unet, scheduler.settings.learns_variance):
            raise ValueError("This network takes a degraded image. Restore with it, in a FoDRestorationPipeline.")
        super().__init__(unet, scheduler)
        self.register_to_config(default_num_inference_steps=default_num_inference_steps, class_names=class_names)

    @property
    def classes(self) -> list[str]:
        """The names of the classes, in the order of their labels. Those of a converted model are only numbers."""
        return list(self.config.class_names or map(str, range(class_count(self.unet))))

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
        class_labels: Sequence[int | str] | torch.Tensor | int | str | None = None,
    ) -> Any:
        """Gives `batch_size` `images`, as "pil" or "np". With a generator for each, each is what it would be alone.

        `class_labels` are names or numbers: one for all images, or one for each. Each prediction then lies
        `guidance_scale` times as far from the one for no class as it did (classifier-free guidance). A `guide`, a
        weaker model of the same pictures, can take the place of no class (autoguidance; Karras et al., 2024).
        """
        if batch_size < 1:
            raise ValueError(f"`batch_size` must be 1 or more, got {batch_size}.")
        check_choice("output_type", output_type, ("pil", "np", "numpy"))
        self._check_guidance(guide, guidance_scale, class_labels is not None)
        labels = self._labels(class_labels, batch_size)
        strength = GUIDANCE_SCALE if guidance_scale is None else guidance_scale
        horizon, changes = len(self.scheduler), {"sampler": sampler, "noise_scale": noise_scale}
        steps = (
            min(self.config.default_num_inference_steps, horizon)
            if num_inference_steps is None
            else num_inference_steps
        )
        changes = {name: value for name, value in changes.items() if value is not None}
        scheduler = self.scheduler.for_run(even_grid(steps, horizon), **changes)

        state = self._noise(len(labels), generator)
        for time in self.progress_bar(scheduler.timesteps):
            prediction = _predict(self.unet, state, time, labels)
            if guide is not None:
                weaker = _predict(guide.unet, state.to(guide.device, guide.unet.dtype), time, labels)
                prediction = torch.lerp(weaker.to(prediction), prediction, strength)
            elif class_labels is not None and strength != 1:
                unlabelled = _predict(self.unet, state, time, torch.full_like(labels, class_count(self.unet)))
                prediction = torch.lerp(unlabelled, prediction, strength)
            state = scheduler.step(prediction, time, state, generator).prev_sample
        with network_lock(self.unet):
            self.maybe_free_model_hooks()

        pixels = (state / 2 + 0.5).clamp(0, 1).permute(0, 2, 3, 1).float().numpy(force=True)
        images = self.numpy_to_pil(pixels) if output_type == "pil" else pixels
        return ImagePipelineOutput(images) if return_dict else (images,)

    def _labels(self, given: Any, batch_size: int) -> torch.Tensor:
        classes = self.classes
        if given is None:
            return torch.full((batch_size,), len(classes))
        given = given.tolist() if hasattr(given, "tolist") else given
        labels = []
        for label in [given] if isinstance(given, str | Integral) else given:
            index = classes.index(str(label)) if label in classes else int(label) if str(label).isdecimal() else -1
            if label not in classes and str(label) in classes and classes.index(str(label)) != index:
                raise ValueError(
                    f"`class_labels` has the number {label}, which could be a position or the class '{label}'. "
                    "Give the class's name as a string."
                )
            if not 0 <= index < len(classes):
                known = f"its classes are {', '.join(classes)}" if classes else "it was trained with no classes"
                raise ValueError(f"`class_labels` has {label!r}, which this model does not know: {known}.")
            labels.append(index)
        if not labels or (len(labels) > 1 and batch_size not in (1, len(labels))):
            raise ValueError(f"Got {len(labels)} `class_labels` for a `batch_size` of {batch_size}.")
        return torch.tensor(labels).expand(max(batch_size, len(labels)))

    def _noise(self, count: int, generator: Generators) -> torch.Tensor:
        with network_lock(self.unet):
            size, device = self.unet.config.sample_size, self._execution_device
        shape = count, self.unet.config.in_channels, *((size, size) if isinstance(size, int) else size)
        drawn_on = None if device.type == "mps" else device  # A Mac's own noise does not follow its seed.
        return randn_tensor(shape, generator, drawn_on, self.unet.dtype).to(device)

    def _check_guidance(self, guide: DDPMPipeline | None, scale: float | None, has_labels: bool) -> None:
        if scale is not None and not 0 <= scale < math.inf:
            raise ValueError(f"`guidance_scale` must be 0 or more, got {scale}.")
        if guide is None:
            if scale is not None and not has_labels:
                raise ValueError(
                    "A guidance scale needs a guide, a weaker model of the same pictures, or a class label."
                )
            return
        if not isinstance(guide, DDPMPipeline):
            raise ValueError(f"`guide` must be a loaded FoDGenerationPipeline, not a {type(guide).__name__}.")
        for part, names in (("unet", ("in_channels", "num_class_embeds")), ("scheduler", PROCESS_KEYS)):
            for name in names:
                ours, theirs = (getattr(pipeline, part).config.get(name) for pipeline in (self, guide))
                if ours != theirs:
                    raise ValueError(f"The guide's `{name}` is {theirs} and the model's {ours}. Train both alike.")


def _predict(network: Any, state: torch.Tensor, time: torch.Tensor, labels: torch.Tensor) -> torch.Tensor:
    classes = {"class_labels": labels.to(state.device)} if class_count(network) else {}
    with network_lock(network):
        return network(state, time, **classes).sample


register_pipeline(FoDGenerationPipeline)
