"""Keeps the import paths of earlier releases working."""

import importlib
import sys
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType

PACKAGE = "diffusers_fod"
MOVED_MODULES = {
    "acceleration": "inference",
    "acceleration.fast_network": "inference.fast_network",
    "acceleration.feature_reuse": "inference.feature_reuse",
    "acceleration.layers": "inference.layers",
    "app": "web.page",
    "bundled": "hub.bundled",
    "convert": "hub.convert",
    "extras": "utils.extras",
    "files": "utils.files",
    "hardware": "inference.devices",
    "hosts": "diffusion.hosts",
    "images.deep": "images.formats",
    "inference.batches": "engine.requests",
    "inference.chain": "engine.chain",
    "inference.predictor": "engine.predictor",
    "inference.tiling": "engine.tiles",
    "model_card": "hub.cards",
    "network": "networks.calling",
    "options": "utils.options",
    "process": "diffusion.process",
    "registration": "hub.registration",
    "scheduler_config": "diffusion.scheduler_config",
    "shared_norm": "inference.shared_norm",
    "tiling": "engine.tiles",
    "timeline": "diffusion.timeline",
    "training.networks": "networks.presets",
}


class MovedModules(MetaPathFinder, Loader):
    """Answers an old path with the module at its new one: the same object, so classes and patches are shared."""

    def find_spec(self, name: str, path: object = None, target: object = None) -> ModuleSpec | None:
        package, _, module = name.partition(".")
        return ModuleSpec(name, self) if package == PACKAGE and module in MOVED_MODULES else None

    def exec_module(self, module: ModuleType) -> None:
        new_path = MOVED_MODULES[module.__name__.partition(".")[2]]
        sys.modules[module.__name__] = importlib.import_module(f"{PACKAGE}.{new_path}")


def install() -> None:
    # First, or the files of a moved package would be loaded a second time under their old names.
    sys.meta_path.insert(0, MovedModules())
