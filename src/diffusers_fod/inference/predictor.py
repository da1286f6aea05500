"""The network as the sampling loop sees it."""

from collections.abc import Callable
from functools import partial

import torch

from ..networks.calling import Network, is_local, predict
from ..networks.tone import Tone, thumbnail
from .memory import release_freed_memory
from .tiling import AUTO_TILING_PIXELS, ExactTiling, TiledPredictor, Tiling

ToneFilter = Callable[[Tone], Tone]


def whole_photo_tone(network: Network, source: torch.Tensor) -> Tone | None:
    """The tone curve of a network that has one. It comes from `forward`, where offloading has its hooks."""
    if getattr(network, "tone", None) is None:
        return None
    small = thumbnail(source)
    return network(torch.cat([small, small], dim=1), source.new_zeros(1), return_tone=True).tone


class Predictor:
    """Gives the network's output for a state of one batch, whole or in tiles. Tiles with no hole are left at zero."""

    def __init__(
        self,
        network: Network,
        source: torch.Tensor,
        holes: torch.Tensor | None,
        tiling: Tiling | None,
        tone: Tone | None,
        pad_multiple: int | None,
    ) -> None:
        self._network, self._source, self._holes = network, source, holes
        self._tiling, self._tone, self._pad_multiple = tiling, tone, pad_multiple
        is_blended = tiling is not None and not isinstance(tiling, ExactTiling)
        self._blended = TiledPredictor(network, tiling, source, holes) if tiling and is_blended else None

    def __call__(self, state: torch.Tensor, timestep: torch.Tensor) -> torch.Tensor:
        output = self._whole_or_tiled(state, timestep)
        if state.is_cpu and state.shape[2:].numel() > AUTO_TILING_PIXELS:
            release_freed_memory()
        return output

    def _whole_or_tiled(self, state: torch.Tensor, timestep: torch.Tensor) -> torch.Tensor:
        if self._blended:
            return self._blended(partial(self._predict, timestep, None), state, self._source)
        if not isinstance(self._tiling, ExactTiling):
            return self._predict(timestep, self._tone, state, self._source).contiguous()
        output, (height, width) = torch.zeros_like(state), state.shape[2:]
        for seen, kept, inner in self._tiling.tiles(height, width):
            if self._holes is None or self._holes[..., *kept].any():
                tone = self._tone and self._tone.within(*seen, height, width)
                tile = self._predict(timestep, tone, state[..., *seen], self._source[..., *seen])
                output[..., *kept] = tile[..., *inner]
        return output

    def _predict(
        self, timestep: torch.Tensor, tone: Tone | None, state: torch.Tensor, source: torch.Tensor
    ) -> torch.Tensor:
        network = self._network
        inputs = torch.cat([state, source], dim=1).to(state.dtype if is_local(network) else network.dtype)
        return predict(network, inputs, timestep, self._pad_multiple, tone).to(state.dtype)
