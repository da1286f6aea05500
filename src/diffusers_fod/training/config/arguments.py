"""Everything that describes a training run. Defaults are the paper's recipe."""

import json
import math
import re
from collections.abc import Sequence
from dataclasses import asdict, dataclass, field, fields
from typing import Any

from ...data import DEGRADATIONS, Degradation
from ...data.degradations import scale_of
from ...diffusion.process import SCHEDULES
from ...images.measured import PER_IMAGE, Range, check_range
from ...networks.blocks import ACTIVATIONS
from ...networks.network import TONE_KINDS
from ...networks.presets import BACKBONES, FAST_PRESETS, PRESETS
from ...utils.choices import PREDICTION_TYPES, SAMPLERS, SIZE_MISMATCHES
from ...utils.limits import MAX_PIXELS, MAX_SCALE

_METRICS = ("psnr", "psnr_y", "ssim", "ssim_y", "lpips")


def _option(default: Any, description: str, **parser_options: Any) -> Any:
    metadata = {"help": description, **parser_options}
    if isinstance(default, list):
        return field(default_factory=default.copy, metadata=metadata)
    return field(default=default, metadata=metadata)


@dataclass
class DataArguments:
    train_data_dir: str | None = _option(None, "Paired folders, or clean images with --degradation or --unconditional.")
    train_lq_dir: str | None = _option(None, "The degraded images, with --train_gt_dir.")
    train_gt_dir: str | None = _option(None, "The clean images, with --train_lq_dir.")
    train_manifest: str | None = _option(None, "A CSV or JSON Lines list of pairs.")
    manifest_encoding: str | None = _option(None, "The list's code page, such as cp1252, if it is not Unicode.")
    dataset_name: str | None = _option(None, "A `datasets` Hub id, local folder, Parquet file or .tar shards.")
    dataset_config_name: str | None = _option(None, "The data set's configuration.")
    dataset_split: str = _option("train", "The data set's split.")
    cache_dir: str | None = _option(None, "Where `datasets` keeps its files.")
    streaming: bool = _option(False, "Stream the data set.")
    degraded_column: str | None = _option(None, "The degraded images' column.", aliases=["--conditioning_image_column"])
    clean_column: str | None = _option(None, "The clean images' column.", aliases=["--image_column"])
    degradation: list[str] = _option(
        [], f"Applied in order, each as name[:low[:high]] or a choice a|b|none. Names: {', '.join(DEGRADATIONS)}."
    )
    degradation_probability: float = _option(
        1.0,
        "The fraction of samples made by --degradation; the others keep their pair's degraded image, or stay clean.",
    )
    unconditional: bool = _option(False, "Learn to generate the clean images from Gaussian x_0.")
    size_mismatch: str = _option("error", "What to do with pairs of unequal size.", choices=SIZE_MISMATCHES)
    resolution: int = _option(256, "The side of a training crop.")
    random_flip: bool = _option(True, "Flip half of the crops horizontally.")
    validation_data_dir: str | None = _option(None, "Validation images, laid out like --train_data_dir.")
    validation_lq_dir: str | None = _option(None, "Degraded validation images, with --validation_gt_dir.")
    validation_gt_dir: str | None = _option(None, "Clean validation images, with --validation_lq_dir.")
    validation_manifest: str | None = _option(None, "A list of validation pairs.")
    validation_split: str | None = _option(None, "The validation split of --dataset_name.")
    scale_range: list[float] = _option([1.0, 1.0], "Scale clean images by a factor in this range before degrading.")
    background_dir: str | None = _option(None, "Clean images to lay the pairs' added layers, such as rain, over.")
    channel_shuffle_probability: float = _option(0.0, "The fraction of crops with shuffled colours, against a cast.")
    aligned_crop_probability: float = _option(0.0, "The fraction of crops cut on the 8-pixel grid of JPEG's blocks.")
    clean_variation: list[str] = _option([], "Degradations that change the clean image too, such as exposure:0:2.")
    scene_size: int = _option(160, "With --tone_curve, the side of the window that is degraded and then cropped.")
    crop_candidates: int = _option(1, "Degrade the most detailed of this many random windows of a clean image.")
    scale: int | None = _option(None, "The factor to enlarge by. Default: that of the pairs, or of --degradation.")
    random_rotation: bool = _option(False, "Turn the crops by any number of quarter turns.")
    crop_border: int | None = _option(None, "Pixels left out at each edge in validation. Default: a scale above 1.")
    max_megapixels: float = _option(MAX_PIXELS / 1e6, "Larger images are refused.")
    data_range: list[str] = _option(
        [], "For measured data: LOW HIGH in its units; auto for each channel's percentiles; image for each image's own."
    )
    shared_degradation: list[str] = _option([], "Applied last, alike to both images, such as a scan's JPEG.")
    axes: str | None = _option(None, "The axes of a TIFF or .npy that does not say: YXC, CYX, ZYX, TCYX and so on.")
    class_conditional: bool = _option(False, "With --unconditional, learn each subfolder's or label's class.")
    label_column: str = _option("label", "The classes' column in --dataset_name.")


