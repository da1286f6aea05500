"""Pipelines around other people's weights."""

from collections.abc import Mapping
from typing import Any

from ..networks.community import HOLE_LEVEL, CommunityModel
from ..scheduler import FoDScheduler
from ..utils.errors import cause_of
from ..utils.extras import require
from ..utils.paths import PathLike
from .locations import resolve_file
from .weights import load_weights

_TILE_SIZE, _TILE_OVERLAP = 512, 96


def parts_from_file(name: PathLike, options: Mapping[str, Any]) -> dict[str, Any]:
    """Returns the arguments of a `FoDRestorationPipeline`. `options` are those of a download."""
    content = load_weights(resolve_file(name, options))
    parts = [content, *(part for part in content.values() if isinstance(part, Mapping))]
    if any(str(key).endswith("input_blocks.0.0.weight") for part in parts for key in part):
        raise ValueError(f"{name} looks like a checkpoint of FoD's authors. Make a pipeline of it with `fod convert`.")
    spandrel = require("spandrel", "community", "Loading other people's models")
    try:
        network = CommunityModel(spandrel.MAIN_REGISTRY.load(spandrel.canonicalize_state_dict(dict(content))))
    except spandrel.UnsupportedModelError:
        raise ValueError(f"{name} has an architecture that spandrel {spandrel.__version__} does not know.") from None
    except Exception as error:  # An architecture's loader can fail in any way on weights that only resemble it.
        raise ValueError(f"{name} cannot be used: {cause_of(error).rstrip('.:')}.") from error
    return {
        "unet": network,
        "scheduler": FoDScheduler(1, "const", "none", prediction_type="sample"),
        "default_num_inference_steps": 1,
        "tile_size": _TILE_SIZE * max(network.config.scale // 2, 1),
        "tile_overlap": _TILE_OVERLAP,
        "mask_fill": HOLE_LEVEL if network.fills_holes else None,
    }
