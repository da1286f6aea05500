"""Says in one line why something failed."""

import re

_NO_MEMORY = re.compile(r"can't allocate memory|out of memory|bad_alloc|not enough memory|could not create a primitive")


def is_out_of_memory(error: BaseException) -> bool:
    """Whether an error means that memory ran out. torch reports a CPU's as a plain `RuntimeError`."""
    return isinstance(error, MemoryError) or (isinstance(error, RuntimeError) and bool(_NO_MEMORY.search(str(error))))


def cause_of(error: BaseException) -> str:
    if is_out_of_memory(error):
        return "there is not enough memory"
    if isinstance(error, RuntimeError) and isinstance(error.__context__, OSError):
        error = error.__context__
    return str(getattr(error, "strerror", None) or error).strip().partition("\n")[0] or type(error).__name__
