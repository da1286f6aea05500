"""Reuses a UNet's deep features between steps, after DeepCache (Ma et al., 2024). An approximation."""

import copy
from typing import Any

import torch

from ..calling import Network, has_refiner, is_fod_unet
from .fast_network import is_managed


class _Constant(torch.nn.Module):
    def __init__(self, features: torch.Tensor) -> None:
        super().__init__()
        self.features = features

    def forward(self, *inputs: torch.Tensor) -> torch.Tensor:
        return self.features


class FeatureReuse:
    """Stands in for a `UNet2DModel` during one run.

    The first of its `steps` runs the whole network. So do the last, which decides the result, and every
    `interval`-th before that. The others run only the layers around the `depth` outermost skip connections, on the
    deeper features of the latest whole call. In a `FoDUNet2DModel` those layers are its first level, whatever `depth`.
    """

    def __init__(self, network: Network, interval: int, depth: int, steps: int) -> None:
        self._network, self._interval, self._depth = network, interval, depth
        self._calls, self._steps = 0, steps
        self._deep = torch.empty(0)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._network, name)

    @staticmethod
    def can_serve(network: Network) -> bool:
        """Whether a network has features to reuse, and no hooks that calling single layers would pass over."""
        return not (has_refiner(network) or is_managed(network)) and len(network.down_blocks) > 0

    @staticmethod
    def check(network: Network, interval: int, depth: int) -> None:
        config = network.config
        outer_blocks = config.get("down_block_types", [None])[0], config.get("up_block_types", [None])[-1]
        if not is_fod_unet(network) and (
            outer_blocks != ("DownBlock2D", "UpBlock2D")
            or config.time_embedding_type == "fourier"
            or config.center_input_sample
        ):
            raise ValueError("Feature reuse needs a UNet2DModel whose outermost blocks are plain.")
        skips = 1 + (config.layers_per_block[0] if is_fod_unet(network) else config.layers_per_block)
        if interval < 1 or not 1 <= depth <= skips:
            raise ValueError(
                f"Feature reuse needs an `interval` of 1 or more and a `depth` from 1 to "
                f"{skips}; got {interval} and {depth}."
            )

    def __call__(
        self, inputs: torch.Tensor, timestep: torch.Tensor, return_dict: bool, **options: Any
    ) -> tuple[torch.Tensor]:
        self._calls += 1
        network, is_whole = self._network, self._calls == 1 or (self._steps - self._calls) % self._interval == 0
        if is_fod_unet(network):
            return self._call_local(is_whole, inputs, timestep, return_dict=False, **options)
        rising = network.up_blocks[-1].resnets[-self._depth :]
        if is_whole:
            with rising[0].register_forward_pre_hook(self._keep_deep_features):
                return network(inputs, timestep, return_dict=False)
        time = network.time_embedding(network.time_proj(timestep.reshape(1)).to(self.dtype))
        skips = [network.conv_in(inputs)]
        for block in network.down_blocks[0].resnets[: self._depth - 1]:
            skips.append(block(skips[-1], time))
        features = self._deep
        for block in rising:
            features = block(torch.cat([features, skips.pop()], dim=1), time)
        return (network.conv_out(network.conv_act(network.conv_norm_out(features))),)

    def _call_local(self, is_whole: bool, *inputs: torch.Tensor, **options: Any) -> tuple[torch.Tensor]:
        network = self._network
        if is_whole:
            with network.up_blocks[-1].register_forward_pre_hook(lambda _, given: setattr(self, "_deep", given[0])):
                return network(*inputs, **options)
        shallow = copy.copy(network)
        outer = {"down_blocks": network.down_blocks[:1], "up_blocks": network.up_blocks[-1:]}
        shallow._modules = network._modules | outer | {"mid_block": _Constant(self._deep)}
        return shallow(*inputs, **options)

    def _keep_deep_features(self, block: torch.nn.Module, arguments: tuple[torch.Tensor, ...]) -> None:
        self._deep = arguments[0][:, : -self.config.block_out_channels[0]].clone(memory_format=torch.channels_last)
