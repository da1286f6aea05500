"""`fod restore`."""

import os
import sys
import warnings
from argparse import Namespace
from collections.abc import Sequence
from functools import partial
from pathlib import Path

from tqdm import tqdm

from ...hub.locations import files_of_models
from ...images.files.discovery import array_format, warn_of_passed_over
from ...utils.devices import keep_freed_memory
from ...utils.errors import cause_of
from ...utils.files import check_creatable, clear_partials
from ...utils.formats import SIDE_ENDINGS
from ..auto import is_auto
from ..guard import WriteGuard
from . import USER_ERRORS
from .loading import is_for_measured_data
from .processes import place_among_processes, wait_for_the_others
from .restoring.chains import Chains, asked_models
from .restoring.inputs import gather_inputs
from .restoring.jobs import Job, plain_jobs, plan_run
from .restoring.masks import Masks
from .restoring.one_input import restore_file
from .restoring.summary import Summary


def run(options: Namespace) -> int:
    names_a_folder = str(options.output).endswith(("/", os.sep))
    options.output = Path(options.output).expanduser()
    inputs = gather_inputs(options.inputs, options.output, options.mask)
    masks = Masks(options, inputs.files)
    warn_of_passed_over(inputs.passed_over)
    for message in inputs.failures:
        print(f"fod: error: {message}", file=sys.stderr)
    named = [name for name, _ in asked_models(options) if not is_auto(name)]
    is_measured = any(array_format(path) for path in masks.photos) and is_for_measured_data(named)
    jobs, endings = plan_run(plain_jobs(masks.photos, options.output, is_measured), options, names_a_folder)

    read = masks.photos if options.overwrite else [job.source for job in jobs]
    guard = WriteGuard([*read, *masks.inputs, *files_of_models(named)], options.overwrite)
    targets = [path for job in jobs for path in job.targets(endings)]
    guard.check(targets, options.skip_existing, "keep them and restore the rest with --skip-existing, ")
    kept = set(filter(os.path.lexists, targets)) if options.skip_existing else set()
    done, left = (
        [job for job in jobs if kept.issuperset(job.targets(endings)) == is_done] for is_done in (True, False)
    )
    _warn_of_older_side_files(left, endings)
    rank, world_size, device = place_among_processes()
    summary = Summary(options, guard, targets, rank)
    chains = Chains(options, device, masks.is_given)
    for folder in {job.stem.parent for job in jobs}:
        clear_partials(folder)

    keep_freed_memory(16)  # Above a tile's tensors, and below a band's.
    for job in done if rank == 0 else ():
        summary.add(job.source, "skipped", output=job.target(options.format))
    for message in inputs.failures if rank == 0 else ():
        summary.add(None, "failed", error=message)
    try:
        for job in tqdm(left[rank::world_size], unit="file", disable=rank > 0 or len(jobs) == 1 or None):
            try:
                for path in job.targets(endings):
                    check_creatable(path)
                with guard.writing(job.stem, kept) as placed:
                    outcome = restore_file(chains, job, partial(masks.holes, source=job.source), options)
            except Exception as error:  # A decoder can fail in any way, and the other files are still to be done.
                cause = str(error) if isinstance(error, USER_ERRORS) else cause_of(error)
                cause = cause.removeprefix(f"{job.source}: ")
                tqdm.write(f"fod: error: {job.source}: {cause}", file=sys.stderr)
                summary.add(job.source, "failed", error=cause)
                continue
            target = job.target(options.format)
            summary.add(job.source, "restored", output=placed.get(target, target), **outcome.facts())
            if outcome.choice:
                tqdm.write(f"{job.source}: {outcome.choice}")
        counts = summary.counts | {"passed over": len(inputs.passed_over)} | guard.counts
    finally:
        summary.write()
    shown = (f"{count} {name}" for name, count in counts.items() if count or name in summary.counts)
    print(f"{', '.join(shown)}; output in {options.output}")
    if world_size > 1:
        wait_for_the_others()
    return 1 if counts["failed"] else 0


def _warn_of_older_side_files(jobs: Sequence[Job], endings: Sequence[str]) -> None:
    """Names the side files that would otherwise pass for those of a result that is about to be written."""
    for job in jobs:
        others = set(job.targets(list(SIDE_ENDINGS.values()))) - set(job.targets(endings))
        if stale := sorted(str(path) for path in others if os.path.lexists(path)):
            warnings.warn(f"Kept from an earlier run, and not of the new result: {', '.join(stale)}.", stacklevel=1)
