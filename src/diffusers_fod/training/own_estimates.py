"""States that are built on the network's own estimate, as they are while sampling. One built on μ gives μ away."""

from collections.abc import Callable

import torch

from ..diffusion.tensors import indices_of
from ..networks.calling import Network, has_refiner, unwrapped
from .arguments import TrainingArguments
from .losses import Guess


def own_estimate_share(network: Network, options: TrainingArguments) -> float:
    """A refiner that is shown μ has nothing to do."""
    return 1 if has_refiner(network) else options.own_estimate_probability


@torch.no_grad()
def own_attractor(
    guess: Callable[..., Guess], network: Network, clean: torch.Tensor, times: torch.Tensor, options: TrainingArguments
) -> torch.Tensor:
    """What each sample's state is to have been moving towards."""
    own = (times > 0) & (torch.rand(len(clean)) < own_estimate_share(network, options))
    if not own.any():
        return clean
    model, attractor = unwrapped(network), clean.clone()  # Unwrapped, since the ranks do not all come here.

    def estimate_at(earlier: torch.Tensor) -> None:
        rows = indices_of(own, clean.device)
        attractor[rows] = guess(model, attractor[rows], earlier, rows).estimate

    estimate_at(torch.zeros_like(times[own]))
    for _ in range(options.own_estimate_steps - 1):
        # Having seen its later estimates, the network does not add their texture a second time.
        own = own & (torch.rand(len(clean)) < 1 / 3)
        if own.any():
            estimate_at((times[own] * (1 + torch.rand(int(own.sum()))) / 2).ceil().long())
    return attractor