@dataclass
class ModelArguments:
    """The network and its process.

    What is left at None comes from the model that is fine-tuned, or else has the default in its help.
    """

    pretrained_model_name_or_path: str | None = _option(None, "Fine-tune this bundled name, folder or Hub id.")
    model_preset: str | None = _option(None, "The network's size (paper).", choices=list(PRESETS))
    backbone: str | None = _option(None, "The kind of network (unet).", choices=BACKBONES)
    grayscale: bool | None = _option(None, "Train a one-channel model (false).", aliases=["--greyscale"])
    num_train_timesteps: int | None = _option(None, "T (100).")
    theta_schedule: str | None = _option(None, "The schedule of the pull (cosine).", choices=list(SCHEDULES))
    sigma_schedule: str | None = _option(
        None, "The schedule of the noise (linear); none is noise-free.", choices=list(SCHEDULES)
    )
    prediction_type: str | None = _option(None, "What the network predicts (residual).", choices=PREDICTION_TYPES)
    terminal_decay: float | None = _option(None, "The fraction of the residual that remains at T (0.001).")
    tone_curve: bool | None = _option(None, "Give a fast preset a curve from the whole photo, for exposure or haze.")
    damage_scale: float | None = _option(
        None, "For a fast preset, about how large the damage is, of a range of 2 (0.1)."
    )
    activation: str | None = _option(None, "For a fast preset; relu suits strong damage (sine).", choices=ACTIVATIONS)
    gated: bool | None = _option(None, "Let a fast preset's coarse levels gate its fine ones (false).")
    smooth_fill: bool | None = _option(None, "Start a fast preset from a smooth fill of the holes (false).")
    refiner_preset: str | None = _option(
        None, "Give a fast preset layers of this size for the steps after the first (none).", choices=FAST_PRESETS
    )
    network: str | None = _option(None, "Your own network's class, as module:name or file.py:name, for no preset.")
    network_options: str | None = _option(None, 'Its arguments in JSON, such as {"width": 32}.')
    trust_remote_code: bool = _option(False, "Run the code that came with the model that is fine-tuned.")
    tone_kind: str | None = _option(
        None, "light keeps black and colours as they are (levels).", choices=list(TONE_KINDS)
    )
    denoise_by_lift: bool | None = _option(None, "With that kind, remove only the noise that the lift adds (false).")
    finder_preset: str | None = _option(
        None, "With --smooth_fill, layers of this size that find the holes themselves (none).", choices=FAST_PRESETS
    )
    sigma_data: float | None = _option(None, "For preconditioning, the size of the damage (measured on the data).")
    variance_type: str | None = _option(None, "Also learn how uncertain the estimate is (no).", choices=("learned",))
    noise_adaptive: bool | None = _option(
        None, "For a preconditioned fast preset, denoise in units of the local noise, at any gain (false)."
    )
    lora_rank: int | None = _option(None, "Fine-tune only low-rank adapters of this rank, and save them too (no).")


@dataclass
class SamplingArguments:
    """The sampling settings that validation uses, and that are saved as the model's defaults."""

    num_inference_steps: int | None = _option(None, "Sampling steps (10).")
    sampler: str | None = _option(None, "The sampler (mc).", choices=SAMPLERS)
    noise_scale: float | None = _option(None, "Multiplies the noise while sampling (1).")
    tile_size: int | None = _option(None, "The longest side of a tile (512).")
    independent_tiles: bool | None = _option(None, "Always tile, each tile with its own statistics (false).")
    keep_grey: bool | None = _option(None, "Keep a photo neutral if its red, green and blue are equal (false).")
    detail: float | None = _option(None, "Mixes the first step's estimate, 0, with the last step's, 1 (1).")
    posterior_scale: float | None = _option(
        None, "The fraction of a learned deviation that each step adds to its target (0)."
    )


