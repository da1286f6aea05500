"""The losses of a network's optional parts: its tone curve and its damage finder."""

from typing import NamedTuple

import torch
import torch.nn.functional as F

from ...networks.calling import Network, unwrapped
from ...networks.light import Light, lifted, shadow_weight
from ...networks.tone import Tone

_UNSEEN, _SEEN, _GLARING = 3, 9, 50  # Differences, in 8-bit levels.


class Scenes(NamedTuple):
    """The thumbnails of the scenes that a batch was cut from, and each crop's `Tone.window`."""

    degraded: torch.Tensor
    clean: torch.Tensor
    window: torch.Tensor


def fit_tone(
    network: Network, scenes: Scenes, clean: torch.Tensor, weight: float
) -> tuple[torch.Tensor, Tone, torch.Tensor]:
    """Returns the weighted loss of the predicted curves, the curves for the crops, and `clean` at the curves' exposure.

    A crop cannot tell the right exposure, and that error would drown every other. So the layers are asked for the
    clean crop at the brightness and contrast that the curve gave its scene.
    """
    tone_network = unwrapped(network).tone
    with torch.set_grad_enabled(weight > 0):
        tone = tone_network(scenes.degraded)
    toned = tone.apply(scenes.degraded)
    match = _match_light if isinstance(tone, Light) else _match_levels
    matched = match(clean, scenes.clean, toned.detach().clamp(-1, 1))
    # Each scene's root mean square: like PSNR, it counts leaving an undamaged photo alone as much as mending a bad one.
    loss = weight * ((toned - scenes.clean).square().mean((1, 2, 3)) + 1e-6).sqrt().mean()
    return loss, tone._make([tone.curve.detach(), tone.field.detach(), scenes.window]), matched


def _match_levels(crop: torch.Tensor, scene: torch.Tensor, toned: torch.Tensor) -> torch.Tensor:
    (our_spread, our_mean), (spread, mean) = (
        torch.std_mean(image, (1, 2, 3), keepdim=True) for image in (toned, scene)
    )
    return ((crop - mean) * (our_spread + 0.01) / (spread + 0.01) + our_mean).clamp(-1, 1)


def _match_light(crop: torch.Tensor, scene: torch.Tensor, toned: torch.Tensor) -> torch.Tensor:
    """Applies to a crop the two lifts that best take `scene` to `toned`. An offset would grey a black sky."""
    have, want = (((image.amax(1) + 1) / 2).flatten(1).clamp(0.002, 0.998) for image in (scene, toned))
    weights = (have * (1 - have))[..., None]
    basis = torch.stack([torch.ones_like(have), shadow_weight(have)], dim=2) * weights
    shifts = (want.logit() - have.logit())[..., None] * weights
    damping = 0.05 * torch.eye(2, device=crop.device)
    inverse, _ = torch.linalg.inv_ex(basis.mT @ basis + damping)  # Checking for failure would cause a GPU sync.
    lift, shadows = (inverse @ (basis.mT @ shifts))[..., None].split(1, dim=1)
    levels = (crop + 1) / 2
    peak = levels.amax(1, keepdim=True)
    return 2 * lifted(levels, peak, lift + shadows * shadow_weight(peak)) - 1


def finder_loss(network: Network, source: torch.Tensor, clean: torch.Tensor) -> torch.Tensor:
    """Returns cross-entropy, in which a pixel weighs more the more it would show if it were missed."""
    difference = (source - clean).abs().amax(1, keepdim=True) * 127.5
    is_damaged = ((difference - _UNSEEN) / (_SEEN - _UNSEEN)).clamp(0, 1)
    odds = network(source, 0, return_dict=False, find_damage=True)[0]
    return F.binary_cross_entropy_with_logits(odds, is_damaged, 1 + (difference / _GLARING).clamp(max=1))
