"""Network presets. Checkpoints are rebuilt from them, so none ever changes."""

from collections.abc import Mapping
from typing import Any

import torch
from diffusers import DiTTransformer2DModel, UNet2DModel
from diffusers.models.resnet import ResnetBlock2D

from ..utils.limits import check_choice
from .calling import Network
from .unet import FoDUNet2DModel

BACKBONES = ("unet", "unet_attention", "vit")
_LIGHT = {"layers_per_block": 1, "add_attention": False}
PRESETS: dict[str, dict[str, dict[str, Any]]] = {
    "tiny": {
        "unet": {"block_out_channels": (8, 16), "norm_num_groups": 4, **_LIGHT},
        "vit": {"num_layers": 1, "num_attention_heads": 2, "attention_head_dim": 8, "patch_size": 4},
    },
    "small": {
        "unet": {"block_out_channels": (16, 32, 48, 64), "norm_num_groups": 4, **_LIGHT},
        "vit": {"num_layers": 4, "num_attention_heads": 3, "attention_head_dim": 32, "patch_size": 4},
    },
    "medium": {
        "unet": {"block_out_channels": (32, 64, 96), "norm_num_groups": 4, **_LIGHT},
        "vit": {"num_layers": 5, "num_attention_heads": 4, "attention_head_dim": 32, "patch_size": 4},
    },
    "paper": {
        "unet": {"block_out_channels": (64, 128, 256, 512), "layers_per_block": 3, "dropout": 0.1},
        "vit": {"num_layers": 12, "num_attention_heads": 9, "attention_head_dim": 64, "patch_size": 8},
    },
    "fast_tiny": {"fod_unet": {"block_out_channels": (8, 16), "layers_per_block": (1, 1), "time_embedding_dim": 8}},
    "fast_narrow": {"fod_unet": {"block_out_channels": (24, 48, 64, 80), "layers_per_block": (1, 1, 1, 2)}},
    "fast_deep": {"fod_unet": {"block_out_channels": (32, 64, 96, 96), "layers_per_block": (1, 1, 2, 2)}},
    "fast_small": {"fod_unet": {"block_out_channels": (32, 48, 64), "layers_per_block": (1, 1, 1)}},
    "fast": {"fod_unet": {"block_out_channels": (48, 64, 96), "layers_per_block": (1, 2, 2)}},
    "fast_glu": {"fod_unet": {"block_out_channels": (48, 64, 96), "layers_per_block": (1, 2, 2), "activation": "gate"}},
    "fast_wide": {"fod_unet": {"block_out_channels": (48, 96, 128), "layers_per_block": (1, 2, 2)}},
    "fast_large": {"fod_unet": {"block_out_channels": (96, 192, 384), "layers_per_block": (2, 4, 6)}},
    "fast_flat": {"fod_unet": {"block_out_channels": (48,), "layers_per_block": (10,), "activation": "gate"}},
    "fast_flat_small": {"fod_unet": {"block_out_channels": (48,), "layers_per_block": (4,), "activation": "gate"}},
    "fast_flat_wide": {"fod_unet": {"block_out_channels": (64,), "layers_per_block": (8,), "activation": "gate"}},
    "fast_generation": {
        "fod_unet": {"block_out_channels": (64, 128, 160), "layers_per_block": (1, 2, 3), "activation": "gate"}
    },
}
FAST_PRESETS = tuple(name for name, shapes in PRESETS.items() if "fod_unet" in shapes)
_USUAL_LOG_VARIANCE = -5.0
_LAST_LAYERS = ("conv_out", ".conv2", ".gate", "time_emb_proj", "time_emb_shares", "proj_out")


