"""One way to call every supported backbone: `FoDUNet2DModel`, or a stock `UNet2DModel` or `DiTTransformer2DModel`."""

import math
import threading
from typing import Any
from weakref import WeakKeyDictionary

import torch
import torch.nn.functional as F

from ..diffusion.tensors import to_device
from ..utils.limits import MAX_SCALE
from .tone import Tone

Network = Any  # The model itself, or a wrapper from accelerate or `torch.compile`.
_LOCKS: WeakKeyDictionary[Network, Any] = WeakKeyDictionary()


def network_lock(network: Network) -> Any:
    """Returns the lock to hold while evaluating a network. Offloading, tiling and feature reuse all set hooks on it."""
    return _LOCKS.setdefault(network, threading.RLock())


def unwrapped(network: Network) -> Network:
    """Returns the model inside `DistributedDataParallel`."""
    return network.module if hasattr(network, "module") else network


def network_config(network: Network) -> Any:
    return unwrapped(network).config


def fixed_size(network: Network) -> int | None:
    """Returns the side of the square that a transformer takes. A UNet takes any size."""
    config = network_config(network)
    return config["sample_size"] if "patch_size" in config else None


def size_multiple(network: Network) -> int:
    config = network_config(network)
    if "patch_size" in config or "size_multiple" in config:
        return config.get("patch_size") or config["size_multiple"]
    return config.get("pixels_per_patch", 1) * config.get("scale", 1) * 2 ** (len(config["block_out_channels"]) - 1)


def features_per_pixel(network: Network) -> float:
    """Returns a `FoDUNet2DModel`'s feature channels for each pixel, at the level where it has most."""
    config = network_config(network)
    widths = (part["block_out_channels"] for part in (config, config.get("refiner")) if part)
    most = max(width / 4**level for levels in widths for level, width in enumerate(levels))
    return most / (config["pixels_per_patch"] * config.get("scale", 1)) ** 2


def is_fod_unet(network: Network) -> bool:
    """Whether this is a `FoDUNet2DModel`, also behind a wrapper."""
    return "pixels_per_patch" in network_config(network)


def takes_source(network: Network, learns_variance: bool) -> bool:
    """Whether it is shown x_0 beside the state. One that generates is not."""
    config = network_config(network)
    return learns_variance or config["in_channels"] != config["out_channels"]


def class_count(network: Network) -> int:
    """Returns the number of classes. The label after the last class stands for none."""
    return max((network_config(network).get("num_class_embeds") or 0) - 1, 0)


def has_tone(network: Network) -> bool:
    return bool(network_config(network).get("tone_channels"))


def has_refiner(network: Network) -> bool:
    return bool(network_config(network).get("refiner"))


def has_finder(network: Network) -> bool:
    return bool(network_config(network).get("finder"))


def hole_level(network: Network) -> float | None:
    """Returns the grey level by which a network finds the holes that it fills smoothly."""
    return network_config(network).get("hole_level")


def settling_rate(network: Network) -> float | None:
    """Returns θ Δt of the constant schedule that a refiner was trained with."""
    return network_config(network)["refiner"]["settling_rate"] if has_refiner(network) else None


def patch_side(network: Network, scale: int) -> int:
    """Returns the side of the patches that a stock network which enlarges takes as channels, or 1."""
    config = network_config(network)
    return 1 if is_fod_unet(network) or "builder" in config or config["in_channels"] % (2 * scale**2) else scale


def image_channels(network: Network, scale: int = 1) -> int:
    """Returns the channels of an image, for a network that takes the state and the degraded image."""
    return network_config(network)["in_channels"] // 2 // patch_side(network, scale) ** 2


def input_dtype(network: Network) -> torch.dtype:
    return torch.float32 if is_fod_unet(network) or hasattr(network, "takes_small_picture") else network.dtype


