"""Tells from a thumbnail whether a scene is sound, dark or hazy."""

import torch
from torch import nn

from ..networks.tone import SceneEncoder

VERDICTS = ("sound", "dark", "hazy")
_WIDTH = 32


class Judge(SceneEncoder):
    """A tone curve must mend whatever it is given. This has also seen dark and pale things that need no mending."""

    def __init__(self) -> None:
        super().__init__(3, _WIDTH)
        self.verdict_proj_out = nn.Linear(2 * _WIDTH, len(VERDICTS))

    def forward(self, small: torch.Tensor) -> torch.Tensor:  # type: ignore[override]
        """Maps (N, 3, 64, 64) thumbnails in [−1, 1] to a logit for each of `VERDICTS`."""
        return self.verdict_proj_out(self._encode(small)[1])
