"""The optimisers, AdamW as in the paper and Muon, and the learning rate schedule."""

import math
from typing import Any

import torch

from ..networks.calling import Network
from ..utils.devices import fast_dtype
from .config.arguments import TrainingArguments

# Orthogonalising suits the maps between hidden features, not those from and to pixels, classes or time.
_OUTER_LAYERS = ("conv_in", "conv_out", "pos_embed", "proj_out", "emb", ".norm1.linear")
_MOMENTUM = 0.95
_QUINTIC = (3.4445, -4.775, 2.0315)


def build_optimizer(network: Network, options: TrainingArguments) -> torch.optim.Optimizer:
    if options.optimizer == "muon":
        return MuonWithAdamW(network, options)
    return _adamw(network, list(network.parameters()), options)


def _can_fuse(device: torch.device) -> bool:
    return device.type in ("cpu", "cuda")


def _undecayed(network: Network) -> set[torch.Tensor]:
    """Returns the weights that get no decay. What keeps the layers' sines in range would make a tone network forget."""
    return set(network.parameters_of("tone")) if hasattr(network, "parameters_of") else set()


def _adamw(network: Network, parameters: list[torch.Tensor], options: TrainingArguments) -> torch.optim.AdamW:
    spared = _undecayed(network)
    groups: list[dict[str, Any]] = [{"params": [weight for weight in parameters if weight not in spared]}]
    if spared:
        groups.append({"params": [weight for weight in parameters if weight in spared], "weight_decay": 0})
    return torch.optim.AdamW(
        groups,
        options.learning_rate,
        (options.adam_beta1, options.adam_beta2),
        options.adam_epsilon,
        options.adam_weight_decay,
        fused=_can_fuse(parameters[0].device),
    )


def _rows(weight: torch.Tensor) -> torch.Tensor:
    """Returns a weight as a matrix with a row for each output channel. For a channels-last kernel it is a view."""
    return weight.detach().movedim(1, -1).flatten(1)


def _orthogonalised(matrix: torch.Tensor) -> torch.Tensor:
    """Pushes the singular values towards 1 by Newton–Schulz iteration."""
    if len(matrix) > matrix.shape[1]:
        return _orthogonalised(matrix.T).T
    if fast_dtype(matrix.device) != torch.float32:
        matrix = matrix.bfloat16()
    matrix = matrix / matrix.norm().clamp(min=1e-7)
    linear, cubic, quintic = _QUINTIC
    for _ in range(3):  # With small batches on a CPU, the usual five take a fifth of a step or more.
        gram = matrix @ matrix.T
        matrix = torch.addmm(matrix, torch.addmm(gram, gram, gram, beta=cubic, alpha=quintic), matrix, beta=linear)
    return matrix


class MuonWithAdamW(torch.optim.Optimizer):
    """Muon (Jordan et al., 2024) for the hidden weights of a channels-last network, and AdamW for the rest.

    Muon's updates are scaled to the size of AdamW's, so that one learning rate serves both. `torch.optim.Muon` is not
    used because it always computes in bfloat16, which is ten times slower than float32 where a CPU emulates it.
    """

    def __init__(self, network: Network, options: TrainingArguments) -> None:
        # Loading a state moves AdamW's step counts to the device only for a group that says it is fused.
        fused = _can_fuse(next(network.parameters()).device)
        defaults = {"lr": options.learning_rate, "weight_decay": options.adam_weight_decay, "fused": fused}
        super().__init__(network.parameters(), defaults)
        self._undecayed = _undecayed(network)
        self._views = {
            weight: _rows(weight)
            for name, weight in network.named_parameters()
            if weight.ndim > 1 and not any(layer in name for layer in _OUTER_LAYERS)
        }
        if any(view.data_ptr() != weight.data_ptr() for weight, view in self._views.items()):
            raise ValueError("Muon needs a network in the channels-last layout.")
        self._adamw = _adamw(network, [weight for weight in network.parameters() if weight not in self._views], options)

    def step(self, closure: Any = None) -> Any:
        loss = closure() if closure else None
        rate, weight_decay = (self.param_groups[0][key] for key in ("lr", "weight_decay"))
        for group in self._adamw.param_groups:
            group["lr"] = rate
        self._adamw.param_groups[0]["weight_decay"] = weight_decay
        self._adamw.state = self.state  # This optimiser's state is what is saved and loaded.
        self._adamw.step()
        for weight, view in self._views.items():
            if weight.grad is None:
                continue
            gradient, state = _rows(weight.grad), self.state[weight]
            if "momentum_buffer" not in state:
                state["momentum_buffer"] = torch.zeros_like(gradient)
            momentum = state["momentum_buffer"].lerp_(gradient, 1 - _MOMENTUM)
            update = _orthogonalised(gradient.lerp(momentum, _MOMENTUM))
            decay = 0 if weight in self._undecayed else weight_decay
            view.mul_(1 - rate * decay).add_(update, alpha=-rate * 0.2 * max(view.shape) ** 0.5)
        return loss


def learning_rate_at(step: int, options: TrainingArguments) -> float:
    """Returns the rate for the update that follows `step` finished optimiser steps."""
    peak, warmup = options.learning_rate, options.lr_warmup_steps
    if step < warmup:
        return peak * (step + 1) / warmup
    progress = (step - warmup) / max(options.max_train_steps - warmup, 1)
    left = {"cosine": (1 + math.cos(math.pi * progress)) / 2, "linear": 1 - progress}.get(options.lr_scheduler, 1)
    end = min(options.lr_end, peak)
    return end + (peak - end) * left
