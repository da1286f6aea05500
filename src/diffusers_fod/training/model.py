"""The network, the scheduler and the pipeline settings that a recipe describes."""

import itertools
import json
import logging
from collections.abc import Sequence
from contextlib import closing, suppress
from dataclasses import asdict, dataclass, field, fields, replace
from pathlib import Path
from typing import Any

import numpy as np
import torch
from diffusers import DiffusionPipeline, UNet2DModel

from ..data import Degradation
from ..data.degradations import scale_of
from ..data.degradations.kinds import HOLES
from ..data.degradations.masks import MASK_FILL
from ..data.loader import mixed_batches
from ..data.sources import Mixture
from ..diffusion.settings import PROCESS_KEYS
from ..diffusion.timeline import check_step_count
from ..engine.model import PipelineSettings
from ..generation import FoDGenerationPipeline
from ..hub.locations import download, resolve_model
from ..hub.lora import add_lora
from ..hub.records import RECORD_FILE
from ..images.measured import Reader
from ..networks.calling import (
    Network,
    fixed_size,
    has_finder,
    has_refiner,
    has_tone,
    hole_level,
    image_channels,
    is_fod_unet,
    size_multiple,
    takes_source,
)
from ..networks.custom import FoDCustomModel
from ..networks.imports import imported
from ..networks.presets import build_network
from ..pipeline import FoDRestorationPipeline
from ..scheduler import FoDScheduler
from .config.arguments import DataArguments, ModelArguments, Recipe
from .parts import with_fitting_parts
from .run.checkpoints import read_progress

logger = logging.getLogger(__name__)
_BUILT_IN_OPTIONS = ("damage_scale", "activation", "smooth_fill", "tone_curve", "gated", "noise_adaptive")
_PRESET_OPTIONS = ("model_preset", "backbone", *_BUILT_IN_OPTIONS)
_SAMPLES = 128


@dataclass
class TrainableModel:
    """The parts that a run trains, and from which it builds its pipeline."""

    network: Network
    scheduler: FoDScheduler
    pipeline_settings: dict[str, Any]
    base: Path | None = None  # The folder of the model that is fine-tuned.
    class_names: list[str] = field(default_factory=list)

    @property
    def is_unconditional(self) -> bool:
        return not takes_source(self.network, self.scheduler.settings.learns_variance)

    @property
    def scale(self) -> int:
        return self.pipeline_settings.get("scale") or 1

    @property
    def channels(self) -> int:
        """The channels of an image."""
        return self.network.config.in_channels if self.is_unconditional else image_channels(self.network, self.scale)

    def pipeline(self, network: Network) -> Any:
        """Returns a pipeline around `network`, which is this model's network or a copy of it."""
        scheduler = FoDScheduler.from_config(self.scheduler.config)
        if self.is_unconditional:
            steps = {
                name: value for name, value in self.pipeline_settings.items() if name == "default_num_inference_steps"
            }
            pipeline: Any = FoDGenerationPipeline(network, scheduler, class_names=self.class_names or None, **steps)
        else:
            pipeline = FoDRestorationPipeline(network, scheduler, **self.pipeline_settings)
        pipeline.set_progress_bar_config(disable=True)
        return pipeline


def _given(**values: Any) -> dict[str, Any]:
    return {name: value for name, value in values.items() if value is not None}


