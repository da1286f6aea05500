"""Turns the INPUT arguments of `fod restore` into files."""

import glob
import importlib.util
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

from ..images.discovery import Survey, is_video, survey
from ..utils.extras import require
from ..utils.files import refuse_address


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


def gather_inputs(arguments: Sequence[str | Path], output: Path, mask: Path | None = None) -> Inputs:
    inputs, has_video_extra = Inputs(), _has_video_extra()

    def add(found: Survey, root: Path | None) -> None:
        for path in found.images + found.videos * has_video_extra:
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
        matches = [] if given.exists() else sorted(map(Path, glob.glob(str(given), recursive=True)))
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


def _has_video_extra() -> bool:
    try:
        return importlib.util.find_spec("av") is not None
    except (ImportError, ValueError):
        return False
