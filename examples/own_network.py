"""Trains a network and a loss of one's own: NAFNet-like blocks, and Charbonnier's loss. It takes train_fod.py's flags.

python examples/own_network.py --train_data_dir my-pairs --output_dir my-model --resolution 64 --max_train_steps 2000
fod restore --model my-model --trust-remote-code photo.png -o restored
"""

import torch
from torch import nn

from diffusers_fod.training import Trainer, parse_recipe


class Block(nn.Module):
    """Normalises each pixel, mixes its neighbours in, and lets one half of the channels gate the other."""

    def __init__(self, width: int) -> None:
        super().__init__()
        self.norm, self.time = nn.LayerNorm(width), nn.Linear(1, width)
        self.widen = nn.Sequential(
            nn.Conv2d(width, 2 * width, 1), nn.Conv2d(2 * width, 2 * width, 3, 1, 1, groups=2 * width)
        )
        self.narrow = nn.Conv2d(width, width, 1)

    def forward(self, features: torch.Tensor, time: torch.Tensor) -> torch.Tensor:
        normalised = self.norm(features.movedim(1, -1)) + self.time(time)[:, None, None]
        first, second = self.widen(normalised.movedim(-1, 1)).chunk(2, dim=1)
        return features + self.narrow(first * second)


class GatedNetwork(nn.Module):
    def __init__(self, width: int = 32, depth: int = 4, outputs: int = 3) -> None:
        super().__init__()
        self.width, self.depth, self.outputs = width, depth, outputs  # Under these names they are saved.
        self.size_multiple, self.margin = 1, depth + 2  # Each 3×3 convolution sees a pixel further.
        self.conv_in, self.conv_out = nn.Conv2d(6, width, 3, padding=1), nn.Conv2d(width, outputs, 3, padding=1)
        self.blocks = nn.ModuleList(Block(width) for _ in range(depth))

    def forward(self, inputs: torch.Tensor, timesteps: torch.Tensor) -> torch.Tensor:
        """`inputs` are the state and the degraded image."""
        features, time = self.conv_in(inputs), timesteps[:, None].to(inputs.dtype) / 100
        for block in self.blocks:
            features = block(features, time)
        return self.conv_out(features)


def charbonnier(estimate: torch.Tensor, clean: torch.Tensor) -> torch.Tensor:
    return ((estimate - clean).square() + 1e-6).sqrt().mean()


def main() -> None:
    recipe = parse_recipe()
    recipe.model.prediction_type = recipe.model.prediction_type or "displacement"
    Trainer(recipe, network=GatedNetwork, loss=charbonnier).train()


if __name__ == "__main__":
    main()
