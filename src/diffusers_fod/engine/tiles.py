"""Cuts a picture into tiles for the network. The state and its noise are not cut, so neighbouring tiles agree."""

import itertools
import math
from collections.abc import Callable, Iterator
from contextlib import nullcontext
from dataclasses import dataclass

import torch

from ..networks.calling import round_up
from ..networks.fast.shared_norm import SharedNorm

_LARGE_IMAGE_PIXELS = 1024 * 1024
# The statistics come from at most this many pixels, which bounds their cost in time and memory.
_SURVEY_PIXELS = 640 * 640
_SURVEY_PATCH = 64
_SURVEY_BORDER = 1 / 8

Box = tuple[slice, slice]
Predict = Callable[[torch.Tensor, torch.Tensor], torch.Tensor]


def is_large(pixels: int) -> bool:
    """Whether an image is tiled, sampled in bands, and held in 16 bits between models."""
    return pixels > _LARGE_IMAGE_PIXELS


def check_tiling(size: int, overlap: int) -> None:
    if size < 8 or not 0 <= overlap <= size // 2:
        raise ValueError(
            f"`tile_size` must be 8 or more and `tile_overlap` from 0 to half of it; got {size} and {overlap}."
        )


@dataclass(frozen=True)
class Tiling:
    """How an image is cut into tiles that are blended.

    Attributes:
        size: the longest side of a tile.
        overlap: the width of the band in which two tiles are blended.
        multiple: tiles start at multiples of this, so that all of them see the network's strides in one phase.
        independent: each tile has its own GroupNorm statistics, as a training crop does.
    """

    size: int
    overlap: int
    multiple: int
    independent: bool = False

    def spans(self, length: int) -> list[tuple[slice, torch.Tensor]]:
        """Returns the tiles along one axis, with weights that sum to one at every position."""
        longest = max(self.size // self.multiple, 1) * self.multiple
        if length <= longest:
            return [(slice(0, length), torch.ones(length))]
        overlap = min(round_up(self.overlap, self.multiple), longest // 2 // self.multiple * self.multiple)
        count = math.ceil((length - overlap) / (longest - overlap))
        stride = max(round_up(math.ceil((length - overlap) / count), self.multiple), overlap)
        # The outer quarter of the band has seen zero padding and gets no weight.
        position = ((torch.arange(overlap) + 0.5) / overlap * 2 - 0.5).clamp(0, 1)
        fade_in = position**2 * (3 - 2 * position)
        spans = []
        for start in range(0, length - overlap, stride):
            end = min(start + stride + overlap, length)
            weights = torch.ones(end - start)
            if start > 0:
                weights[:overlap] = fade_in
            if end < length:
                weights[stride:] = 1 - fade_in
            spans.append((slice(start, end), weights))
        return spans


@dataclass(frozen=True)
class ExactTiling(Tiling):
    """Tiling for a network that sees no further than `overlap`. Each tile has that margin, and nothing is blended."""

    band_pixels: int = 4_000_000

    def split(self, span: slice, size: int | None = None) -> list[slice]:
        """Splits a span into even parts of at most `size`."""
        length = span.stop - span.start
        stride = round_up(math.ceil(length / math.ceil(length / (size or self.size))), self.multiple)
        return [slice(start, min(start + stride, span.stop)) for start in range(span.start, span.stop, stride)]

    def tiles(
        self, height: int, width: int, rows: slice | None = None, margin: int | None = None, is_band: bool = False
    ) -> Iterator[tuple[Box, Box, Box]]:
        """Yields for each tile within `rows`: its place with the margin, its place without, and the second within the
        first.
        """
        margin = round_up(self.overlap if margin is None else margin, self.multiple)

        def with_margin(kept: slice, length: int) -> tuple[slice, slice, slice]:
            first = max(kept.start - margin, 0)
            return slice(first, min(kept.stop + margin, length)), kept, slice(kept.start - first, kept.stop - first)

        # The last band also has the rows that its step has lagged behind by. They are not worth a tile of their own.
        row_spans = self.split(rows or slice(0, height), 2 * self.size if is_band else self.size)
        for row, column in itertools.product(row_spans, self.split(slice(0, width))):
            down, across = with_margin(row, height), with_margin(column, width)
            yield (down[0], across[0]), (down[1], across[1]), (down[2], across[2])


class TiledPredictor:
    """Stands in for `predict(state, source)` on one image, with memory that does not grow with the image.

    Tiles with none of the (1, 1, H, W) `holes` are skipped and left at zero.
    """

    def __init__(self, network: torch.nn.Module, tiling: Tiling, source: torch.Tensor, holes: torch.Tensor | None):
        self._network = network
        self._multiple = tiling.multiple
        rows, columns = (
            [(span, weights.to(source)) for span, weights in tiling.spans(length)] for length in source.shape[-2:]
        )
        self._is_one_tile = len(rows) == len(columns) == 1
        has_group_norm = any(isinstance(module, torch.nn.GroupNorm) for module in network.modules())
        self._shares_norm = has_group_norm and not tiling.independent
        self._tiles = [
            (row, column)
            for row, column in itertools.product(rows, columns)
            if holes is None or holes[..., row[0], column[0]].any()
        ]

    def __call__(
        self, predict: Predict, state: torch.Tensor, source: torch.Tensor, output: torch.Tensor
    ) -> torch.Tensor:
        """Adds each tile's weighted prediction to `output`, which must hold zeros, and returns that."""
        if self._is_one_tile and self._tiles:
            return predict(state, source)
        survey_is_whole = state.shape[-2:].numel() <= _SURVEY_PIXELS
        norm = SharedNorm(0 if survey_is_whole else _SURVEY_BORDER)
        with norm.applied_to(self._network) if self._shares_norm else nullcontext():
            if self._shares_norm and self._tiles:
                predict(*(image if survey_is_whole else self._patches(image) for image in (state, source)))
            for (rows, row_weights), (columns, column_weights) in self._tiles:
                tile = predict(state[..., rows, columns], source[..., rows, columns])
                output[..., rows, columns].addcmul_(tile, torch.outer(row_weights, column_weights))
        return output

    def _patches(self, image: torch.Tensor) -> torch.Tensor:
        """Returns a batch of patches from an even grid over the image."""
        height, width = image.shape[-2:]
        side = max(_SURVEY_PATCH, 16 * self._multiple)
        patch_height, patch_width = min(side, height), min(side, width)
        budget = max(_SURVEY_PIXELS // (patch_height * patch_width), 1)
        rows = min(max(round(math.sqrt(budget * height / width)), 1), budget, height // patch_height)
        columns = min(budget // rows, width // patch_width)

        def starts(length: int, patch: int, count: int) -> list[int]:
            centres = ((index + 0.5) * length / count for index in range(count))
            return [int(centre - patch / 2) // self._multiple * self._multiple for centre in centres]

        corners = itertools.product(starts(height, patch_height, rows), starts(width, patch_width, columns))
        return torch.cat([image[..., top : top + patch_height, left : left + patch_width] for top, left in corners])
