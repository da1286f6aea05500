"""What `fod restore` does about files that are already where its results belong."""

import itertools
import os
import warnings
from argparse import Namespace
from collections.abc import Iterable, Sequence
from pathlib import Path

from ..images.discovery import survey, warn_of_passed_over
from ..utils.atomic import clear_partials
from ..utils.guard import WriteGuard, check_creatable
from ..utils.ledger import Ledger, fingerprint
from ..utils.paths import real_path
from .jobs import Job


class Outputs:
    """Building it refuses a run that would replace an input or an original.

    Attributes:
        jobs: those that are left to do.
        skipped: the others.
        guard: knows the inputs and the originals.
    """

    def __init__(
        self,
        jobs: Sequence[Job],
        endings: Sequence[str],
        files: Iterable[Path],
        folders: Iterable[Path],
        options: Namespace,
        ledger: Ledger,
    ) -> None:
        """`files` and `folders` are all that the command reads."""
        self._endings, self._ledger = endings, ledger
        output = options.output if os.path.isdir(options.output) else options.output.parent
        check_creatable(output, is_folder=True)
        places = {real_path(folder) for folder in folders}
        holds_inputs = os.path.isdir(options.output) and any(path.is_relative_to(real_path(output)) for path in places)
        self.guard = guard = WriteGuard(files, options.overwrite, [*places, *[output] * holds_inputs], ledger)
        self.jobs, self.skipped = list[Job](), list[Job]()
        planned = {job.stem for job in jobs}
        for job in jobs:
            job = self._past_other_results(job, planned) if options.skip_existing else job
            targets = job.targets(endings)
            if options.skip_existing and all(os.path.isfile(path) and not guard.is_input(path) for path in targets):
                self.skipped.append(job)
                continue
            try:
                for path in targets:
                    guard.check(path)
            except ValueError as error:
                raise ValueError(f"{job.source}: {error}.") from error
            self.jobs.append(job)
        self._name_what_is_left_out(options, guard)
        for folder in {job.stem.parent for job in jobs}:
            clear_partials(folder)

    def prepare(self, job: Job) -> int:
        """Checks that the job's files can be written, and returns how many of them replace one."""
        for path in job.targets(self._endings):
            check_creatable(path)
        if other := self._other_source(job):
            target = job.target(self._endings[0])
            warnings.warn(f"{target} was the result of {other}, and is replaced by that of {job.source}.", stacklevel=1)
        return sum(path.exists() for path in job.targets(self._endings))

    def note(self, job: Job) -> None:
        for path in job.targets(self._endings):
            self._ledger.note(path, job.source)

    def _other_source(self, job: Job) -> Path | None:
        """The input whose result has the name of this one's, if it is another picture."""
        origin = self._ledger.origin(job.target(self._endings[0]))
        if origin is None or not os.path.isfile(job.source) or origin.fingerprint == fingerprint(job.source):
            return None
        return origin.source

    def _past_other_results(self, job: Job, planned: set[Path]) -> Job:
        """Another photo's result is no sign that this one is done."""
        if not (other := self._other_source(job)):
            return job
        labels = itertools.chain([job.source.absolute().parent.name], itertools.count(2))
        free = next(new for new in map(job.labelled, labels) if new.stem not in planned and not self._other_source(new))
        taken, instead = (item.target(self._endings[0]) for item in (job, free))
        warnings.warn(f"{taken} is the result of {other}, so that of {job.source} is {instead}.", stacklevel=1)
        planned.add(free.stem)
        return free

    def _name_what_is_left_out(self, options: Namespace, guard: WriteGuard) -> None:
        output = real_path(options.output)
        named = (real_path(Path(name).expanduser()) for name in options.inputs)
        if output.is_dir() and any(folder in output.parents for folder in named):
            found = survey(options.output)
            others = (path for path in found.images + found.videos if not guard.is_input(path))
            originals = [path for path in others if not self._ledger.origin(path)]
            warn_of_passed_over(dict.fromkeys(originals, "the output folder is not searched for inputs"))
