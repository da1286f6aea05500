"""`fod restore --json`: what became of each input."""

import json
from argparse import Namespace
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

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


class Outcome(NamedTuple):
    """The models that restored one input, `auto`'s choice, and the pixels around which `repair` left a wide mark."""

    chain: Chain
    choice: Choice | None
    unconfirmed: Sequence[Sequence[int]] = ()

    def facts(self) -> dict[str, Any]:
        facts = {"models": self.chain.names, "strengths": [own["strength"] for own in self.chain.own_options]}
        if self.choice:
            facts |= {"findings": list(self.choice.findings), "suggestions": list(self.choice.suggestions)}
        return facts | ({"unconfirmed_marks": list(self.unconfirmed)} if self.unconfirmed else {})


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
