"""The network as the sampling loop sees it: a prediction for some rows of a batch, whole or in tiles."""

from functools import partial

import torch

from ..networks.calling import Network, input_dtype, network_lock, predict, round_up
from ..networks.tone import Tone
from ..utils.devices import release_freed_memory
from .model import Model
from .source import Source
from .tiles import ExactTiling, TiledPredictor, Tiling


class Predictor:
    """Evaluates `network(cat([x_t, x_0]), t)` for pictures of any size. Tiles with no hole are left at zero."""

    def __init__(
        self, network: Network, source: Source, tiling: Tiling | None, tone: Tone | None, model: Model
    ) -> None:
        self._network, self._tone, self._pad_multiple = network, tone, model.settings.pad_multiple
        self._tiling, self._shape, self._lock = tiling, (source.height, source.width), network_lock(model.network)
        self._network_channels, self._halves = model.channels, 2 if model.learns_variance else 1

    def margin(self, t: int) -> int:
        """Returns the rows on either side that the step at `t` must be given too."""
        if not isinstance(self._tiling, ExactTiling):
            return 0
        return round_up(self._network.margin_at(t), self._tiling.multiple)

    def band_ends(self) -> list[int]:
        """Returns the row at which each band ends. A network that sees the whole photo takes it as one band."""
        if not isinstance(self._tiling, ExactTiling):
            return [self._shape[0]]
        rows = min(self._tiling.size, max(self._tiling.band_pixels // self._shape[1], 6 * self.margin(0)))
        return [span.stop for span in self._tiling.split(slice(0, self._shape[0]), rows)]

    def __call__(
        self,
        state: torch.Tensor,
        source: torch.Tensor,
        timestep: torch.Tensor | int,
        holes: torch.Tensor | None,
        rows: slice | None = None,
        top: int = 0,
    ) -> torch.Tensor:
        """Returns the output for `rows` of what is given, which begins `top` rows down the photo."""
        timestep = torch.as_tensor(timestep)
        if self._tiling is None:
            return self._predict(timestep, self._tone, holes, state, source).contiguous()
        rows, is_band = rows or slice(0, state.shape[2]), state.shape[2] < self._shape[0]
        make = state.new_empty if holes is None and isinstance(self._tiling, ExactTiling) else state.new_zeros
        output = make(len(state), self._halves * state.shape[1], rows.stop - rows.start, state.shape[3])
        if not isinstance(self._tiling, ExactTiling):
            blended = TiledPredictor(self._network, self._tiling, source, holes)
            with self._lock:  # Its hooks stay on the network from the first tile to the last.
                return blended(partial(self._predict, timestep, None, None), state, source, output)
        for seen, kept, inner in self._tiling.tiles(
            state.shape[2], state.shape[3], rows, self.margin(int(timestep)), is_band
        ):
            if holes is None or holes[..., *kept].any():
                place = slice(top + seen[0].start, top + seen[0].stop), seen[1]
                tone = self._tone and self._tone.within(*place, *self._shape)
                own_holes = None if holes is None else holes[..., *seen]
                tile = self._predict(timestep, tone, own_holes, state[..., *seen], source[..., *seen])
                output[..., kept[0].start - rows.start : kept[0].stop - rows.start, kept[1]] = tile[..., *inner]
                del tile
        if is_band and state.is_cpu:
            release_freed_memory()
        return output

    def _predict(
        self,
        timestep: torch.Tensor,
        tone: Tone | None,
        holes: torch.Tensor | None,
        state: torch.Tensor,
        source: torch.Tensor,
    ) -> torch.Tensor:
        if state.shape[1] > self._network_channels:  # It takes the channels one by one.
            planes = zip(state.split(1, dim=1), source.split(1, dim=1), strict=True)
            return torch.stack([self._predict(timestep, tone, holes, *plane) for plane in planes], dim=2).flatten(1, 2)
        with self._lock:
            inputs = torch.cat([state, source], dim=1).to(input_dtype(self._network))
            return predict(self._network, inputs, timestep, self._pad_multiple, tone, holes).to(state.dtype)
