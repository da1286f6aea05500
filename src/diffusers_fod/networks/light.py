"""A tone curve for dark photos. It multiplies a pixel's channels alike, and is the same all over the photo.

So black stays black, white stays white, the light keeps its colour, and no halo can form.
"""

import torch
from torch import nn

from .tone import SceneEncoder, Tone

_MOST_SHADOW_LIFT = 3  # Any more, and a darker pixel could overtake a lighter one.
_WIDEST_TOE = 6 / 255
_UNNOTICED_GAIN = 2.2  # Noise may grow by this much. Removing that little would cost more in texture.


def shadow_weight(peak: torch.Tensor) -> torch.Tensor:
    return (1 - peak) ** 3


def lifted(levels: torch.Tensor, peak: torch.Tensor, lift: torch.Tensor) -> torch.Tensor:
    """Scales `levels` in [0, 1] by the factor that adds `lift` to the log-odds of `peak`, their brightest channel."""
    gain = lift.exp()
    return levels * (gain / (1 + (gain - 1) * peak))


class Light(Tone):
    """A tone curve whose (N, 4, 1) values are the lift, the shadows' extra lift, where both fade, and saturation."""

    def apply(self, image: torch.Tensor) -> torch.Tensor:
        levels, saturation = (image.clamp(-1, 1) + 1) / 2, self.curve.to(image)[:, 3, :, None, None]
        peak = levels.amax(1, keepdim=True)
        return 2 * lifted(torch.addcmul(levels, saturation, levels - peak).clamp(min=0), peak, self._lift_at(peak)) - 1

    def uncovered(self, image: torch.Tensor) -> torch.Tensor:
        """Returns the (N, 1, H, W) fraction of the noise's power that the lift has uncovered, and that is to go."""
        peak = ((image.amax(1, keepdim=True) + 1) / 2).clamp(_WIDEST_TOE, 1.0)
        return (1 - (_UNNOTICED_GAIN * peak / lifted(peak, peak, self._lift_at(peak))) ** 2).clamp(min=0)

    def _lift_at(self, peak: torch.Tensor) -> torch.Tensor:
        lift, shadows, toe, _ = self.curve.to(peak)[..., None, None].unbind(1)
        return torch.addcmul(lift, shadows, shadow_weight(peak)) * (peak / (peak + toe + 1e-6))


class LightNetwork(SceneEncoder):
    kind = Light

    def __init__(self, channels: int, width: int) -> None:
        super().__init__(channels, width)
        self.curve_proj_out = nn.Linear(2 * width, 5)

    def _predict(self, features: torch.Tensor, summary: torch.Tensor) -> tuple[torch.Tensor, torch.Tensor]:
        gate, lift, shadows, toe, saturation = self.curve_proj_out(summary).float().unbind(1)
        gate = torch.sigmoid(2 * gate + 1)  # It makes it easy to leave an undamaged photo exactly as it is.
        shadows = _MOST_SHADOW_LIFT * torch.tanh(shadows / 2)
        curve = torch.stack(
            [gate * lift, gate * shadows, _WIDEST_TOE * torch.sigmoid(toe - 1), gate * saturation / 8], 1
        )
        return curve[..., None], curve.new_zeros(curve.shape[0], 2, 1, 1)
