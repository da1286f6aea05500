"""Low-rank adapters, through diffusers' mixins and peft."""

import copy
import glob
import posixpath
from collections.abc import Mapping
from functools import partial
from inspect import isfunction
from pathlib import Path
from typing import Any

import torch
from diffusers.loaders.lora_base import LORA_WEIGHT_NAME_SAFE, LoraBaseMixin
from diffusers.loaders.peft import _SET_ADAPTER_SCALE_FN_MAPPING, PeftAdapterMixin

from ..utils.extras import require
from .locations import download
from .weights import load_weights


def allow_adapters(network: Any) -> None:
    """Gives this one network diffusers' methods for LoRA, which classes that take no prompt lack."""
    for name, member in vars(PeftAdapterMixin).items():
        if not (name.startswith("__") or hasattr(network, name)):
            setattr(network, name, partial(member, network) if isfunction(member) else getattr(PeftAdapterMixin, name))
    _SET_ADAPTER_SCALE_FN_MAPPING.setdefault(type(network).__name__, lambda network, weights: weights)


class LoraMixin(LoraBaseMixin):
    """Loads LoRA adapters. `set_adapters`, `fuse_lora`, `unload_lora_weights` and the rest are diffusers' own."""

    unet: Any
    _lora_loadable_modules = ["unet"]  # noqa: RUF012

    def load_lora_weights(
        self, pretrained_model_name_or_path_or_dict: Any, adapter_name: str | None = None, **options: Any
    ) -> None:
        """Loads what `unet.save_lora_adapter` or `--lora_rank` saved: a file, a folder, a Hub id or its tensors."""
        require("peft", "lora", "LoRA")
        source = pretrained_model_name_or_path_or_dict
        if isinstance(source, Mapping):
            keys: Any = source
        else:
            name = options.pop("weight_name", None) or LORA_WEIGHT_NAME_SAFE
            name = posixpath.join(options.pop("subfolder", None) or "", name)
            file = Path(source) if Path(source).is_file() else download(source, [glob.escape(name)], options) / name
            keys, source, options["weight_name"] = load_weights(file), str(file.parent), file.name
        # A pipeline's `save_lora_weights` puts the component's name before each key, and a network's does not.
        prefix = "unet" if any(key.startswith("unet.") for key in keys) else None
        self.unet.load_lora_adapter(source, prefix=prefix, adapter_name=adapter_name, _pipeline=self, **options)

    def __setattr__(self, name: str, value: Any) -> None:
        if name == "unet" and isinstance(value, torch.nn.Module):
            allow_adapters(value)
        super().__setattr__(name, value)

    def fuse_lora(self, components: list[str] | None = None, **options: Any) -> None:
        super().fuse_lora(components or ["unet"], **options)

    def unfuse_lora(self, components: list[str] | None = None, **options: Any) -> None:
        super().unfuse_lora(components or ["unet"], **options)


def has_adapters(network: torch.nn.Module) -> bool:
    return any(hasattr(layer, "base_layer") for layer in network.modules())


def merged(network: Any) -> Any:
    """Returns a copy with its active adapters added to its own weights, which loads without peft."""
    plain = copy.deepcopy(network)
    for name, layer in list(plain.named_modules()):
        if hasattr(layer, "base_layer"):
            if not (layer.disable_adapters or layer.merged):
                layer.merge()
            plain.set_submodule(name, layer.get_base_layer())
    vars(plain).pop("peft_config", None)
    plain._hf_peft_config_loaded = False
    return plain


def add_lora(network: Any, rank: int) -> None:
    """Adds an adapter to every layer that is wider than `rank`, and freezes the network's own weights."""
    peft = require("peft", "lora", "--lora_rank")
    names = [
        name
        for name, layer in network.named_modules()
        if isinstance(layer, torch.nn.Conv2d | torch.nn.Linear)
        and min(layer.weight.shape[:2]) > rank
        and (getattr(layer, "groups", 1), getattr(layer, "padding_mode", "zeros")) == (1, "zeros")
    ]
    if not names:
        raise ValueError(f"--lora_rank {rank} is not below the width of any layer.")
    # As a pattern, since peft would take a name for all that end in it.
    pattern = "|".join(name.replace(".", r"\.") for name in names)
    allow_adapters(network)
    network.add_adapter(peft.LoraConfig(r=rank, lora_alpha=rank, target_modules=pattern))
