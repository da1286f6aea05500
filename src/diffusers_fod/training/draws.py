"""What is drawn for each sample of a batch: its time, and whether its class is shown."""

import torch

from ..diffusion.tensors import to_device
from ..networks.calling import Network, class_count, has_refiner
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


def shown_labels(
    network: Network, labels: torch.Tensor | None, clean: torch.Tensor, options: TrainingArguments
) -> torch.Tensor | None:
    """Some are replaced by the label for no class, so that the network also learns what guidance moves away from."""
    if not (none := class_count(network)):
        return None
    unlabelled = torch.full((len(clean),), none, device=clean.device)
    is_dropped = to_device(torch.rand(len(clean)) < options.class_dropout_probability, clean.device)
    return unlabelled if labels is None else torch.where(is_dropped, unlabelled, labels)
