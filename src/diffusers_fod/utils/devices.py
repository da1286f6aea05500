"""Chooses a device and a precision, and manages memory."""

import ctypes
import sys
import warnings

import torch

from .errors import cause_of

_TRIM_THRESHOLD, _MMAP_THRESHOLD = -1, -3


def best_device() -> torch.device:
    # torch 2.6 raises if asked for an accelerator that is not there.
    accelerator = torch.accelerator.current_accelerator() if torch.accelerator.is_available() else None
    if accelerator and (trouble := _why_unusable(accelerator)):
        warnings.warn(f"Running on the CPU, since {accelerator} cannot be used: {trouble}.", stacklevel=2)
        accelerator = None
    return accelerator or torch.device("cpu")


def _why_unusable(device: str | torch.device) -> str | None:
    """Returns why a device cannot compute, or None. A GPU can be visible and still too old for this torch."""
    try:
        (torch.ones(1, device=device) + 1).item()
    except (RuntimeError, AssertionError, ImportError) as error:
        return cause_of(error)
    return None


def check_device(name: str) -> torch.device:
    """Returns the device that --device names, if it is there and computes."""
    if trouble := _why_unusable(name):
        raise ValueError(f"--device {name} cannot be used: {trouble}. Name cpu, cuda, cuda:N or mps.")
    return torch.device(name)


def spare_memory(device: torch.device) -> int | None:
    """Returns the bytes that a GPU has free, rounded down to a power of two so that two runs cut a photo alike."""
    backend = torch.get_device_module(device)
    if hasattr(backend, "mem_get_info"):
        free = backend.mem_get_info(device)[0] + backend.memory_reserved(device) - backend.memory_allocated(device)
    elif device.type == "mps":
        free = backend.recommended_max_memory() // 4  # The CPU and other programs share it.
    else:
        return None
    return 1 << max(free.bit_length() - 1, 0)


def fast_dtype(device: torch.device) -> torch.dtype:
    """Returns the narrowest type that `device` multiplies in hardware. Emulated bfloat16 is far slower than float32."""
    if device.type != "cpu":
        return torch.float16
    # Builds for Apple silicon have no oneDNN, and so not even the operator that asks it.
    has_kernels = (
        torch.backends.mkldnn.is_available() and getattr(torch.ops.mkldnn, "_is_mkldnn_bf16_supported", bool)()
    )
    return torch.bfloat16 if has_kernels and _has_bf16_instructions() else torch.float32


def _has_bf16_instructions() -> bool:
    if not hasattr(torch.cpu, "get_capabilities"):  # Older releases can tell for x86 alone.
        return getattr(torch.cpu, "_is_avx512_bf16_supported", bool)()
    features = torch.cpu.get_capabilities()
    return any(features.get(name) for name in ("avx512_bf16", "amx_bf16", "bf16"))


def _call(function: str, *arguments: int) -> None:
    if sys.platform == "linux" and (call := getattr(ctypes.CDLL(None), function, None)):
        call(*arguments)


def release_freed_memory() -> None:
    """Gives freed memory back to the system. glibc keeps it in pieces that tiles of another shape cannot reuse."""
    _call("malloc_trim", 0)


def keep_freed_memory(largest_megabytes: int = 32) -> None:
    """Stops glibc from giving freed activations back after every step. Call it only in a process of our own.

    A block over `largest_megabytes` is still given back, and so leaves no gap that raises the peak.
    """
    _call("mallopt", _MMAP_THRESHOLD, largest_megabytes << 20)
    _call("mallopt", _TRIM_THRESHOLD, 1 << 30)
