"""The stages of a run: spans of steps, each with its own data, loss and course of the learning rate."""

import functools
import logging
from dataclasses import dataclass

import torch

from ..data.crops import image_cache
from ..data.sources import Mixture
from ..networks.calling import Network, has_tone
from ..networks.imports import imported
from .config.arguments import Recipe, TrainingArguments
from .inputs import SourceFinder, make_cropper
from .losses.perceptual import FeatureDistance
from .losses.total import LATER_STEP_LOSSES, Distance
from .model import TrainableModel
from .objective import first_step_fraction, self_conditioned_fraction

logger = logging.getLogger(__name__)
_LATER_STEP_OPTIONS = (
    *LATER_STEP_LOSSES,
    *("target_sharpening", "target_steepening", "own_estimate_probability", "own_estimate_steps"),
)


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
    def frozen_parts(self) -> list[str]:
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
    model: TrainableModel,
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


def overridden_options(network: Network, options: TrainingArguments) -> list[str]:
    """Returns a sentence for each option that is set, and that another one leaves without its effect."""
    first, own = first_step_fraction(network, options), self_conditioned_fraction(network, options)
    found = [
        f"--{name} {given:g} counts as {used:g} with a refiner{'' if used else ' and --train_only refiner'}."
        for name, used in (("first_step_probability", first), ("own_estimate_probability", own))
        if (given := getattr(options, name)) not in (0, used)
    ]
    idle = [name for name in _LATER_STEP_OPTIONS if getattr(options, name) != getattr(TrainingArguments, name)]
    if first == 1 and idle:
        found.append(f"--first_step_probability 1 leaves no later step for --{', --'.join(idle)}.")
    elif not own and options.own_estimate_steps > 1:
        found.append("--own_estimate_steps needs an --own_estimate_probability above 0.")
    if options.train_only == "refiner" and options.tone_loss_weight not in (0, TrainingArguments.tone_loss_weight):
        found.append("--train_only refiner leaves the tone curve alone, whatever --tone_loss_weight is.")
    if not options.use_ema and options.ema_max_decay != TrainingArguments.ema_max_decay:
        found.append("--no_use_ema leaves --ema_max_decay without effect.")
    return found
