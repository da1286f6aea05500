"""The course of the learning rate."""

import math

from .arguments import TrainingArguments


def learning_rate_at(step: int, options: TrainingArguments) -> float:
    """The rate for the update that follows `step` finished optimiser steps."""
    peak, warmup = options.learning_rate, options.lr_warmup_steps
    if step < warmup:
        return peak * (step + 1) / warmup
    progress = (step - warmup) / max(options.max_train_steps - warmup, 1)
    left = {"cosine": (1 + math.cos(math.pi * progress)) / 2, "linear": 1 - progress}.get(options.lr_scheduler, 1)
    end = min(options.lr_end, peak)
    return end + (peak - end) * left