def check_network(network: Network, scale: int, any_channels: bool, learns_variance: bool) -> None:
    config = getattr(unwrapped(network), "config", {})
    if not {"in_channels", "out_channels"} <= set(config) or not {"block_out_channels", "patch_size", "builder"} & set(
        config
    ):
        raise ValueError(f"`unet` cannot be a {type(network).__name__}. Put a network of your own in a FoDCustomModel.")
    if "cross_attention_dim" in config or config.get("num_class_embeds") or config.get("class_embed_type"):
        raise ValueError(
            f"This {type(network).__name__} needs a prompt or a class, and restoring gives it neither. Use a "
            "UNet2DModel, a FoDUNet2DModel, a DiTTransformer2DModel or a network of your own."
        )
    if not (isinstance(scale, int) and 1 <= scale <= MAX_SCALE) or config.get("scale", 1) not in (1, scale):
        raise ValueError(f"`scale` must be a whole number up to {MAX_SCALE}, and the network's own; got {scale!r}.")
    given, made = config["in_channels"], config["out_channels"]
    if given != (made if learns_variance else 2 * made) or not (
        any_channels or image_channels(network, scale) in (1, 3)
    ):
        raise ValueError(
            "`unet` takes the state and the degraded image, so it needs in_channels=6 and out_channels=3 (RGB), or "
            "2 and 1 (grey), or any such pair with a `data_range`; with variance_type='learned', twice the "
            f"out_channels. It has {given} and {made}. Sample an unconditional model with FoDGenerationPipeline."
        )


def whole_photo_tone(network: Network, thumbnails: torch.Tensor, windows: torch.Tensor) -> Tone:
    """Predicts the tone curves of thumbnails. It goes through `forward`, where offloading has its hooks."""
    tone = network(torch.cat([thumbnails, thumbnails], dim=1), thumbnails.new_zeros(1), return_tone=True).tone
    return tone._replace(window=windows.to(tone.window))


def round_up(length: int, multiple: int) -> int:
    return (length + multiple - 1) // multiple * multiple


def predict(
    network: Network,
    inputs: torch.Tensor,
    timestep: torch.Tensor | int,
    multiple: int | None = None,
    tone: Tone | None = None,
    holes: torch.Tensor | None = None,
    class_labels: torch.Tensor | None = None,
) -> torch.Tensor:
    """Returns the output for (N, C, H, W) inputs of any size, reflect-padded to a multiple of `multiple` on the way.

    A stock network with s² times as many channels enlarges by s, and takes each s×s patch as channels.
    """
    classes = {} if class_labels is None else {"class_labels": class_labels}
    times: Any = timestep
    if not has_refiner(network):  # A refiner's network reads t to choose its layers, so there t stays on the CPU.
        times = to_device(torch.as_tensor(timestep), inputs.device)
    elif network is not unwrapped(network):  # DistributedDataParallel would move a tensor.
        times = times.numpy(force=True)
    if is_fod_unet(network):  # It pads for itself, as a spandrel network does.
        return network(inputs, times, return_dict=False, tone=tone, holes=holes, **classes)[0]
    if hasattr(network, "takes_small_picture"):
        return network(inputs, times, return_dict=False)[0]
    if (patch := math.isqrt(network_config(network).get("in_channels", 0) // inputs.shape[1])) > 1:
        return F.pixel_shuffle(predict(network, F.pixel_unshuffle(inputs, patch), times, multiple), patch)
    height, width = inputs.shape[-2:]
    multiple = multiple or size_multiple(network)
    side = fixed_size(network)
    # GroupNorm needs more than one value at the deepest level.
    smallest = 2 * size_multiple(network)
    for axis, length in ((2, height), (3, width)):
        # Unlike `F.pad`, indices can reflect by more than the image's own size.
        places = torch.arange(side or round_up(torch.sym_max(length, smallest), multiple), device=inputs.device)
        if torch.compiler.is_compiling() or len(places) > length:
            inputs = inputs.index_select(axis, torch.minimum(places, 2 * length - 2 - places).clamp(min=0))
    if side is None:
        output = network(inputs, times, return_dict=False, **classes)[0]
    else:
        no_class = torch.full((len(inputs),), network_config(network)["num_embeds_ada_norm"], device=inputs.device)
        output = network(inputs, times.expand(len(inputs)), class_labels=no_class, return_dict=False)[0]
    return output.narrow(2, 0, height).narrow(3, 0, width)
