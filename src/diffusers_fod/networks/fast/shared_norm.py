"""Gives every tile of an image the same GroupNorm statistics.

GroupNorm makes a network's output depend on everything that it is shown, so tiles of one smooth sky come back in
different colours. With the statistics fixed, a UNet is local again and neighbouring tiles agree.
"""

from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

import torch
import torch.nn.functional as F
from torch.overrides import TorchFunctionMode


class SharedNorm(TorchFunctionMode):
    """Fixes each GroupNorm's statistics at those of its first input, pooled over the batch.

    It takes the place of `F.group_norm` and leaves each layer's `forward` alone, where offloading has its hooks.

    Args:
        border: the fraction of the first input to leave out at each edge, where zero padding distorts the features.
    """

    def __init__(self, border: float) -> None:
        super().__init__()
        self._border = border
        self._layer: Any = None
        self._statistics: dict[torch.nn.GroupNorm, tuple[torch.Tensor, torch.Tensor]] = {}

    @contextmanager
    def applied_to(self, network: torch.nn.Module) -> Iterator[None]:
        with ExitStack() as hooks, self:
            for layer in network.modules():
                if isinstance(layer, torch.nn.GroupNorm):
                    hooks.enter_context(layer.register_forward_pre_hook(self._note_layer))
            yield

    def _note_layer(self, layer: torch.nn.Module, inputs: Any) -> None:
        self._layer = layer

    def __torch_function__(self, function: Callable[..., Any], types: Any, args: Any = (), kwargs: Any = None) -> Any:
        return (self._normalise if function is F.group_norm else function)(*args, **kwargs or {})

    def _normalise(self, features: torch.Tensor, groups: int, weight: Any, bias: Any, eps: float) -> torch.Tensor:
        if self._layer not in self._statistics:
            self._statistics[self._layer] = self._measure(features, groups)
        # MPS cannot mix half-precision features with float32 statistics.
        values = features.float() if features.device.type == "mps" else features
        mean, variance = self._statistics[self._layer]
        return F.batch_norm(values, mean, variance, weight.float(), bias.float(), eps=eps).to(features.dtype)

    def _measure(self, features: torch.Tensor, groups: int) -> tuple[torch.Tensor, torch.Tensor]:
        if features.ndim == 4:
            rows, columns = (int(length * self._border) for length in features.shape[2:])
            features = features[..., rows : features.shape[2] - rows, columns : features.shape[3] - columns]
        axes = 0, *range(2, features.ndim)

        def by_group(values: torch.Tensor) -> torch.Tensor:
            means = values.mean(axes, dtype=torch.float32).view(groups, -1)
            return means.mean(1, keepdim=True).expand_as(means).flatten().contiguous()

        mean = by_group(features)
        return mean, by_group((features - mean.view(-1, *[1] * (features.ndim - 2))).square_())
