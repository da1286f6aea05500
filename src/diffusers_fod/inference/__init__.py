"""What speeds a network up: devices, memory, shared normalisation, the fast copy and feature reuse."""

from .fast_network import FastNetwork
from .feature_reuse import FeatureReuse

__all__ = ["FastNetwork", "FeatureReuse"]
