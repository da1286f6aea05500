"""What the benchmarks share."""

import platform
import resource
import statistics
import sys
import time
from collections.abc import Callable, Mapping
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path
from typing import Any

import diffusers
import torch

from diffusers_fod.inference.devices import best_device, fast_dtype


def describe_hardware() -> str:
    device = best_device()
    cpu = torch.cpu.get_capabilities().get("cpu_name", platform.machine())
    name = torch.cuda.get_device_name() if device.type == "cuda" else cpu
    return (
        f"{name} ({torch.backends.cpu.get_cpu_capability()}), "
        f"{torch.get_num_threads()} threads, fast type {fast_dtype(device)}, "
        f"torch {torch.__version__}, diffusers {diffusers.__version__}"
    )


def seconds_of(work: Callable[[], Any]) -> float:
    started = time.perf_counter()
    work()
    if torch.accelerator.is_available():
        torch.accelerator.synchronize()
    return time.perf_counter() - started


def interleave(contenders: Mapping[str, Callable[[], Any]], rounds: int) -> dict[str, float]:
    """Median seconds. Taking turns spreads a machine's changing speed evenly over the contenders."""
    times = [{name: seconds_of(work) for name, work in contenders.items()} for _ in range(rounds)]
    return {name: statistics.median(round_[name] for round_ in times) for name in contenders}


def _with_peak(work: Callable[..., Any], *arguments: Any) -> tuple[Any, float]:
    result = work(*arguments)
    if sys.platform == "linux":  # `ru_maxrss` would start from the parent's peak there.
        return result, int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0]) * 1024 / 1e9
    return result, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e9


def in_new_process(work: Callable[..., Any], *arguments: Any) -> tuple[Any, float]:
    """The result, and the process's peak resident memory in GB, imports included."""
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        return pool.submit(_with_peak, work, *arguments).result()
