"""Teaches a network's finder to mark where a degraded image differs from its clean one."""

import torch
import torch.nn.functional as F

from ..networks.calling import Network

_UNSEEN, _SEEN, _GLARING = 3, 9, 50  # Differences, in 8-bit levels.


def finder_loss(network: Network, source: torch.Tensor, clean: torch.Tensor) -> torch.Tensor:
    """Cross-entropy, in which a pixel weighs more the more it would show if it were missed."""
    difference = (source - clean).abs().amax(1, keepdim=True) * 127.5
    is_damaged = ((difference - _UNSEEN) / (_SEEN - _UNSEEN)).clamp(0, 1)
    odds = network(source, 0, return_dict=False, find_damage=True)[0]
    return F.binary_cross_entropy_with_logits(odds, is_damaged, 1 + (difference / _GLARING).clamp(max=1))
