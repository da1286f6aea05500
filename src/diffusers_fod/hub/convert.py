"""Turns the authors' checkpoints (github.com/Algolzw/FoD) into pipelines."""

import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import torch
from diffusers import UNet2DModel

from ..generation import FoDGenerationPipeline
from ..pipeline import FoDRestorationPipeline
from ..scheduler import FoDScheduler
from ..utils.files import atomic, check_creatable
from ..utils.limits import check_choice
from ..utils.paths import PathLike
from .cards import model_card
from .weights import load_weights

Weights = dict[str, torch.Tensor]
_PREDICTION_TYPES = {"sflow": "residual", "flow": "displacement", "final": "sample"}
_SIGMA_SCHEDULES = {"sde": "linear", "ode": "none"}
_DEFAULT_ARGS = {"prediction": "sflow", "diffusion_type": "sde", "num_sampling_steps": 100}
_TOP_LEVEL = {
    "time_embed.0": "time_embedding.linear_1",
    "time_embed.2": "time_embedding.linear_2",
    "input_blocks.0.0": "conv_in",
    "label_emb.embedding_table": "class_embedding",
    "out.0": "conv_norm_out",
    "out.2": "conv_out",
}
_WITHIN_BLOCK = {
    "in_layers.0": "norm1",
    "in_layers.2": "conv1",
    "emb_layers.1": "time_emb_proj",
    "out_layers.0": "norm2",
    "out_layers.3": "conv2",
    "skip_connection": "conv_shortcut",
    "norm": "group_norm",
    "proj_out": "to_out.0",
    "op": "conv",
}
_AUTHORS_PADDING = 16


def convert_checkpoint(
    checkpoint: PathLike,
    output_dir: PathLike | None = None,
    weights: str = "ema",
    *,
    prediction: str | None = None,
    diffusion_type: str | None = None,
    num_sampling_steps: int | None = None,
    image_size: int | None = None,
) -> Any:
    """Returns a `FoDRestorationPipeline`, or a `FoDGenerationPipeline`. The file never runs code.

    Args:
        checkpoint: a checkpoint, a training state or a bare state dict.
        output_dir: a new or empty folder to save the pipeline in.
        weights: "ema" or "model".
        prediction, diffusion_type, num_sampling_steps, image_size: override the checkpoint's `args`, or stand in
            for them where it has none.
    """
    check_choice("weights", weights, ("ema", "model"))
    path, folder = Path(checkpoint), None if output_dir is None else Path(output_dir)
    if folder and folder.exists() and (folder.is_file() or any(folder.iterdir())):
        raise ValueError(f"{folder} already exists and is not an empty folder.")
    if folder:
        check_creatable(folder, is_folder=True)
    content = load_weights(path)
    given = {"prediction": prediction, "diffusion_type": diffusion_type, "num_sampling_steps": num_sampling_steps}
    args = _arguments(path, content, given | {"image_size": image_size})
    state = _select_weights(path, content, weights)
    try:
        network = _network(state, args.get("image_size", 32))
    except (KeyError, IndexError, RuntimeError, ValueError) as error:
        raise ValueError(f"{path} does not hold the authors' UNet: {error}") from error
    scheduler = FoDScheduler(
        num_train_timesteps=args["num_sampling_steps"],
        sigma_schedule=_SIGMA_SCHEDULES[args["diffusion_type"]],
        prediction_type=_PREDICTION_TYPES[args["prediction"]],
    )
    unconditional = network.config.in_channels == network.config.out_channels
    if unconditional:
        pipeline = FoDGenerationPipeline(network, scheduler)
    else:
        multiple = max(_AUTHORS_PADDING, 2 ** (len(network.config.block_out_channels) - 1))
        pipeline = FoDRestorationPipeline(network, scheduler, min(10, len(scheduler)), pad_multiple=multiple)
    if folder:
        recipe = {"converted from": path.name, "weights": weights} | {key: args[key] for key in _DEFAULT_ARGS}
        with atomic(folder.resolve()) as partial:
            pipeline.save_pretrained(partial)
            card = model_card(folder.resolve().name, recipe, unconditional=unconditional)
            (partial / "README.md").write_text(card, encoding="utf-8")
    return pipeline


