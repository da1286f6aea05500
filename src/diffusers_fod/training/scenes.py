"""Trains a tone curve on thumbnails, and keeps its errors out of the loss on detail."""

from typing import NamedTuple

import torch

from ..networks.calling import Network, unwrapped
from ..networks.tone import Tone


class Scenes(NamedTuple):
    """The thumbnails of the scenes that a batch was cut from, and each crop's `Tone.window`."""

    degraded: torch.Tensor
    clean: torch.Tensor
    window: torch.Tensor


def fit_tone(
    network: Network, scenes: Scenes, clean: torch.Tensor, weight: float
) -> tuple[torch.Tensor, Tone, torch.Tensor]:
    """The weighted loss of the predicted curves, the curves for the crops, and `clean` at the curves' exposure.

    A crop cannot tell the right exposure, and that error would drown every other. So the layers are asked for the
    clean crop at the brightness and contrast that the curve gave its scene.
    """
    tone_network = unwrapped(network).tone
    with torch.set_grad_enabled(weight > 0):
        tone = tone_network(scenes.degraded)
    toned = tone.apply(scenes.degraded)
    (our_spread, our_mean), (spread, mean) = (
        torch.std_mean(image.detach(), (1, 2, 3), keepdim=True) for image in (toned.clamp(-1, 1), scenes.clean)
    )
    matched = ((clean - mean) * (our_spread + 0.01) / (spread + 0.01) + our_mean).clamp(-1, 1)
    # Each scene's root mean square: like PSNR, it counts leaving a sound photo alone as much as mending a bad one.
    loss = weight * ((toned - scenes.clean).square().mean((1, 2, 3)) + 1e-6).sqrt().mean()
    return loss, Tone(tone.curve.detach(), tone.field.detach(), scenes.window), matched
