"""The Fréchet distance of DINOv2 features on patches: a measure of realism that a few photos are enough for."""

import itertools
import math
from typing import Any

import numpy as np
import torch

from ..images.inputs import to_model_range
from ..images.photo import Pixels
from ..images.resampling import resize_pixels
from ..utils.paths import public_name
from .features import load_vision_model, to_imagenet_range

PATCH_SIDE = 112
_BATCH = 32


def frechet_distance(first: Pixels, second: Pixels) -> float:
    """Returns the Fréchet distance between the Gaussians fitted to two (N, D) sets of features."""
    centred = [
        (values - values.mean(0)) / math.sqrt(len(values) - 1) for values in (first.astype(float), second.astype(float))
    ]
    # With C = RᵀR, the trace of (C₁C₂)^½ is the sum of the singular values of R₁R₂ᵀ, also for few samples.
    roots = [np.asarray(np.linalg.qr(values, mode="r")) for values in centred]
    shared = np.linalg.svd(roots[0] @ roots[1].T, compute_uv=False).sum()
    spread = sum(np.square(root).sum() for root in roots)
    return max(float(np.square(first.mean(0) - second.mean(0)).sum() + spread - 2 * shared), 0.0)


class PatchDistance:
    """Collects restored and clean images as patches at their own resolution."""

    def __init__(self, model: Any, name: str) -> None:
        self._model, self._name = model, name
        self.reset()

    def reset(self) -> None:
        self._features: tuple[list[Pixels], list[Pixels]] = [], []

    @property
    def patches(self) -> int:
        return sum(map(len, self._features[0]))

    def describe(self) -> str:
        return f"{self._name}, class token, {PATCH_SIDE}×{PATCH_SIDE} patches"

    def add(self, restored: Pixels, clean: Pixels) -> None:
        if min(clean.shape[:2]) < PATCH_SIDE:
            raise ValueError(f"FD-DINO needs {PATCH_SIDE}×{PATCH_SIDE} pixels or more.")
        self.add_one(restored, is_real=False)
        self.add_one(clean, is_real=True)

    def add_one(self, image: Pixels, is_real: bool) -> None:
        self._features[is_real].append(self.features(image))

    @torch.no_grad()
    def features(self, image: Pixels) -> Pixels:
        """Returns a row for each patch. An image smaller than a patch, such as CIFAR-10's, is enlarged to one."""
        if (short := min(image.shape[:2])) < PATCH_SIDE:
            height, width = (round(side * PATCH_SIDE / short) for side in image.shape[:2])
            image = resize_pixels(image, (width, height))
        starts = [
            np.linspace(0, side - PATCH_SIDE, math.ceil(side / PATCH_SIDE)).astype(int) for side in image.shape[:2]
        ]
        pixels = to_model_range(image)
        patches = [
            pixels[:, top : top + PATCH_SIDE, left : left + PATCH_SIDE] for top, left in itertools.product(*starts)
        ]
        batches = (to_imagenet_range(batch.to(self._model.device)) for batch in torch.stack(patches).split(_BATCH))
        return np.concatenate([self._model(batch).pooler_output.flatten(1).numpy(force=True) for batch in batches])

    def compute(self) -> float:
        if self.patches < 2:
            raise ValueError(f"FD-DINO needs two or more patches of {PATCH_SIDE}×{PATCH_SIDE} pixels.")
        return frechet_distance(*map(np.concatenate, self._features))


def load_fd_dino(model: str = "facebook/dinov2-small", device: str | torch.device = "cpu") -> PatchDistance:
    """Loads the metric. `model` is a Hub id or a folder."""
    return PatchDistance(load_vision_model(model).to(device), public_name(model))