def build_network(
    preset: str = "paper",
    backbone: str = "unet",
    channels: int = 3,
    resolution: int = 256,
    conditional: bool = True,
    tone: bool = False,
    damage_scale: float | None = None,
    scale: int = 1,
    preconditioned: bool = False,
    learned_variance: bool = False,
    **options: Any,
) -> Network:
    """Builds a new network whose output starts at zero. It takes `cat([x_t, x_0])` if `conditional`, and else x_t.

    The `fast` presets are `FoDUNet2DModel`s, to which `tone` adds a curve predicted from the whole photo.
    With `scale`, x_0 is an enlarged picture, and the network works on the small one's grid.
    `preconditioned` and `learned_variance` fit it to a scheduler that has those.
    `options` are further arguments of that class.
    """
    check_choice("preset", preset, PRESETS)
    check_choice("backbone", backbone, BACKBONES)
    shape: dict[str, Any] = {
        "in_channels": channels * (2 if conditional else 1),
        "out_channels": channels * (2 if learned_variance else 1),
        "sample_size": resolution,
    }
    if config := PRESETS[preset].get("fod_unet"):
        if backbone != "unet":
            raise ValueError(f"The preset {preset} has no {backbone} backbone; leave out `backbone`.")
        options |= {} if damage_scale is None else {"damage_scale": damage_scale}
        options |= {} if scale == 1 else {"scale": scale, "pixels_per_patch": 1}
        options |= {"preconditioned": preconditioned, "learned_variance": learned_variance}
        network = FoDUNet2DModel(**config | shape | options, tone_channels=tone_width(config) if tone else 0)
        return _zeroed(network, _LAST_LAYERS)
    if tone or damage_scale is not None:
        raise ValueError(f"A tone curve and `damage_scale` need one of the `fast` presets, not {preset}.")
    shape |= {name: options.pop(name) for name in {"num_class_embeds"} & set(options)}
    if options:
        raise ValueError(f"`{next(iter(options))}` needs one of the `fast` presets, not {preset}.")
    if scale != 1:  # A stock network takes each patch of pixels as channels.
        if resolution % scale:
            raise ValueError(f"--resolution must be a multiple of the scale, {scale}.")
        shape = {name: value // scale if name == "sample_size" else value * scale**2 for name, value in shape.items()}
    if backbone == "vit":
        return _transformer(PRESETS[preset]["vit"] | shape)
    config = PRESETS[preset]["unet"] | shape
    levels = len(config["block_out_channels"])
    # Attention costs the square of the pixel count, so it goes no higher than a quarter of the resolution.
    attends = [backbone == "unet_attention" and level >= min(2, levels - 1) for level in range(levels)]
    network = UNet2DModel(
        **(config | {"add_attention": True} if any(attends) else config),
        attention_head_dim=None,
        down_block_types=tuple("AttnDownBlock2D" if attention else "DownBlock2D" for attention in attends),
        up_block_types=tuple("AttnUpBlock2D" if attention else "UpBlock2D" for attention in reversed(attends)),
    )
    _zeroed(network, ("conv_out", ".conv2", ".to_out.0"))
    if learned_variance:
        torch.nn.init.constant_(network.conv_out.bias[config["out_channels"] // 2 :], _USUAL_LOG_VARIANCE)
    return network


def tone_width(config: Mapping[str, Any]) -> int:
    """Returns the width of the tone network: that of the second level, if there is one."""
    return config["block_out_channels"][:2][-1]


def refiner_shape(preset: str) -> dict[str, Any]:
    """Returns the levels of a `fast` preset, as `FoDUNet2DModel` takes them for its `refiner`."""
    check_choice("refiner_preset", preset, FAST_PRESETS)
    config = PRESETS[preset]["fod_unet"]
    shape = {name: list(config[name]) for name in ("block_out_channels", "layers_per_block")}
    return shape | {name: config[name] for name in ("activation",) if name in config}


def finder_shape(preset: str) -> dict[str, Any]:
    check_choice("finder_preset", preset, FAST_PRESETS)
    return {name: list(PRESETS[preset]["fod_unet"][name]) for name in ("block_out_channels", "layers_per_block")}


def reconfigured(network: FoDUNet2DModel, **changes: Any) -> FoDUNet2DModel:
    """Returns a copy with parts added or taken away.

    It keeps the weights of the others, and a new part changes nothing yet.
    """
    changed = _zeroed(FoDUNet2DModel.from_config(network.config, **changes), _LAST_LAYERS)
    ours, theirs = (
        {
            "later_steps": dict(model.config.refiner or {}, settling_rate=None),
            "damage_finder": model.config.finder,
            "tone": model.config.tone_kind,
        }
        for model in (network, changed)
    )
    replaced = tuple(f"{part}." for part in ours if ours[part] != theirs[part])
    kept = {name: value for name, value in network.state_dict().items() if not name.startswith(replaced)}
    changed.load_state_dict(kept, strict=False)
    return changed


def in_training_mode(network: Network) -> Network:
    """Calls `train()`, but leaves off a flag whose only effect is to copy a block's input out of channels-last."""
    for layer in network.train().modules():
        if isinstance(layer, ResnetBlock2D):
            layer.training = False  # Its dropout is a module of its own, and stays on.
    return network


def _transformer(config: dict[str, Any]) -> Network:
    if config["sample_size"] % config["patch_size"]:
        raise ValueError(f"--resolution must be a multiple of this ViT's patch size, {config['patch_size']}.")
    network = DiTTransformer2DModel(**config, num_embeds_ada_norm=1)
    return _zeroed(network, (".norm1.linear", "proj_out_1", "proj_out_2"))


def _zeroed(network: Network, layer_names: tuple[str, ...]) -> Network:
    """Starts each residual branch, and the whole network, as a change of nothing."""
    for name, layer in network.named_modules():
        if name.endswith(layer_names):
            for parameter in layer.parameters():
                torch.nn.init.zeros_(parameter)
    return network