def _arguments(path: Path, content: Mapping[str, Any], given: Mapping[str, Any]) -> dict[str, Any]:
    saved = content.get("args") or {}
    args = dict(saved if isinstance(saved, Mapping) else vars(saved))
    args |= {name: value for name, value in given.items() if value is not None}
    if assumed := [f"{name}={value}" for name, value in _DEFAULT_ARGS.items() if name not in args]:
        warnings.warn(
            f"{path} does not say how it was trained; assuming the authors' {', '.join(assumed)}.", stacklevel=3
        )
    args = _DEFAULT_ARGS | args
    check_choice("prediction", args["prediction"], _PREDICTION_TYPES)
    check_choice("diffusion_type", args["diffusion_type"], _SIGMA_SCHEDULES)
    return args


def _select_weights(path: Path, content: Mapping[str, Any], weights: str) -> Weights:
    key = next((name for name in (weights, f"{weights}_state_dict") if name in content), None)
    state = content[key] if key else content
    if not isinstance(state, Mapping) or not all(isinstance(value, torch.Tensor) for value in state.values()):
        raise ValueError(f"{path} has no {weights!r} weights; it holds {', '.join(map(str, content))}.")
    return {name.removeprefix("module."): value for name, value in state.items()}


def _network(state: Weights, image_size: int) -> UNet2DModel:
    classes = state.get("label_emb.embedding_table.weight")
    if "label_emb.weight" in state:
        raise ValueError("it restores by class, and FoDRestorationPipeline passes none")
    if any(".qkv." in name and not name.startswith("middle_block.") for name in state):
        raise ValueError("it has attention outside the middle block, whose head count the weights do not tell")
    blocks = 1 + max(int(name.split(".")[1]) for name in state if name.startswith("input_blocks."))
    levels = 1 + sum(name.endswith(".op.weight") for name in state)
    period = blocks // levels  # A level's residual blocks and its resampling.
    widths = (len(state[f"input_blocks.{level * period + 1}.0.out_layers.3.weight"]) for level in range(levels))
    network = UNet2DModel(
        sample_size=image_size,
        in_channels=state["input_blocks.0.0.weight"].shape[1],
        out_channels=len(state["out.2.weight"]),
        block_out_channels=tuple(widths),
        layers_per_block=period - 1,
        down_block_types=("DownBlock2D",) * levels,
        up_block_types=("UpBlock2D",) * levels,
        time_embedding_dim=len(state["time_embed.0.weight"]),
        attention_head_dim=None,
        dropout=0.1,
        num_class_embeds=None if classes is None else len(classes),
    )
    renamed = {}
    for name, tensor in state.items():
        layer, kind = name.rsplit(".", 1)
        new_layer = _rename(layer, period)
        if tensor.ndim == 3:
            tensor = tensor.squeeze(-1)  # Their attention projects with 1-D convolutions.
        if new_layer.endswith(".qkv"):
            for letter, part in zip("qkv", tensor.chunk(3), strict=True):
                renamed[f"{new_layer.removesuffix('qkv')}to_{letter}.{kind}"] = part
        else:
            renamed[f"{new_layer}.{kind}"] = tensor
    network.load_state_dict(renamed)
    return network.eval()


def _rename(layer: str, period: int) -> str:
    if layer in _TOP_LEVEL:
        return _TOP_LEVEL[layer]
    stage, number, rest = layer.split(".", 2)
    if stage == "middle_block":
        block = ("mid_block.resnets.0", "mid_block.attentions.0", "mid_block.resnets.1")[int(number)]
    else:
        rest = rest.split(".", 1)[1]
        direction = "down" if stage == "input_blocks" else "up"
        level, position = divmod(int(number) - (direction == "down"), period)
        part = f"{direction}samplers.0" if rest in ("op", "conv") else f"resnets.{position}"
        block = f"{direction}_blocks.{level}.{part}"
    return f"{block}.{_WITHIN_BLOCK.get(rest, rest)}"
