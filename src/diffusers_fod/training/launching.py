"""Sets accelerate up for a recipe."""

from datetime import timedelta
from pathlib import Path

import torch
from accelerate import Accelerator, InitProcessGroupKwargs

from ..inference.devices import best_device, fast_dtype
from ..utils.extras import require
from .arguments import Recipe

# The others wait while the first process prepares a data set or writes to a slow disk. NCCL's default is 10 minutes.
_LONGEST_WAIT = timedelta(hours=2)


def make_accelerator(recipe: Recipe) -> Accelerator:
    precision, tracker = recipe.training.mixed_precision, recipe.run.report_to
    if precision == "auto":
        precision = {torch.float16: "fp16", torch.bfloat16: "bf16"}.get(fast_dtype(best_device()), "no")
    if tracker == "tensorboard":
        require("tensorboard", "tensorboard", "--report_to tensorboard")
    if recipe.run.allow_tf32:
        torch.set_float32_matmul_precision("high")
    accelerator = Accelerator(
        gradient_accumulation_steps=recipe.training.gradient_accumulation_steps,
        mixed_precision=precision,
        log_with=None if tracker == "none" else tracker,
        project_dir=str(Path(recipe.run.output_dir) / recipe.run.logging_dir),
        kwargs_handlers=[InitProcessGroupKwargs(timeout=_LONGEST_WAIT)],
    )
    if tracker != "none" and not accelerator.log_with:
        raise ValueError(f"--report_to {tracker} needs that tracker's package, which is not installed.")
    if accelerator.mixed_precision == "fp16" and accelerator.device.type == "cpu":
        raise ValueError("--mixed_precision fp16 needs a GPU; on a CPU use bf16, auto or no.")
    return accelerator
