"""Forward-only diffusion (FoD) for Hugging Face diffusers."""

import importlib
from typing import TYPE_CHECKING, Any

from .hub.registration import register_scheduler

if TYPE_CHECKING:
    from .app.auto import choose_models as choose_models
    from .app.auto import restore_automatically as restore_automatically
    from .app.video import restore_video as restore_video
    from .engine.chain import restore_in_order as restore_in_order
    from .generation import FoDGenerationPipeline as FoDGenerationPipeline
    from .hub.bundled import bundled_models as bundled_models
    from .hub.convert import convert_checkpoint as convert_checkpoint
    from .images import Photo as Photo
    from .images import read_photo as read_photo
    from .images import write_photo as write_photo
    from .networks.custom import FoDCustomModel as FoDCustomModel
    from .networks.unet import FoDUNet2DModel as FoDUNet2DModel
    from .pipeline import FoDPipelineOutput as FoDPipelineOutput
    from .pipeline import FoDRestorationPipeline as FoDRestorationPipeline
    from .scheduler import FoDScheduler as FoDScheduler
    from .scheduler import FoDSchedulerOutput as FoDSchedulerOutput

__version__ = "0.1.0"

_MODULE_OF = {
    "FoDCustomModel": "networks.custom",
    "FoDGenerationPipeline": "generation",
    "FoDPipelineOutput": "pipeline",
    "FoDRestorationPipeline": "pipeline",
    "FoDScheduler": "scheduler",
    "FoDSchedulerOutput": "scheduler",
    "FoDUNet2DModel": "networks.unet",
    "Photo": "images",
    "bundled_models": "hub.bundled",
    "choose_models": "app.auto",
    "convert_checkpoint": "hub.convert",
    "read_photo": "images",
    "restore_automatically": "app.auto",
    "restore_in_order": "engine.chain",
    "restore_video": "app.video",
    "write_photo": "images",
}
__all__ = list(_MODULE_OF)


def __getattr__(name: str) -> Any:
    """Imports a name on first use, since torch and diffusers take seconds."""
    if name not in _MODULE_OF:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f".{_MODULE_OF[name]}", __name__), name)


def __dir__() -> list[str]:
    return sorted([*globals(), *__all__])


register_scheduler()
