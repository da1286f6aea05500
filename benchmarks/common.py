"""What the benchmarks share."""

import pkgutil
import platform
import resource
import statistics
import sys
import time
from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager
from multiprocessing import get_context
from pathlib import Path
from typing import Any
from unittest import mock

import diffusers
import torch

from diffusers_fod.utils.devices import best_device, fast_dtype


def describe_hardware() -> str:
    device = best_device()
    cpu = getattr(torch.cpu, "get_capabilities", dict)().get("cpu_name", platform.machine())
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


def matrix_product_rate() -> float:
    matrix = torch.randn(2048, 2048, device=best_device(), dtype=fast_dtype(best_device()))
    return 2 * 2048**3 / min(seconds_of(lambda: matrix @ matrix) for _ in range(10))


@contextmanager
def timing(module: str, name: str, totals: Counter[str], key: str) -> Iterator[None]:
    """Adds the seconds spent in a function or method of `module` to `totals[key]`."""
    original = pkgutil.resolve_name(f"{module}:{name}")

    def timed(*arguments: Any, **options: Any) -> Any:
        results = []
        totals[key] += seconds_of(lambda: results.append(original(*arguments, **options)))
        return results[0]

    with mock.patch(f"{module}.{name}", timed):
        yield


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
