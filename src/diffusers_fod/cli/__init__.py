"""The `fod` command. Each subcommand's module is imported only when it runs, which keeps `--help` instant."""

import importlib
import sys
import warnings
from collections.abc import Sequence

from .parser import build_parser

USER_ERRORS = (ValueError, OSError, ImportError, FloatingPointError)


def _show_warning(message: object, *where: object, **more: object) -> None:
    from tqdm import tqdm

    tqdm.write(f"fod: warning: {message}", file=sys.stderr)  # Keeps it off the line of a progress bar.


def main(arguments: Sequence[str] | None = None) -> int:
    options = build_parser().parse_args(arguments)
    with warnings.catch_warnings():
        warnings.showwarning = _show_warning
        try:
            return importlib.import_module(f".{options.command}", __name__).run(options)
        except USER_ERRORS as error:
            print(f"fod: error: {error}", file=sys.stderr)
            return 1
        except KeyboardInterrupt:
            hint = " Add --skip-existing to continue." if options.command == "restore" else ""
            print(f"fod: interrupted.{hint}", file=sys.stderr)
            return 130
