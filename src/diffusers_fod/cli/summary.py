"""`fod restore --json`: what became of each input."""

import json
from argparse import Namespace
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from .. import __version__
from ..auto import Lineup
from ..images.discovery import is_image, is_video
from ..utils.guard import WriteGuard, check_creatable
from ..utils.ledger import Ledger
from ..utils.paths import real_path
from ..utils.text import write_text

_SETTINGS = (
    "strength",
    "exposure",
    "sensitivity",
    "scale",
    "width",
    "height",
    "steps",
    "sampler",
    "seed",
    "detail",
    "adjust_tones",
)
_STORED_AS = {"steps": "num_inference_steps"}


class Summary:
    """Building it refuses a file that would replace an input, a result or an original."""

    def __init__(self, options: Namespace, guard: WriteGuard, targets: Iterable[Path], rank: int) -> None:
        self._path: Path | None = options.json
        self._settings, self._files = (
            {name: getattr(options, _STORED_AS.get(name, name)) for name in _SETTINGS},
            list[dict[str, Any]](),
        )
        if self._path:
            if rank:  # The processes share nothing but the list of inputs.
                self._path = self._path.with_stem(f"{self._path.stem}.{rank}")
            check_creatable(self._path)
            guard.check(self._path, "choose another name for --json")
            is_taken = real_path(self._path) in {real_path(options.output), *map(real_path, targets)}
            if is_taken or (self._path.exists() and (is_image(self._path) or is_video(self._path))):
                raise ValueError(f"--json {self._path} is the name of a picture or a result; choose another.")

    def add(self, source: Path | None, status: str, lineup: Lineup | None = None, **facts: Any) -> None:
        if not self._path:
            return
        entry = {"input": source, "status": status, **facts}
        if lineup:
            entry |= {"models": lineup.names, "strengths": [own["strength"] for own in lineup.chain.own_options]}
        if lineup and lineup.choice:
            entry |= {"findings": lineup.choice.findings, "suggestions": lineup.choice.suggestions}
        self._files.append(entry)

    def write(self, ledger: Ledger) -> None:
        if self._path:
            report = {"version": __version__, "settings": self._settings, "files": self._files}
            write_text(self._path, json.dumps(report, indent=2, default=str) + "\n")
            ledger.note(self._path)
