"""Turns the INPUT arguments of `fod restore` into files."""

import glob
import importlib.util
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from ....images.files.discovery import Survey, is_video, survey, walk
from ....utils.extras import require
from ....utils.paths import refuse_address


@dataclass
class Inputs:
    """What the command's arguments stand for.

    Attributes:
        files: each file, with the subfolder of the output that it belongs in.
        passed_over: pictures and videos that cannot be restored, with the reason.
        failures: messages about what could not be looked at.
    """

    files: dict[Path, Path] = field(default_factory=dict)
    passed_over: dict[Path, str] = field(default_factory=dict)
    failures: list[str] = field(default_factory=list)


def gather_inputs(arguments: Sequence[str | Path], output: Path, mask: Path | None) -> Inputs:
    inputs, has_video_extra = Inputs(), bool(importlib.util.find_spec("av"))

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
                add(survey(path, exclude=[output, *([mask] if mask else [])]), path)
            elif matches:
                add(Survey().with_file(path), None)
            else:
                inputs.files.setdefault(path, Path())
    if not has_video_extra and inputs.files and all(map(is_video, inputs.files)):
        require("av", "video", f"Restoring {next(iter(inputs.files))}")
    return inputs


def _matches(pattern: Path, output: Path) -> Iterator[Path]:
    """Expands a pattern.

    `**` searches as a named folder is searched, since `glob` would follow a looping link for ever.
    """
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
