"""`fod restore --json`: what became of each input."""

import json
from argparse import Namespace
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from .... import __version__
from ....engine.chain import Chain
from ....utils.files import check_creatable, write_text
from ....utils.paths import real_path
from ...auto import Choice
from ...guard import WriteGuard

_SETTINGS = (
    "strength",
    "exposure",
    "detail",
    "adjust_tones",
    "sensitivity",
    "scale",
    "width",
    "height",
    "sampler",
    "seed",
)


def facts_of(chain: Chain, choice: Choice | None) -> dict[str, Any]:
    facts = {"models": chain.names, "strengths": [own["strength"] for own in chain.own_options]}
    if choice:
        facts |= {"findings": list(choice.findings), "suggestions": list(choice.suggestions)}
    return facts


class Summary:
    """Counts what became of each input, and writes the report. It refuses a name that the guard does, or a result's."""

    def __init__(self, flags: Namespace, guard: WriteGuard, targets: Iterable[Path], rank: int) -> None:
        self._path: Path | None = flags.json
        self._settings = {name: getattr(flags, name) for name in _SETTINGS} | {"steps": flags.num_inference_steps}
        self._files, self._guard = list[dict[str, Any]](), guard
        self.counts = {"restored": 0, "skipped": 0, "failed": 0}
        if self._path:
            if rank:  # The processes share nothing but the list of inputs.
                self._path = self._path.with_stem(f"{self._path.stem}.{rank}")
            check_creatable(self._path)
            guard.check([self._path], may_exist=flags.skip_existing)  # A continued run's report gets a number.
            if real_path(self._path) in {real_path(flags.output), *map(real_path, targets)}:
                raise ValueError(f"--json {self._path} is the name of a result; choose another.")

    def add(self, source: Path | None, status: str, **facts: Any) -> None:
        self.counts[status] += 1
        self._files.append({"input": source, "status": status, **facts})

    def write(self) -> None:
        if self._path:
            report = {"version": __version__, "settings": self._settings, "files": self._files}
            with self._guard.writing(self._path.with_suffix("")):
                write_text(self._path, json.dumps(report, indent=2, default=str) + "\n")
