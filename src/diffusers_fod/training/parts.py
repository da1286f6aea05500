"""Adds to a network the optional parts that a recipe asks for, and leaves out those that the run cannot train."""

import logging
from typing import Any

from ..networks.calling import Network, is_fod_unet
from ..networks.presets import finder_shape, reconfigured, refiner_shape, tone_width
from ..scheduler import FoDScheduler
from .config.arguments import ModelArguments

logger = logging.getLogger(__name__)
_DISPLACEMENT = "--prediction_type displacement"


def with_fitting_parts(network: Network, scheduler: FoDScheduler, options: ModelArguments, has_holes: bool) -> Network:
    """Adds the parts that a recipe asks for.

    One that does not fit is dropped with a warning, or refused if it is essential.
    """
    if not is_fod_unet(network):
        if options.finder_preset or options.tone_kind or options.denoise_by_lift:
            raise ValueError("--finder_preset, --tone_kind and --denoise_by_lift need one of the `fast` presets.")
        if options.refiner_preset:
            logger.warning("Only the fast presets can have a refiner. Keep the weights of the losses on texture low.")
        return network
    config, process = network.config, scheduler.config
    changes: dict[str, Any] = {"gated": True} if options.gated else {}
    if options.tone_curve and not config.tone_channels:
        changes["tone_channels"] = tone_width(config)
    if options.tone_kind:
        if not (options.tone_curve or config.tone_channels):
            raise ValueError("--tone_kind needs --tone_curve.")
        changes["tone_kind"] = options.tone_kind
    if not options.lora_rank:  # A fine-tuned model is to denoise as its own pairs show. An adapter must suit its base.
        changes["denoise_by_lift"] = bool(options.denoise_by_lift)
    if options.finder_preset:
        if config.hole_level is None:
            raise ValueError("--finder_preset needs --smooth_fill.")
        changes["finder"] = finder_shape(options.finder_preset)
    if refiner := _fitting_refiner(options.refiner_preset, config):
        changes["refiner"] = refiner | {"settling_rate": round(scheduler.process.dt, 6)}

    displaces = process.prediction_type == "displacement"
    settles = process.theta_schedule == "const" and len(scheduler) > 1
    for key, name, is_asked, fits, need in (
        ("tone_channels", "tone curve", options.tone_curve, displaces, _DISPLACEMENT),
        ("hole_level", "smooth fill", options.smooth_fill, displaces, _DISPLACEMENT),
        ("hole_level", "smooth fill", False, has_holes, "a --degradation that makes holes, or --smooth_fill"),
        ("finder", "finder", options.finder_preset, displaces and has_holes, "a smooth fill"),
        ("refiner", "refiner", False, displaces and settles, f"{_DISPLACEMENT} and --theta_schedule const"),
    ):
        if fits or not changes.get(key, config[key]):
            continue
        if is_asked:
            raise ValueError(f"A network with a {name} needs {need}.")
        logger.warning("Training without a %s, which needs %s.", name, need)
        changes |= {key: 0, "denoise_by_lift": False} if key == "tone_channels" else {key: None}
    changes = {key: value for key, value in changes.items() if value != config[key]}
    return reconfigured(network, **changes) if changes else network


def _fitting_refiner(preset: str | None, config: Any) -> dict[str, Any] | None:
    """Returns the shape of the refiner, which may have no more levels than its network."""
    if not preset:
        return config.refiner
    shape, levels = refiner_shape(preset), len(config.block_out_channels)
    if len(shape["block_out_channels"]) <= levels:
        return shape
    return config.refiner or shape | {name: shape[name][:levels] for name in ("block_out_channels", "layers_per_block")}
