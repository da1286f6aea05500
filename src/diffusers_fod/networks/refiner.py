"""Layers of their own for the steps after the first."""

from collections.abc import Sequence

import torch
from torch import nn

from .layers import PatchLayers

TEXTURE_SCALE = 0.08


class Refiner(PatchLayers, nn.Module):
    """Adds texture to the estimate that the state has been moving towards.

    Where one small network takes every step, the loss that rewards texture spoils the faithful first step.

    Args:
        settling_rate: θ Δt of the constant schedule that it is trained with.
    """

    def __init__(
        self,
        channels: tuple[int, int],
        patch: int,
        time_channels: int,
        scale: int,
        block_out_channels: Sequence[int],
        layers_per_block: Sequence[int],
        settling_rate: float,
        activation: str = "relu",
    ) -> None:
        super().__init__()
        if not settling_rate > 0:
            raise ValueError(f"The refiner's `settling_rate` must be above 0, got {settling_rate}.")
        self.settling_rate = settling_rate
        shape = channels, block_out_channels, layers_per_block
        self._build_layers(*shape, patch, time_channels, activation, gated=True, scale=scale)

    def estimate(self, state: torch.Tensor, source: torch.Tensor, times: torch.Tensor) -> torch.Tensor:
        """Returns the μ for which `state` is the mean of x_t."""
        covered = 1 - torch.exp(-self.settling_rate * times.to(state.dtype).clamp(min=1))
        return torch.addcdiv(source, state - source, covered[:, None, None, None])

    def forward(self, inputs: torch.Tensor, temb: torch.Tensor) -> torch.Tensor:
        """Returns what to add to the estimate, in units of `TEXTURE_SCALE`."""
        return self._layers(inputs, temb)
