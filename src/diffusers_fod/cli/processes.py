"""`fod restore` under a launcher: each process takes its share of the files."""

import os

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


def wait_for_the_others() -> None:
    """A launcher kills the other processes as soon as one reports a failure."""
    from accelerate import PartialState

    PartialState().wait_for_everyone()
    PartialState().destroy_process_group()
