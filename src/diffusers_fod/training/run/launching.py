"""Sets accelerate up for a recipe."""

import os
import platform
from datetime import timedelta
from pathlib import Path

import torch
from accelerate import Accelerator, InitProcessGroupKwargs, PartialState
from accelerate.utils import parse_flag_from_env

from ...utils.devices import best_device, fast_dtype
from ...utils.extras import require
from ..config.arguments import Recipe

# The others wait while the first process prepares a data set or writes to a slow disk. NCCL's default is 10 minutes.
_LONGEST_WAIT = timedelta(hours=2)
_MOST_WORKERS = 16  # Each has its own cache of images.


def trains_on_cpu() -> bool:
    return parse_flag_from_env("ACCELERATE_USE_CPU") or best_device().type == "cpu"


def make_accelerator(recipe: Recipe) -> Accelerator:
    precision, tracker = recipe.training.mixed_precision, recipe.run.report_to
    process_group = InitProcessGroupKwargs(timeout=_LONGEST_WAIT)
    on_cpu = parse_flag_from_env("ACCELERATE_USE_CPU") or (torch.accelerator.is_available() and trains_on_cpu())
    if precision == "auto":
        # The device that accelerate will use, which under `--cpu` is not the machine's best.
        device = PartialState(on_cpu, **process_group.to_kwargs()).device
        precision = {torch.float16: "fp16", torch.bfloat16: "bf16"}.get(fast_dtype(device), "no")
        if device.type == "cuda" and torch.cuda.is_bf16_supported(including_emulation=False):
            precision = "bf16"  # fp16 scales its loss, and checking that for overflow causes a sync.
        if device.type == "mps" and torch.__version__ < "2.8":  # accelerate refuses fp16 there.
            precision = "no"
    if tracker == "tensorboard":
        require("tensorboard", "tensorboard", "--report_to tensorboard")
    if recipe.run.allow_tf32:
        torch.set_float32_matmul_precision("high")
    accelerator = Accelerator(
        gradient_accumulation_steps=recipe.training.gradient_accumulation_steps,
        mixed_precision=precision,
        cpu=on_cpu,
        log_with=None if tracker == "none" else tracker,
        project_dir=str(Path(recipe.run.output_dir) / recipe.run.logging_dir),
        kwargs_handlers=[process_group],
    )
    if tracker != "none" and not accelerator.log_with:
        raise ValueError(f"--report_to {tracker} needs that tracker's package, which is not installed.")
    if accelerator.mixed_precision == "fp16" and accelerator.device.type == "cpu":
        raise ValueError("--mixed_precision fp16 needs a GPU; on a CPU use bf16, auto or no.")
    return accelerator


def describe_hardware(accelerator: Accelerator) -> str:
    device = accelerator.device
    if device.type == "cpu":
        processor = getattr(torch.cpu, "get_capabilities", dict[str, str])().get("cpu_name", platform.machine())
        name = f"{processor}, {torch.get_num_threads()} thread(s)"
    else:
        name = torch.cuda.get_device_name(device) if device.type == "cuda" else device.type
    return f"{accelerator.num_processes} × {name}, mixed precision {accelerator.mixed_precision}"


def loader_workers(recipe: Recipe, accelerator: Accelerator) -> int:
    """Returns the number of loader workers. On a CPU there are none, as they would only take cores from the network."""
    if recipe.run.dataloader_num_workers is not None:
        return recipe.run.dataloader_num_workers
    if accelerator.device.type == "cpu":
        return 0
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return min(max(cores // int(os.environ.get("LOCAL_WORLD_SIZE", 1)) - 1, 0), _MOST_WORKERS)