def build_model(
    recipe: Recipe,
    checkpoint: Path | None = None,
    scale: int | None = None,
    reader: Reader | None = None,
    network: Any = None,
    class_names: Sequence[str] = (),
) -> TrainableModel:
    """Builds the model at the start of a run, or the one that the weights of `checkpoint` are to be loaded into.

    `scale` is that of the data, if it has been looked at; otherwise the recipe's own word is taken.
    `reader` knows the channels and range of measured data. `network` is the user's own.
    `class_names` are those of the data.
    """
    first_data = (recipe.stages or [recipe])[0].weighted_data()[0].data
    scale = scale or recipe.data.scale or scale_of([Degradation.parse(text) for text in first_data.degradation])
    data, options, sampling = recipe.data, recipe.model, recipe.sampling
    if checkpoint and "refiner" not in UNet2DModel.load_config(checkpoint / "unet"):
        options = replace(options, refiner_preset=None)  # It was begun by a release that had none.
    if options.pretrained_model_name_or_path and (network is not None or options.network):
        raise ValueError(f"The network comes from {options.pretrained_model_name_or_path}; leave out your own.")
    if name := options.pretrained_model_name_or_path:
        # What a name stands for may have changed since the run began.
        is_same_run = checkpoint and read_progress(checkpoint)["settings"].get("pretrained_model_name_or_path") == name
        model = _pretrained(recipe, name, str(checkpoint) if is_same_run else resolve_model(name))
        if model.scale != scale:
            advice = "Pairs of unequal size can take --size_mismatch upscale." if model.scale == 1 else ""
            raise ValueError(f"{name} has a scale of {model.scale}, and the training data of {scale}. {advice}".strip())
    else:
        model = _untrained(options, data, scale, reader.channels if reader else None, network, list(class_names))
    as_loaded = _adapter_must_keep(model)
    if unknown := set(class_names) - set(model.class_names):
        raise ValueError(f"{name} does not know the classes {', '.join(sorted(unknown))}.")
    if model.scheduler.settings.is_preconditioned and options.prediction_type not in (None, "preconditioned"):
        logger.warning("%s is preconditioned, so it keeps its prediction type and schedule, and gets no refiner.", name)
        options = replace(options, prediction_type=None, theta_schedule=None, refiner_preset=None)

    process = {name: value for name, value in asdict(options).items() if name in PROCESS_KEYS}
    overrides = _given(
        **process, sampler=sampling.sampler, noise_scale=sampling.noise_scale, posterior_scale=sampling.posterior_scale
    )
    model.scheduler = FoDScheduler.from_config(model.scheduler.config, **overrides)
    if reader and reader.channels not in (None, model.channels):
        raise ValueError(f"The data has {reader.channels} channel(s), and the model {model.channels}.")
    if sampling.num_inference_steps is not None:
        check_step_count(sampling.num_inference_steps, len(model.scheduler))
    stages = recipe.stages or [recipe]
    damage = (text for stage in stages for source in stage.weighted_data() for text in source.data.degradation)
    only_finds = all(stage.training.train_only == "finder" for stage in stages)
    has_holes = (
        bool(options.smooth_fill)
        or only_finds
        or any(item and item.name in HOLES for text in damage for item in Degradation.parse(text).choices)
    )
    model.network = with_fitting_parts(model.network, model.scheduler, options, has_holes)
    for only in {stage.training.train_only for stage in stages} - {None}:
        if not {"tone": has_tone, "refiner": has_refiner, "finder": has_finder}[str(only)](model.network):
            flag = "--tone_curve" if only == "tone" else f"--{only}_preset"
            raise ValueError(f"--train_only {only} needs a fast preset with that part; see {flag}.")
    if options.finder_preset and not any(stage.training.train_only == "finder" for stage in stages):
        raise ValueError("Only a stage with --train_only finder trains the layers that --finder_preset adds.")
    model.pipeline_settings |= _given(
        default_num_inference_steps=sampling.num_inference_steps,
        tile_size=sampling.tile_size,
        tile_overlap=sampling.tile_size and min(64, sampling.tile_size // 4),
        independent_tiles=sampling.independent_tiles,
        keep_grey=sampling.keep_grey,
        default_detail=sampling.detail,
        data_range=reader and reader.data_range and np.asarray(reader.data_range).tolist(),
        mask_fill=MASK_FILL if has_holes else None,
    )

    if options.lora_rank:
        if not model.base:
            raise ValueError("--lora_rank adapts a model, so it needs --pretrained_model_name_or_path.")
        if changed := [key for key, value in _adapter_must_keep(model).items() if value != as_loaded.get(key)]:
            raise ValueError(
                f"An adapter must fit {name} as it is, but this run changes its {', '.join(changed)}. Leave out what "
                "asks for that, or fine-tune without --lora_rank."
            )
        add_lora(model.network, options.lora_rank)
    side, multiple = fixed_size(model.network), size_multiple(model.network)
    side = side and side * model.scale
    if any(side not in (None, stage.data.resolution) for stage in stages):
        raise ValueError(f"This ViT takes {side}×{side} pixels, so --resolution must be {side}.")
    if data.unconditional and (side or data.resolution % multiple):
        raise ValueError(f"--unconditional needs a UNet backbone and a --resolution that is a multiple of {multiple}.")
    model.pipeline(model.network)  # Refuses bad settings now, not after a week of training.
    return model


def _adapter_must_keep(model: TrainableModel) -> dict[str, Any]:
    """Returns the settings that decide what a network's weights mean."""
    network = {key: value for key, value in model.network.config.items() if not key.startswith("_")}
    pipeline = {key: model.pipeline_settings.get(key) for key in ("data_range", "mask_fill")}
    return network | pipeline | {key: model.scheduler.config[key] for key in PROCESS_KEYS}


def _untrained(
    options: ModelArguments, data: DataArguments, scale: int, channels: int | None, network: Any, classes: list[str]
) -> TrainableModel:
    channels = channels or (1 if options.grayscale else 3)
    fit: dict[str, Any] = {
        "preconditioned": options.prediction_type == "preconditioned",
        "learned_variance": bool(options.variance_type),
    }
    if data.unconditional and any(fit.values()):
        raise ValueError("Preconditioning and a learned variance need a degraded image, so leave out --unconditional.")
    if network is not None or options.network:
        if classes:
            raise ValueError("--class_conditional needs a preset, since a network of your own is given no class.")
        if given := [name for name in _PRESET_OPTIONS if getattr(options, name)]:
            raise ValueError(f"--{given[0]} is for a preset, so it does not go with a network of your own.")
        shape = {
            "in_channels": channels if data.unconditional else 2 * channels,
            "out_channels": 2 * channels if options.variance_type else channels,
            "sample_size": data.resolution,
        }
        builder = imported(str(options.network)) if network is None else network
        network = FoDCustomModel.around(builder, json.loads(options.network_options or "{}"), **shape)
    else:
        fill = MASK_FILL if options.smooth_fill else None
        network = build_network(
            **_given(preset=options.model_preset, backbone=options.backbone, channels=channels),
            resolution=data.resolution,
            conditional=not data.unconditional,
            tone=bool(options.tone_curve),
            damage_scale=options.damage_scale,
            scale=scale,
            **fit,
            **_given(activation=options.activation, gated=options.gated or None, hole_level=fill),
            **_given(noise_adaptive=options.noise_adaptive or None),
            **_given(num_class_embeds=len(classes) + 1 if classes else None),
        )
    scheduler = FoDScheduler(
        theta_schedule="const" if options.refiner_preset else "cosine",
        prediction_type="displacement"
        if options.tone_curve or options.smooth_fill or options.refiner_preset or scale > 1
        else "residual",
    )
    return TrainableModel(network, scheduler, {"scale": scale}, class_names=classes)


def _open_base(recipe: Recipe, location: str) -> Any:
    if not recipe.model.trust_remote_code:
        return DiffusionPipeline.from_pretrained(location, token=recipe.run.hub_token)
    kind = FoDGenerationPipeline if recipe.data.unconditional else FoDRestorationPipeline
    return kind.from_pretrained(location, token=recipe.run.hub_token, trust_remote_code=True)


def _pretrained(recipe: Recipe, name: str, location: str) -> TrainableModel:
    if recipe.model.model_preset or recipe.model.backbone:
        raise ValueError(f"The network comes from {name}; leave out --model_preset and --backbone.")
    base = _open_base(recipe, location)
    if not isinstance(base.scheduler, FoDScheduler) or base.scheduler.config.host_process:
        raise ValueError(f"{name} was not trained with FoD, so it cannot be fine-tuned here.")
    folder = download(location, ["model_index.json"], {"token": recipe.run.hub_token})
    with suppress(OSError):  # diffusers does not fetch the record, so offline it may be missing.
        download(location, [RECORD_FILE], {"token": recipe.run.hub_token})
    settings = {item.name: base.config[item.name] for item in fields(PipelineSettings) if item.name in base.config}
    model = TrainableModel(base.unet, base.scheduler, settings, folder, getattr(base, "classes", []))
    if model.is_unconditional != recipe.data.unconditional:
        raise ValueError(f"{name} needs --unconditional to be {str(model.is_unconditional).lower()}.")
    if recipe.model.grayscale not in (None, model.channels == 1):
        raise ValueError(f"{name} has {model.channels} channels; leave out --grayscale.")
    if recipe.model.prediction_type == "preconditioned" and not base.scheduler.settings.is_preconditioned:
        raise ValueError(f"{name} cannot be fine-tuned into --prediction_type preconditioned; train afresh.")
    if recipe.model.variance_type not in (None, base.scheduler.config.variance_type):
        raise ValueError(f"{name} has no channels for a variance; leave out --variance_type, or train afresh.")
    built = dict(base.unet.config, smooth_fill=hole_level(base.unet) is not None, tone_curve=has_tone(base.unet))
    for option in _BUILT_IN_OPTIONS:
        wanted, present = getattr(recipe.model, option), built.get(option)
        can_be_added = option in ("tone_curve", "gated") and is_fod_unet(base.unet) and wanted
        if wanted not in (None, present or False) and not can_be_added:
            raise ValueError(f"{name} was built with another --{option}; leave it out.")
    return model


def measure_sigma_data(model: TrainableModel, recipe: Recipe, mixture: Mixture, checkpoint: Path | None) -> None:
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
