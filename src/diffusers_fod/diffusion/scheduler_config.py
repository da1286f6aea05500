"""Reads any scheduler's config as arguments of `FoDScheduler`."""

from collections.abc import Collection, Mapping
from typing import Any

from .hosts import identify_host

FOD_ONLY_PREDICTIONS = ("residual", "displacement", "preconditioned")
SHARED_KEYS = ("num_train_timesteps", "prediction_type", "clip_sample", "variance_type")


def translate_config(config: Mapping[str, Any], overrides: Mapping[str, Any], names: Collection[str]) -> dict[str, Any]:
    """Returns the constructor's arguments, followed by the host's other keys where there is a host.

    diffusers' own `from_config` drops what the host left at its defaults, so a default DDPM config would arrive
    without its "epsilon". The values are read here as they stand.
    """
    values = {key: value for key, value in config.items() if not key.startswith("_")}
    own_overrides = {key: value for key, value in overrides.items() if key in names}
    if "theta_schedule" in values or set(values) <= set(names):
        merged = values | own_overrides
        return merged if merged.get("host_process") else {key: merged[key] for key in merged if key in names}
    if overrides.get("prediction_type") in FOD_ONLY_PREDICTIONS or overrides.get("host_process", "") is None:
        # The caller says that the network was trained with FoD, so nothing of the host's process applies.
        return own_overrides

    values |= {key: value for key, value in overrides.items() if key in values}
    host = identify_host({**config, **values})
    defaults = {
        "prediction_type": "flow_prediction" if host == "flow" else "epsilon",
        "sigma_schedule": "none",
        "noise_scale": 0.0,
    }
    # A stock scheduler may have a key of the same name as one of ours with another meaning (`sigma_schedule`).
    inherited = {key: value for key, value in values.items() if key in SHARED_KEYS or key not in names}
    return defaults | inherited | {"host_process": host} | own_overrides
