"""An accelerator that computes on the CPU. It counts what would make the host wait for a card, and times its own work.

Like a card, it refuses to mix its tensors with the host's. It rests on torch's experimental Python backends.
"""

import time
import traceback
import weakref
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any
from unittest import mock

import torch
from torch.utils import backend_registration
from torch.utils._python_dispatch import TorchDispatchMode
from torch.utils._pytree import tree_leaves, tree_map_only

NAME = "simulated"
aten = torch.ops.aten
_INDEXING = (aten.index, aten.index_put, aten.index_put_, aten._index_put_impl_)
_READING = (aten._local_scalar_dense, aten.equal, aten.nonzero, aten.masked_select, aten._linalg_check_errors)
_HostGenerator = torch.Generator


class _Generator(_HostGenerator):
    def __new__(cls, device: Any = "cpu") -> Any:
        return super().__new__(cls) if torch.device(device).type == NAME else _HostGenerator(device)

    def __init__(self, device: Any) -> None:
        pass

    @property
    def device(self) -> torch.device:
        return torch.device(NAME, 0)


class _Backend(backend_registration._DummyBackendModule):
    def __init__(self, memory: int) -> None:
        self._memory = memory

    def mem_get_info(self, device: Any = None) -> tuple[int, int]:
        return self._memory, self._memory

    def memory_reserved(self, device: Any = None) -> int:
        return 0

    memory_allocated = memory_reserved

    def get_amp_supported_dtype(self) -> list[torch.dtype]:
        return [torch.float16, torch.bfloat16]


class _DeviceTensor(torch.Tensor):
    """Its values hang on its storage, so that views and `.data` keep them."""

    __torch_function__ = torch._C._disabled_torch_function_impl

    @classmethod
    def __torch_dispatch__(cls, operator: Any, types: Any, args: Any = (), kwargs: Any = None) -> Any:
        raise RuntimeError(f"{operator} was called outside `simulated_device`.")

    def numpy(self, *, force: bool = False) -> Any:
        if not force:
            raise TypeError(f"A tensor on {NAME} is no NumPy array.")
        return self.detach().cpu().numpy()

    def tolist(self) -> Any:
        return self.cpu().tolist()


def _is_on_device(value: Any) -> bool:
    return isinstance(value, torch.Tensor) and value.device.type == NAME


def _values(tensor: torch.Tensor) -> torch.Tensor:
    if not _is_on_device(tensor):
        return tensor
    empty = torch.empty(0, dtype=tensor.dtype)
    return empty.set_(tensor.untyped_storage().values[0], tensor.storage_offset(), tensor.shape, tensor.stride())


class Simulation(TorchDispatchMode):
    """
    Attributes:
        waits: how often each line of the package has made the host wait.
        device_seconds: the time that went into the device's work, and into simulating it.
        peak_bytes: the most that its tensors have taken at one time.
    """

    def __init__(self) -> None:
        super().__init__()
        self.waits, self.device_seconds = Counter[str](), 0.0
        self._bytes = self.peak_bytes = 0

    def _held(self, values: torch.Tensor, inputs: list[torch.Tensor]) -> torch.Tensor:
        layout, storage = (values.shape, values.stride(), values.storage_offset()), values.untyped_storage()
        tensor = _DeviceTensor._make_wrapper_subclass(_DeviceTensor, *layout, dtype=values.dtype, device=f"{NAME}:0")
        for base in inputs:
            if base.untyped_storage().values[0] is storage:
                torch._functionalize_unsafe_set(tensor, base)
                return tensor
        tensor.untyped_storage().values = values = [storage]
        weakref.finalize(tensor.untyped_storage(), self._free, values)
        self._bytes += storage.nbytes()
        self.peak_bytes = max(self.peak_bytes, self._bytes)
        return tensor

    def _free(self, values: list[torch.UntypedStorage]) -> None:
        started = time.perf_counter()
        self._bytes -= values.pop().nbytes()
        self.device_seconds += time.perf_counter() - started

    def _wait(self) -> None:
        frames = [frame for frame in traceback.extract_stack() if "diffusers_fod" in Path(frame.filename).parts]
        self.waits[f"{Path(frames[-1].filename).name}:{frames[-1].lineno}" if frames else "elsewhere"] += 1

    def __torch_dispatch__(self, operator: Any, types: Any, args: Any = (), kwargs: Any = None) -> Any:
        started, kwargs = time.perf_counter(), dict(kwargs or {})
        tensors = [leaf for leaf in tree_leaves((args, kwargs)) if isinstance(leaf, torch.Tensor)]
        own, target = list(filter(_is_on_device, tensors)), kwargs.get("device")
        if not own and not (target and target.type == NAME):
            return operator(*args, **kwargs)
        if self._waits_for(operator.overloadpacket, args, kwargs, tensors):
            self._wait()
        if target:
            kwargs["device"] = torch.device("cpu")
        if operator.overloadpacket is aten.convolution_backward_overrideable:
            operator = aten.convolution_backward
        given, named = tree_map_only(torch.Tensor, _values, (args, kwargs))
        result = operator(*given, **named)
        originals = {
            id(new): old for new, old in zip(tree_leaves((given, named)), tree_leaves((args, kwargs)), strict=True)
        }
        if not target or target.type == NAME:
            is_view = operator.is_view
            result = tree_map_only(
                torch.Tensor,
                lambda values: (
                    originals[id(values)] if id(values) in originals and not is_view else self._held(values, own)
                ),
                result,
            )
        self.device_seconds += time.perf_counter() - started
        return result

    def _waits_for(self, operator: Any, args: Any, kwargs: dict[str, Any], tensors: list[torch.Tensor]) -> bool:
        if operator is aten._to_copy:
            leaves = (kwargs.get("device") or args[0].device).type != NAME
            return leaves or not (_is_on_device(args[0]) or kwargs.get("non_blocking"))
        if operator is aten.copy_:
            return not _is_on_device(args[0]) or not (_is_on_device(args[1]) or any(args[2:]))
        if operator in _INDEXING and _is_on_device(args[0]):
            return any(not _is_on_device(index) or index.dtype == torch.bool for index in args[1] if index is not None)
        if any(tensor.ndim and not _is_on_device(tensor) for tensor in tensors):
            raise RuntimeError(f"{operator} was given tensors on both cpu and {NAME}.")
        return operator in _READING


@contextmanager
def simulated_device(gigabytes: float) -> Iterator[Simulation]:
    """Once in a process, whose `best_device` it then is."""
    backend_registration._setup_privateuseone_for_python_backend(NAME, _Backend(round(gigabytes * 2**30)))

    def from_data(make: Any) -> Any:
        """Torch would copy these values out of the simulation's sight."""

        def made(data: Any, *arguments: Any, device: Any = None, **options: Any) -> torch.Tensor:
            return make(data, *arguments, **options).to(device)

        return made

    with (
        mock.patch("torch.Generator", _Generator),
        mock.patch("torch.tensor", from_data(torch.tensor)),
        mock.patch("torch.as_tensor", from_data(torch.as_tensor)),
        mock.patch.object(torch.Tensor, "new_tensor", lambda like, data: torch.tensor(data).to(like)),
        torch.autograd.set_multithreading_enabled(False),
        Simulation() as simulation,
    ):
        yield simulation
