"""Makes diffusers load this package's classes. It adds to diffusers' tables, and changes none of its classes."""

import sys
from typing import Any

import wrapt

LIBRARY = "diffusers_fod"


def register_scheduler() -> None:
    """Lets pipelines name this package's scheduler and network in `model_index.json`, also on the Hub.

    diffusers downloads only components of the libraries in `LOADABLE_CLASSES`, and for those it saves the
    package's name rather than the defining module's. The entry is added once diffusers is imported, before or
    after this package, because importing it here would cost every `fod --help` several seconds.
    """
    wrapt.register_post_import_hook(_add_to_loadable_classes, "diffusers.pipelines.pipeline_loading_utils")


def _add_to_loadable_classes(loading_utils: Any) -> None:
    entry = {
        name: ["save_pretrained", "from_pretrained"] for name in ("FoDScheduler", "FoDUNet2DModel", "FoDCustomModel")
    }
    loading_utils.LOADABLE_CLASSES[LIBRARY] = entry
    loading_utils.ALL_IMPORTABLE_CLASSES.update(entry)


def register_pipeline(pipeline_class: type, is_image_to_image: bool = False) -> None:
    """Adds a pipeline to the diffusers module, where `DiffusionPipeline.from_pretrained` looks a saved class up."""
    setattr(sys.modules["diffusers"], pipeline_class.__name__, pipeline_class)
    if is_image_to_image:
        wrapt.register_post_import_hook(
            lambda auto: auto.AUTO_IMAGE2IMAGE_PIPELINES_MAPPING.setdefault(LIBRARY, pipeline_class),
            "diffusers.pipelines.auto_pipeline",
        )
