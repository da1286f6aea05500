"""Trains FoD models with accelerate."""

from ..networks.presets import PRESETS, build_network
from .config.arguments import DataArguments, ModelArguments, Recipe, RunArguments, SamplingArguments, TrainingArguments
from .config.command_line import parse_recipe
from .run.interrupts import TrainingInterrupted
from .trainer import Trainer

__all__ = [
    "PRESETS",
    "DataArguments",
    "ModelArguments",
    "Recipe",
    "RunArguments",
    "SamplingArguments",
    "Trainer",
    "TrainingArguments",
    "TrainingInterrupted",
    "build_network",
    "parse_recipe",
]
