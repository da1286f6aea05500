"""Keeps a rewritten copy of a network, so that the original is saved, moved and trained as ever."""

import copy
from typing import Any

import torch
from diffusers import ModelMixin
from diffusers.models.resnet import ResnetBlock2D
from diffusers.models.upsampling import Upsample2D

from ..networks.blocks import ResidualBlock
from ..networks.calling import Network, has_refiner
from .devices import fast_dtype
from .layers import LeanResidual, LeanResnet, TransposedUpsample

_REPLACEMENTS: dict[type, Any] = {
    ResidualBlock: LeanResidual,
    ResnetBlock2D: LeanResnet,
    Upsample2D: TransposedUpsample,
}


@torch.no_grad()
def rewrite(network: Network, dtype: torch.dtype) -> Network:
    fast = copy.deepcopy(network).float().eval()
    for name, layer in list(fast.named_modules()):
        replacement = _REPLACEMENTS.get(type(layer))
        if replacement and replacement.can_replace(layer):
            fast.set_submodule(name, replacement(layer))
    for name, weight in fast.requires_grad_(False).named_parameters():
        precision = torch.float32 if name.startswith("tone.") else dtype  # Its rounding would show as flicker.
        weight.data = weight.to(
            precision, memory_format=torch.channels_last if weight.ndim == 4 else torch.preserve_format
        )
    return fast


def _compiled(network: Network) -> Network:
    if not has_refiner(network):
        return torch.compile(network, fullgraph=True)
    compiled = copy.copy(network)  # One graph would run both sets of layers in every step.
    for name in ("_first_step", "_later_step"):
        setattr(compiled, name, torch.compile(getattr(network, name), fullgraph=True))
    return compiled


def _is_hooked(network: Network) -> bool:
    return any(
        hasattr(module, "_hf_hook") or getattr(getattr(module, "_diffusers_hook", None), "hooks", None)
        for module in network.modules()
    )


class FastNetwork:
    """Builds the copy on first use, and again after the network is replaced, moved or trained."""

    def __init__(self, dtype: torch.dtype | None = None, compile: bool = False) -> None:
        self._dtype, self._compile = dtype, compile
        self._built_from: tuple[Any, ...] = ()
        self._eager: Network = None
        self._compiled: Network = None

    def of(self, network: Network, allow_compiled: bool = True) -> Network:
        # A network that is offloaded, cast layer by layer or already compiled is managed by someone else.
        if not isinstance(network, ModelMixin) or _is_hooked(network):
            return network
        edits = sum(weight._version for weight in network.parameters() if not weight.is_inference())
        if self._built_from != (state := (network, network.device, network.dtype, edits)):
            dtype = self._dtype or (fast_dtype(network.device) if network.dtype == torch.float32 else network.dtype)
            self._eager = rewrite(network, dtype)
            self._compiled = _compiled(self._eager) if self._compile else self._eager
            self._built_from = state
        return self._compiled if allow_compiled else self._eager
