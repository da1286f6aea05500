"""Gives every tile of an image the same GroupNorm statistics.

GroupNorm makes a network's output depend on everything that it is shown, so tiles of one smooth sky come back in
different colours. With the statistics fixed, a UNet is local again and neighbouring tiles agree.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial

import torch
import torch.nn.functional as F


class SharedNorm:
    """Each layer measures its first input, pooled over the batch, and keeps those statistics for later ones.

    Args:
        border: the share of the first input to leave out at each edge, where zero padding distorts the features.
    """

    def __init__(self, border: float) -> None:
        self._border = border
        self._statistics: dict[torch.nn.GroupNorm, tuple[torch.Tensor, torch.Tensor]] = {}

    @contextmanager
    def applied_to(self, network: torch.nn.Module) -> Iterator[None]:
        layers = [module for module in network.modules() if isinstance(module, torch.nn.GroupNorm)]
        replaced = [vars(layer).get("forward") for layer in layers]
        for layer in layers:
            vars(layer)["forward"] = partial(self._normalise, layer)
        try:
            yield
        finally:
            for layer, forward in zip(layers, replaced, strict=True):
                del vars(layer)["forward"]
                if forward is not None:
                    vars(layer)["forward"] = forward

    def _normalise(self, layer: torch.nn.GroupNorm, features: torch.Tensor) -> torch.Tensor:
        if layer not in self._statistics:
            self._statistics[layer] = self._measure(layer, features)
        mean, variance = self._statistics[layer]
        return F.batch_norm(features, mean, variance, layer.weight.float(), layer.bias.float(), eps=layer.eps)

    def _measure(self, layer: torch.nn.GroupNorm, features: torch.Tensor) -> tuple[torch.Tensor, torch.Tensor]:
        if features.ndim == 4:
            rows, columns = (int(length * self._border) for length in features.shape[2:])
            features = features[..., rows : features.shape[2] - rows, columns : features.shape[3] - columns]
        channel_statistics = torch.batch_norm_update_stats(features.float(), None, None, 0.0)
        means, variances = (values.view(layer.num_groups, -1) for values in channel_statistics)
        mean = means.mean(1, keepdim=True)
        variance = (variances + (means - mean) ** 2).mean(1, keepdim=True)
        return mean.expand_as(means).flatten().contiguous(), variance.expand_as(means).flatten().contiguous()
