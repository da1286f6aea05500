"""Pretrained vision models, whose features judge pictures."""

import logging
from typing import Any

import torch
from torch import nn

from ..diffusion.tensors import constant

logger = logging.getLogger(__name__)
_IMAGENET_MEAN, _IMAGENET_STD = (0.485, 0.456, 0.406), (0.229, 0.224, 0.225)


def to_imagenet_range(images: torch.Tensor) -> torch.Tensor:
    """Returns grey or RGB (N, C, H, W) images in [−1, 1] as such models take them."""
    mean, std = constant([_IMAGENET_MEAN, _IMAGENET_STD], images)[..., None, None]
    return ((images + 1) / 2 - mean) / std


def load_vision_model(name: str, token: str | None = None, layers: int | None = None) -> Any:
    """Loads a frozen transformers model from a Hub id or a folder, cut after its first `layers` stages or blocks."""
    import transformers

    logger.info("Loading %s, which is downloaded unless it is here already.", name)
    verbosity = transformers.logging.get_verbosity()
    transformers.logging.set_verbosity_error()  # Or it lists the classifier's weights as unexpected.
    try:
        with torch.random.fork_rng(devices=[]):
            model = transformers.AutoModel.from_pretrained(name, token=token).float().eval().requires_grad_(False)
    except (OSError, ValueError) as error:
        raise OSError(f"Cannot load the vision model {name}: {error}") from error
    finally:
        transformers.logging.set_verbosity(verbosity)
    stacks = [module for module in model.modules() if isinstance(module, nn.ModuleList)]
    if model.main_input_name != "pixel_values" or not stacks:
        raise ValueError(f"{name} is a {type(model).__name__}, not a vision model such as microsoft/resnet-50.")
    if layers is not None:
        if layers > len(stacks[0]):
            raise ValueError(f"{name} has {len(stacks[0])} stages or blocks, fewer than the {layers} asked for.")
        del stacks[0][layers:]
    for block in list(model.modules()):
        if isinstance(getattr(block, "normalization", None), nn.BatchNorm2d) and hasattr(block, "convolution"):
            block.convolution = nn.utils.fuse_conv_bn_eval(block.convolution, block.normalization)
            block.normalization = nn.Identity()
    return model.requires_grad_(False)
