"""Commands under a launcher: each process takes its part of the files."""

import itertools
import os
from collections.abc import Callable, Iterable
from typing import Any

import torch


def place_among_processes() -> tuple[int, int, torch.device | None]:
    if all(int(os.environ.get(name, 1)) == 1 for name in ("WORLD_SIZE", "PMI_SIZE", "OMPI_COMM_WORLD_SIZE")):
        return 0, 1, None
    from datetime import timedelta

    from accelerate import PartialState

    # The processes meet again only at the end, which one of them may reach hours before the others.
    state = PartialState(cpu=not torch.accelerator.is_available(), timeout=timedelta(days=7))
    state.wait_for_everyone()  # All have listed the inputs before any writes an output.
    return state.process_index, state.num_processes, state.device


def map_together(work: Callable[[int], Any], items: Iterable[int]) -> list[Any]:
    """A `map` over all processes. Each works on its part of the items, and gets all the results in order."""
    from accelerate import PartialState
    from accelerate.utils import gather_object

    state = PartialState()
    own = itertools.islice(enumerate(items), state.process_index, None, state.num_processes)
    return [result for _, result in sorted(gather_object([(place, work(item)) for place, item in own]))]


def wait_for_the_others() -> None:
    """Waits until every process has finished. A launcher kills the other processes as soon as one reports a failure."""
    from accelerate import PartialState

    PartialState().wait_for_everyone()
    PartialState().destroy_process_group()
