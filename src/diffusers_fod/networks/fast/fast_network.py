"""Keeps a rewritten copy of a network, so that the original is saved, moved and trained as ever."""

import copy
from typing import Any

import torch

from ...utils.devices import fast_dtype
from ..calling import Network, has_refiner
from ..network import FoDNetwork
from .layers import LeanResidual, LeanResnet, TransposedUpsample

# By name, so that our own network needs no import of diffusers.
_REPLACEMENTS: dict[str, Any] = {
    "diffusers_fod.networks.blocks.ResidualBlock": LeanResidual,
    "diffusers.models.resnet.ResnetBlock2D": LeanResnet,
    "diffusers.models.upsampling.Upsample2D": TransposedUpsample,
}


@torch.no_grad()
def rewrite(network: Network, dtype: torch.dtype) -> Network:
    fast = copy.deepcopy(network).float().eval()
    for name, layer in list(fast.named_modules()):
        replacement = _REPLACEMENTS.get(f"{type(layer).__module__}.{type(layer).__name__}")
        if replacement and replacement.can_replace(layer) and all(map(_is_plain, list(layer.modules())[1:])):
            fast.set_submodule(name, replacement(layer))
    exact = set(fast.parameters_of("tone") if isinstance(fast, FoDNetwork) else ())  # Rounding would show as flicker.
    for weight in fast.requires_grad_(False).parameters():
        layout = torch.channels_last if weight.ndim == 4 else torch.preserve_format
        weight.data = weight.to(torch.float32 if weight in exact else dtype, memory_format=layout)
    return fast


def _is_plain(layer: torch.nn.Module) -> bool:
    """Whether a layer has no wrapper, parametrisation or hook, which a faster replacement would miss."""
    is_stock = type(layer).__module__.startswith("torch.nn.modules.")
    return is_stock and not (layer._forward_hooks or layer._forward_pre_hooks)


def _compiled(network: Network) -> Network:
    """Compiles a network.

    Without `fullgraph`, sizes beyond torch's limit on recompiling run uncompiled, and are no error.
    """
    if not has_refiner(network):
        return torch.compile(network)
    compiled = copy.copy(network)  # One graph would run both sets of layers in every step.
    for name in ("_first_step", "_later_step"):
        setattr(compiled, name, torch.compile(getattr(network, name)))
    return compiled


def is_managed(network: Network) -> bool:
    """Whether it is offloaded, cast layer by layer, compiled, exported or has adapters, or is the user's own."""
    is_model = isinstance(network, FoDNetwork) or hasattr(type(network), "save_pretrained")
    return (
        not is_model
        or hasattr(network, "is_custom")
        or any(
            hasattr(module, "_hf_hook")
            or hasattr(module, "base_layer")
            or getattr(getattr(module, "_diffusers_hook", None), "hooks", None)
            for module in network.modules()
        )
    )


def _checksum(network: Network) -> list[float]:
    """Returns one number for each weight tensor.

    `Tensor._version` would miss fused optimisers, LoRA's merge and `.data`.
    """
    tensors = [tensor.flatten() for tensor in network.state_dict().values()]
    pattern = torch.arange(1.0, max(map(len, tensors)) + 1, device=network.device).cos_()
    return torch.stack([tensor.float() @ pattern[: len(tensor)] for tensor in tensors]).tolist()


class FastNetwork:
    """Holds the fast copy of a network, and rebuilds it whenever the network's layers, device or weights change."""

    def __init__(self, dtype: torch.dtype | None = None, compile: bool = False) -> None:
        self._dtype, self._compile = dtype, compile
        self._built_from: tuple[Any, ...] = ()
        self._eager: Network = None
        self._compiled: Network = None

    def __repr__(self) -> str:
        return f"FastNetwork({self._dtype}, compile={self._compile})"

    @torch.no_grad()
    def of(self, network: Network, allow_compiled: bool = True) -> Network:
        chooses_precision = hasattr(network, "at_precision") and not hasattr(network, "_hf_hook")
        if is_managed(network) and not chooses_precision:
            return network
        if self._built_from != (state := (*network.modules(), network.device, network.dtype, _checksum(network))):
            dtype = self._dtype or (fast_dtype(network.device) if network.dtype == torch.float32 else network.dtype)
            self._eager = network.at_precision(self._dtype) if chooses_precision else rewrite(network, dtype)
            self._compiled = _compiled(self._eager) if self._compile else self._eager
            self._built_from = state
        return self._compiled if allow_compiled else self._eager
