"""The `fod` command. Each subcommand's module is imported only when it runs, which keeps `--help` instant."""

import gc
import importlib
import io
import signal
import sys
import threading
import warnings
from argparse import Namespace
from collections.abc import Callable, Sequence
from contextlib import ExitStack

from ...utils.errors import cause_of, is_out_of_memory
from . import tools
from .parser import build_parser

USER_ERRORS = (ValueError, OSError, ImportError, FloatingPointError)


def _show_warning(message: object, *where: object, **more: object) -> None:
    from tqdm import tqdm

    tqdm.write(f"fod: warning: {message}", file=sys.stderr)  # Keeps it off the line of a progress bar.


class _Terminated(KeyboardInterrupt):
    """SIGTERM, which cleans up as Ctrl-C does."""


def _terminate(number: int, frame: object) -> None:
    raise _Terminated


def _command(name: str, owns_process: bool) -> Callable[[Namespace], int]:
    """Imports a subcommand. The garbage collector would search torch's objects again and again, and at the exit."""
    if owns_process:
        gc.disable()
    command = getattr(tools, name, None) or importlib.import_module(f".{name}", __name__).run
    if owns_process:
        gc.freeze()
        gc.enable()
    return command


def main(arguments: Sequence[str] | None = None) -> int:
    options = build_parser().parse_args(arguments)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # A file's name need not fit the terminal's encoding.
    with warnings.catch_warnings(), ExitStack() as stack:
        warnings.showwarning = _show_warning
        if threading.current_thread() is threading.main_thread():
            stack.callback(signal.signal, signal.SIGTERM, signal.signal(signal.SIGTERM, _terminate))
        try:
            return _command(options.command, owns_process=arguments is None)(options)
        except KeyboardInterrupt as stop:
            hint = " Add --skip-existing to continue." if options.command == "restore" and not options.overwrite else ""
            print(f"fod: interrupted.{hint}", file=sys.stderr)
            return 128 + (signal.SIGTERM if isinstance(stop, _Terminated) else signal.SIGINT)
        except Exception as error:
            if not (isinstance(error, USER_ERRORS) or is_out_of_memory(error)):
                raise
            print(f"fod: error: {cause_of(error) if is_out_of_memory(error) else error}", file=sys.stderr)
            return 1
