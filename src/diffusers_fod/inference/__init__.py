"""How a network is run: devices, tiling, shared normalisation, the fast copy and feature reuse."""

from .fast_network import FastNetwork
from .feature_reuse import FeatureReuse

__all__ = ["FastNetwork", "FeatureReuse"]
