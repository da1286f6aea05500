"""Turns the INPUT arguments of `fod restore` into files."""

import glob
import importlib.util
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from ...images.files.discovery import Survey, is_video, survey, walk, warn_of_passed_over
from ...utils.extras import require
from ...utils.paths import real_path, refuse_address
from ..ledger import Ledger


@dataclass
class Inputs:
    """
    Attributes:
        files: each file, with the subfolder of the output that it belongs in.
        passed_over: pictures and videos that cannot be restored, with the reason.
        failures: messages about what could not be looked at.
    """

    files: dict[Path, Path] = field(default_factory=dict)
    passed_over: dict[Path, str] = field(default_factory=dict)
    failures: list[str] = field(default_factory=list)


def gather_inputs(arguments: Sequence[str | Path], output: Path, mask: Path | None, ledger: Ledger) -> Inputs:
    inputs, folders, has_video_extra = Inputs(), [], _has_video_extra()

    def add(found: Survey, root: Path | None) -> None:
        for path in found.images + found.videos if has_video_extra else found.images:
            if not (mask and mask.is_file() and path.exists() and path.samefile(mask)):
                inputs.files.setdefault(path, path.parent.relative_to(root) if root else Path())
        inputs.passed_over |= found.passed_over
        if not has_video_extra:
            inputs.passed_over |= dict.fromkeys(found.videos, "video needs the `video` extra")
        inputs.failures += [f"{folder}: {reason}" for folder, reason in found.unreadable.items()]

    for argument in arguments:
        refuse_address(argument)
        given = Path(argument).expanduser()
        # Windows' shells pass a pattern on as it is.
        matches = [] if given.exists() else sorted(_matches(given, output))
        for path in matches or [given]:
            if path.is_dir():
                folders.append(real_path(path))
                add(survey(path, exclude=[output, *([mask] if mask else [])]), path)
            elif matches:
                add(Survey().with_file(path), None)
            else:
                inputs.files.setdefault(path, Path())
    place, sources = real_path(output), {str(real_path(path)) for path in inputs.files}
    for path in list(inputs.files):  # Restoring a folder into itself must not take its own results for inputs.
        entry = ledger.entry(path) if real_path(path).is_relative_to(place) else None
        if entry and entry.facts.get("source") in sources:
            del inputs.files[path]
    if place.is_dir() and any(folder in place.parents for folder in folders):
        found = survey(output)
        others = (path for path in found.images + found.videos if path not in inputs.files and not ledger.entry(path))
        warn_of_passed_over(dict.fromkeys(others, "the output folder is not searched for inputs"))
    if not has_video_extra and inputs.files and all(map(is_video, inputs.files)):
        require("av", "video", f"Restoring {next(iter(inputs.files))}")
    return inputs


def _matches(pattern: Path, output: Path) -> Iterator[Path]:
    """`glob`, but ** searches as a named folder is searched. Its own would follow a link back up for ever."""
    if "**" not in pattern.parts:
        yield from map(Path, glob.glob(str(pattern)))
        return
    split = pattern.parts.index("**")
    for root in _matches(Path(*pattern.parts[:split]), output):
        if split == len(pattern.parts) - 1:
            yield root
            continue
        for folder, _ in walk(root, [output]):
            yield from _matches(Path(glob.escape(str(folder)), *pattern.parts[split + 1 :]), output)


def _has_video_extra() -> bool:
    try:
        return importlib.util.find_spec("av") is not None
    except (ImportError, ValueError):
        return False
