"""The stages of a run: spans of steps, each with its own data, loss and course of the learning rate."""

import functools
import logging
from dataclasses import dataclass

import torch

from ..data.crops import image_cache
from ..data.sources import Mixture
from ..networks.calling import has_tone
from ..networks.imports import imported
from .arguments import Recipe, TrainingArguments
from .conflicts import overridden_options
from .inputs import SourceFinder, make_cropper
from .losses import Distance
from .model import Model
from .perceptual import FeatureDistance

logger = logging.getLogger(__name__)


@dataclass(eq=False)
class Stage:
    """Covers the steps from `start` up to `end`, which move when a `Clock` changes the lengths."""

    previous: "Stage | None"
    options: TrainingArguments
    mixture: Mixture
    features: FeatureDistance | None
    loss: Distance | None = None

    @property
    def start(self) -> int:
        return self.previous.end if self.previous else 0

    @property
    def end(self) -> int:
        return self.start + self.options.max_train_steps

    @property
    def tone_weight(self) -> float:
        return 0 if self.options.train_only == "refiner" else self.options.tone_loss_weight

    @property
    def resting_parts(self) -> list[str]:
        """The parts of a `FoDUNet2DModel` that this stage leaves as they are."""
        only, has_later_steps = self.options.train_only, self.options.first_step_probability < 1
        trains = {
            "tone": self.tone_weight > 0,
            "first": not only,
            "finder": only == "finder",
            "later": only == "refiner" if only else has_later_steps,
        }
        return [part for part, is_trained in trains.items() if not is_trained]


def plan_stages(
    recipe: Recipe,
    model: Model,
    device: torch.device,
    find_source: SourceFinder | None = None,
    loss: Distance | None = None,
) -> list[Stage]:
    """Finds and checks what every stage needs, so that the last cannot fail hours into the run."""
    cache, find_source = image_cache(recipe.run.image_cache_megabytes), find_source or SourceFinder()
    channels, with_scenes = model.channels, has_tone(model.network)

    @functools.cache
    def feature_distance(name: str, layers: int) -> FeatureDistance:
        try:
            return FeatureDistance(name, layers, recipe.run.hub_token).to(device)
        except OSError as error:
            advice = "Name a local copy with --feature_model, or train without it with --feature_loss_weight 0."
            raise OSError(f"{error}\n{advice}") from error

    stages: list[Stage] = []
    for part in recipe.stages or [recipe]:
        sources, options = part.weighted_data(), part.training
        croppers = [
            make_cropper(source.data, channels, with_scenes, cache, model.scale, find_source.reader, model.class_names)
            for source in sources
        ]
        weights = [source.weight for source in sources]
        mixture = Mixture([find_source(source.data) for source in sources], croppers, weights)
        features = (
            feature_distance(options.feature_model, options.feature_layers) if options.feature_loss_weight else None
        )
        for sentence in overridden_options(model.network, options):
            logger.warning("%s%s", f"Stage {len(stages) + 1}: " if recipe.stages else "", sentence)
        own_loss = loss or (imported(options.loss) if ":" in options.loss else None)
        stages.append(Stage(stages[-1] if stages else None, options, mixture, features, own_loss))
    return stages