@dataclass
class TrainingArguments:
    max_train_steps: int = _option(500_000, "Optimiser steps.")
    train_batch_size: int = _option(16, "Crops in a forward pass of each process.")
    gradient_accumulation_steps: int = _option(1, "Forward passes in an optimiser step.")
    loss: str = _option(
        "l1",
        "l1, l2, mle (the appendix's likelihood), rmse (weighs each crop alike), psnr (weighs light damage most), "
        "or your own function of the estimate and the clean batch, as module:name or file.py:name.",
    )
    first_step_probability: float = _option(0.0, "The fraction of samples put at t = 0, beyond uniform t.")
    own_estimate_probability: float = _option(0.0, "The fraction of states built on the network's first estimate.")
    learning_rate: float = _option(1e-4, "The peak learning rate; it is not scaled by the process count.")
    lr_scheduler: str = _option(
        "cosine", "The course after warm-up.", choices=("cosine", "linear", "constant", "constant_with_warmup")
    )
    lr_warmup_steps: int = _option(0, "Optimiser steps of linear warm-up.")
    lr_end: float = _option(1e-6, "Where a cosine or linear course ends.")
    adam_beta1: float = _option(0.9, "AdamW's first beta.")
    adam_beta2: float = _option(0.99, "AdamW's second beta.")
    adam_weight_decay: float = _option(0.0, "AdamW's weight decay.")
    adam_epsilon: float = _option(1e-8, "AdamW's epsilon.")
    max_grad_norm: float = _option(0.0, "Clip the gradient to this norm; 0 does not clip.")
    use_ema: bool = _option(True, "Validate and save a moving average of the weights.")
    ema_max_decay: float = _option(0.9999, "The decay that the average warms up to.", aliases=["--ema_decay"])
    mixed_precision: str | None = _option(
        None,
        "auto is half precision where the hardware has it. Default: accelerate's.",
        choices=("no", "fp16", "bf16", "auto"),
    )
    seed: int = _option(0, "Decides the weights, data order, crops and noise.")
    optimizer: str = _option("adamw", "muon uses Muon for the hidden weights.", choices=("adamw", "muon"))
    detail_loss_weight: float = _option(0.0, "Weighs a loss on local spectra at t > 0, so that later steps sharpen.")
    feature_loss_weight: float = _option(0.0, "Weighs a loss on a vision model's features at t > 0.")
    feature_model: str = _option("microsoft/resnet-50", "That model: a Hub id or a folder.")
    feature_layers: int = _option(2, "How many of its stages or blocks are compared, after the stem.")
    pattern_loss_weight: float = _option(0.0, "Weighs a penalty at t > 0 on the grid that a feature loss prints.")
    own_estimate_steps: int = _option(1, "An own estimate comes from up to this many sampling steps.")
    tone_loss_weight: float = _option(1.0, "Weighs the tone curve's loss on thumbnails; 0 freezes the curve.")
    texture_loss_weight: float = _option(0.0, "Weighs a loss at t > 0 on how strong the texture is, place by place.")
    train_only: str | None = _option(
        None, "Train this part and leave the rest as it is.", choices=("tone", "refiner", "finder")
    )
    edge_loss_weight: float = _option(0.0, "Weighs a loss at t > 0 that asks for steep edges without saying where.")
    smoothness_loss_weight: float = _option(0.0, "Weighs a penalty at t > 0 on stipple.")
    target_sharpening: float = _option(0.0, "The amount of an unsharp mask on the target of the steps at t > 0.")
    line_loss_weight: float = _option(0.0, "Weighs a loss at t > 0 that asks for steep edges in the right direction.")
    straightness_loss_weight: float = _option(0.0, "Weighs a penalty at t > 0 on weave and on lines that waver.")
    target_steepening: float = _option(0.0, "Steepens the edges in the target of the steps at t > 0, with no halo.")
    variance_loss_weight: float = _option(0.05, "Weighs the likelihood that trains a learned variance.")
    class_dropout_probability: float = _option(
        0.1, "The fraction of samples shown with no class, which guidance needs."
    )


