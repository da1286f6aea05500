"""Measures the typical size of the damage, which preconditioning needs."""

import itertools
import logging
from contextlib import closing
from pathlib import Path

import torch

from ..data.loader import mixed_batches
from ..data.sources import Mixture
from .arguments import Recipe
from .model import Model

logger = logging.getLogger(__name__)

_SAMPLES = 128


def settle_sigma_data(model: Model, recipe: Recipe, mixture: Mixture, checkpoint: Path | None) -> None:
    """Unless the recipe, or the model that is resumed or fine-tuned, has it already."""
    scheduler = model.scheduler
    if (
        recipe.model.sigma_data
        or model.base
        or not (scheduler.settings.is_preconditioned or scheduler.settings.learns_variance)
    ):
        return
    if checkpoint:
        size = scheduler.load_config(checkpoint / "scheduler").get("sigma_data", scheduler.config.sigma_data)
    else:
        with closing(mixed_batches(mixture, 1, seed=0)) as batches:
            squares = [(clean - source).square().mean() for source, clean, *_ in itertools.islice(batches, _SAMPLES)]
        size = float(f"{max(float(torch.stack(squares).mean().sqrt()), 1e-4):.2g}")
        logger.info("The damage has a root mean square of %g, which is taken as --sigma_data.", size)
    scheduler.register_to_config(sigma_data=size)
