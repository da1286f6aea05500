"""Low-rank adapters, through diffusers' mixins and peft."""

import copy
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import torch
from diffusers import DiTTransformer2DModel, UNet2DModel
from diffusers.loaders.lora_base import LORA_WEIGHT_NAME_SAFE, LoraBaseMixin

from ..networks.custom import FoDCustomModel
from ..networks.unet import FoDUNet2DModel
from ..utils.extras import require
from .registration import allow_adapters

allow_adapters(UNet2DModel, DiTTransformer2DModel, FoDUNet2DModel, FoDCustomModel)


class LoraMixin(LoraBaseMixin):
    """`set_adapters`, `fuse_lora`, `unload_lora_weights` and the rest are diffusers'."""

    unet: Any
    _lora_loadable_modules = ["unet"]  # noqa: RUF012

    def load_lora_weights(
        self, pretrained_model_name_or_path_or_dict: Any, adapter_name: str | None = None, **options: Any
    ) -> None:
        """Loads what `unet.save_lora_adapter` or `--lora_rank` saved: a file, a folder, a Hub id or its tensors."""
        require("peft", "lora", "LoRA")
        source = pretrained_model_name_or_path_or_dict
        if isinstance(source, Mapping):
            source = {name.removeprefix("unet."): weight for name, weight in source.items()}
        elif Path(source).is_file():
            source, options["weight_name"] = str(Path(source).parent), Path(source).name
        else:
            source, options = str(source), {"weight_name": LORA_WEIGHT_NAME_SAFE} | options
        self.unet.load_lora_adapter(source, prefix=None, adapter_name=adapter_name, _pipeline=self, **options)

    def fuse_lora(self, components: list[str] | None = None, **options: Any) -> None:
        super().fuse_lora(components or ["unet"], **options)

    def unfuse_lora(self, components: list[str] | None = None, **options: Any) -> None:
        super().unfuse_lora(components or ["unet"], **options)


def has_adapters(network: torch.nn.Module) -> bool:
    return any(hasattr(layer, "base_layer") for layer in network.modules())


def merged(network: Any) -> Any:
    """A copy with its active adapters added to its own weights, which loads without peft."""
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
    """To every layer that is wider than `rank`. The network's own weights are frozen."""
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
    network.add_adapter(peft.LoraConfig(r=rank, lora_alpha=rank, target_modules=pattern))