@dataclass
class RunArguments:
    """Where and how a run takes place."""

    output_dir: str = _option("fod-model", "Ends as a pipeline, beside its checkpoint-N folders.")
    overwrite_output_dir: bool = _option(False, "Replace the model and checkpoints in --output_dir.")
    checkpointing_steps: int = _option(1000, "Optimiser steps between checkpoints.")
    checkpoints_total_limit: int | None = _option(None, "Keep only this many checkpoints.")
    resume_from_checkpoint: str | None = _option(None, "A checkpoint folder, or latest.")
    validation_steps: int = _option(2500, "Optimiser steps between validations.")
    num_validation_images: int = _option(4, "Image strips sent to the trackers at each validation.")
    logging_steps: int = _option(50, "Optimiser steps between logged losses.")
    logging_dir: str = _option("logs", "The trackers' folder, within --output_dir.")
    report_to: str = _option(
        "none", "An accelerate tracker such as tensorboard or wandb, or none.", aliases=["--logger"]
    )
    dataloader_num_workers: int | None = _option(
        None, "Loader processes for each training process. Default: its part of the cores on a GPU, else none."
    )
    gradient_checkpointing: bool = _option(False, "Recompute activations to save memory.")
    allow_tf32: bool = _option(False, "Use TF32 matrix products on NVIDIA GPUs.")
    save_dtype: str = _option("float32", "The precision of the finished weights.", choices=("float32", "float16"))
    push_to_hub: bool = _option(False, "Upload the finished model.")
    hub_model_id: str | None = _option(None, "The repository. Default: the name of --output_dir.")
    hub_token: str | None = _option(None, "The Hub token. Default: the one that you are logged in with.")
    hub_private_repo: bool = _option(False, "Make a new repository private.")
    image_cache_megabytes: int = _option(256, "Decoded images that each loader process keeps.")
    max_train_minutes: float | None = _option(None, "Stretch or shorten the stages, so that the run takes this long.")
    validation_metrics: list[str] = _option([], "To report beside PSNR and SSIM.", choices=("lpips",))
    best_metric: str = _option("psnr", "The validation metric that chooses <output_dir>/best.", choices=_METRICS)
    choose_sampling: bool = _option(
        False, "At the end, try a few samplers and step counts, and save the best. --num_inference_steps wins."
    )
    run_name: str | None = _option(None, "The run's name in the tracker. Default: the name of --output_dir.")


@dataclass
class WeightedData:
    """One of a recipe's `sources`. It supplies a fraction of the samples in proportion to its `weight`."""

    data: DataArguments
    weight: float = 1.0


GROUPS = (DataArguments, ModelArguments, SamplingArguments, TrainingArguments, RunArguments)
OPTIONS = {option.name: option for group in GROUPS for option in fields(group)}
_BOUNDS = {
    (8, math.inf): "tile_size",
    (0.001, math.inf): "max_train_minutes",
    (1, MAX_SCALE): "scale",
    (1, 8192): "resolution scene_size",
    (1, 65_536): "train_batch_size gradient_accumulation_steps",
    (1, 100_000): "num_train_timesteps",
    (1, 1000): "crop_candidates own_estimate_steps",
    (0, 1024): "dataloader_num_workers",
    (1, math.inf): "max_train_steps checkpointing_steps checkpoints_total_limit validation_steps logging_steps "
    "num_inference_steps feature_layers lora_rank",
    (0, math.inf): "learning_rate lr_warmup_steps lr_end adam_weight_decay adam_epsilon max_grad_norm seed "
    "num_validation_images detail_loss_weight feature_loss_weight pattern_loss_weight "
    "texture_loss_weight tone_loss_weight image_cache_megabytes noise_scale weight "
    "edge_loss_weight smoothness_loss_weight line_loss_weight straightness_loss_weight "
    "target_sharpening target_steepening crop_border max_megapixels posterior_scale variance_loss_weight",
    (0, 1): "degradation_probability channel_shuffle_probability first_step_probability own_estimate_probability "
    "aligned_crop_probability ema_max_decay adam_beta1 adam_beta2 terminal_decay detail class_dropout_probability",
}
_LOSSES = ("l1", "l2", "mle", "rmse", "psnr")
_BATCH_PIXELS = 100_000_000
_BOUNDS_OF = {name: bounds for bounds, names in _BOUNDS.items() for name in names.split()}


def is_location(name: str) -> bool:
    """Whether the argument can be a path on this machine."""
    return name.endswith(("_dir", "_manifest", "_path", "_checkpoint", "dataset_name", "feature_model"))


def read_range(words: Sequence[Any]) -> Range:
    """Returns the range that --data_range names, or None for auto."""
    text = " ".join(map(str, words)).lower()
    try:
        return None if text == "auto" else check_range(text if text == PER_IMAGE else words)
    except ValueError:
        raise ValueError(
            f"takes auto, {PER_IMAGE}, or two ascending numbers for all channels or each; got {text}"
        ) from None


