"""At which times the samples of a batch are put."""

import torch

from ..networks.calling import Network, has_refiner
from .arguments import TrainingArguments


def first_step_share(network: Network, options: TrainingArguments) -> float:
    """Beside a refiner, the first step's layers learn from no other sample."""
    if not has_refiner(network):
        return options.first_step_probability
    return 0 if options.train_only == "refiner" else max(options.first_step_probability, 0.5)


def draw_times(network: Network, options: TrainingArguments, horizon: int, count: int) -> torch.Tensor:
    """From 0 to T − 1, the times at which sampling calls the network."""
    times = torch.randint(1 if options.train_only == "refiner" else 0, horizon, (count,))
    return times.masked_fill(torch.rand(count) < first_step_share(network, options), 0)
