"""Seeded degradations. Each maps float32 (H, W, C) values in [0, 1], a strength and a generator to such values."""

from .kinds import DEGRADATIONS, Degradation, degrade, degraded_pair, scale_of

__all__ = ["DEGRADATIONS", "Degradation", "degrade", "degraded_pair", "scale_of"]