def check_value(name: str, value: Any) -> None:
    """Raises a `ValueError` that completes a sentence about the argument."""
    if value is None:
        return
    if name in _BOUNDS_OF:
        low, high = _BOUNDS_OF[name]
        if not low <= value <= high:
            bounds = f"{low} or more" if high == math.inf or (value < low and high > 1) else f"from {low} to {high}"
            raise ValueError(f"must be {bounds}, got {value}")
        if value == math.inf and name != "max_grad_norm":
            raise ValueError(f"must be finite, got {value}")
    elif name == "loss" and ":" not in value and value not in _LOSSES:
        raise ValueError(
            f"must be one of {', '.join(_LOSSES)}, or an import path such as losses.py:mine; got {value!r}"
        )
    elif name == "network_options":
        try:
            dict(json.loads(value).items())
        except (ValueError, AttributeError):
            raise ValueError(f'must be a JSON object, such as {{"width": 32}}; got {value}') from None
    elif name == "data_range" and value:
        read_range(value)
    elif name == "scale_range":
        if len(value) != 2 or not 0 < value[0] <= value[1] <= 16:
            raise ValueError(f"takes two ascending factors above 0 and up to 16, got {value}")
    elif name in ("degradation", "clean_variation", "shared_degradation"):
        try:
            if scale_of([Degradation.parse(text) for text in value]) > 1 and name != "degradation":
                raise ValueError("Only a --degradation can shrink.")
        except ValueError as error:
            raise ValueError(f"is wrong. {error}") from error
    elif (choices := OPTIONS[name].metadata.get("choices")) and not _are_among(value, choices):
        raise ValueError(f"must be one of {', '.join(choices)}; got {value!r}")


def _are_among(value: Any, choices: Sequence[str]) -> bool:
    return all(item in choices for item in (value if isinstance(value, list) else [value]))


@dataclass
class Recipe:
    """All the settings of a training run.

    Attributes:
        sources: training data to mix, in place of that in `data`.
        stages: run in order on one network and optimiser, each with its own `data`, `sources` and `training`.
    """

    data: DataArguments = field(default_factory=DataArguments)
    model: ModelArguments = field(default_factory=ModelArguments)
    sampling: SamplingArguments = field(default_factory=SamplingArguments)
    training: TrainingArguments = field(default_factory=TrainingArguments)
    run: RunArguments = field(default_factory=RunArguments)
    sources: list[WeightedData] = field(default_factory=list)
    stages: list["Recipe"] = field(default_factory=list)

    @property
    def total_steps(self) -> int:
        return sum(stage.training.max_train_steps for stage in self.stages or [self])

    def weighted_data(self) -> list[WeightedData]:
        """Returns the sources that supply samples."""
        return [source for source in self.sources if source.weight] if self.sources else [WeightedData(self.data)]

    def check(self) -> None:
        """Raises `ValueError` naming the first argument that is out of range."""
        sources = self.weighted_data()
        if not sources:
            raise ValueError("One of the `sources` needs a `weight` above 0.")
        groups: list[Any] = [self.data, self.model, self.sampling, self.training, self.run]
        groups += [source.data for source in sources]
        for name, value in (item for group in groups for item in asdict(group).items()):
            try:
                check_value(name, value)
                if is_location(name) and (unfilled := re.search(r"\$\{(\w+)\}", str(value))):
                    raise ValueError(f"is {value}; say where that is with --folders {unfilled[1]}=PATH")
            except ValueError as error:
                raise ValueError(f"--{name} {str(error).rstrip('.')}.") from error
        if self.training.train_batch_size * self.data.resolution**2 > _BATCH_PIXELS:
            raise ValueError(
                f"--train_batch_size {self.training.train_batch_size} at --resolution {self.data.resolution} is over "
                f"the limit of {_BATCH_PIXELS / 1e6:.0f} megapixels a batch. Use --gradient_accumulation_steps."
            )
        for stage in self.stages:
            stage.check()

    def settings(self) -> dict[str, Any]:
        """Returns what decides the model, by flag name.

        The run's own arguments, the Hub token among them, are left out.

        `sources` and `stages` list what each of them changes.
        """
        own = asdict(self.data) | asdict(self.model) | asdict(self.sampling) | asdict(self.training)
        if self.sources:
            own["sources"] = [{"weight": source.weight} | _changed(asdict(source.data), own) for source in self.sources]
        if self.stages:
            own["stages"] = [_changed(stage.settings(), own) for stage in self.stages]
        return own


def _changed(values: dict[str, Any], base: dict[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in values.items() if value != base.get(name)}
