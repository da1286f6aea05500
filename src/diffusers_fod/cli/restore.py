"""`fod restore`."""

import os
import sys
from argparse import Namespace
from contextlib import closing
from functools import partial
from pathlib import Path

from tqdm import tqdm

from ..auto import is_auto
from ..images.discovery import array_format, warn_of_passed_over
from ..inference.memory import keep_freed_memory
from ..utils.errors import cause_of
from ..utils.ledger import Ledger
from . import USER_ERRORS, loading
from .inputs import gather_inputs
from .jobs import plain_jobs
from .lineups import Lineups, asked_models
from .masks import Masks
from .one_input import restore_file
from .outputs import Outputs
from .planning import plan_run
from .processes import place_among_processes, wait_for_the_others
from .summary import Summary


def run(options: Namespace) -> int:
    with closing(Ledger()) as ledger:
        return _run(options, ledger)


def _run(options: Namespace, ledger: Ledger) -> int:
    names_a_folder = str(options.output).endswith(("/", os.sep))
    options.output = Path(options.output).expanduser()
    masks = Masks(options)
    inputs = gather_inputs(options.inputs, options.output, options.mask)
    warn_of_passed_over(inputs.passed_over)
    for message in inputs.failures:
        print(f"fod: error: {message}", file=sys.stderr)
    among_the_photos = set(masks.files) if options.mask and options.mask.is_dir() else set()
    found = {path: place for path, place in inputs.files.items() if path not in among_the_photos}
    named = [name for name, _ in asked_models(options) if not is_auto(name)]
    is_measured = any(array_format(path) for path in found) and loading.is_for_measured_data(named)
    jobs, endings = plan_run(plain_jobs(found, options.output, is_measured), options, names_a_folder)
    files, folders = [*(job.source for job in jobs), *masks.inputs], {path.parent for path in masks.inputs}
    outputs = Outputs(jobs, endings, files, inputs.folders | folders, options, ledger)
    rank, world_size, device = place_among_processes()
    summary = Summary(options, outputs.guard, (path for job in jobs for path in job.targets(endings)), rank)
    lineups = Lineups(options, device, masks.is_given)
    keep_freed_memory(16)  # Above a tile's tensors, and below a band's.
    skipped, failures = (outputs.skipped, inputs.failures) if rank == 0 else ([], [])
    for job in skipped:
        summary.add(job.source, "skipped", output=job.target(options.format))
    for message in failures:
        summary.add(None, "failed", error=message)

    restored, replaced, failed = 0, 0, len(failures)
    try:
        for job in tqdm(outputs.jobs[rank::world_size], unit="file", disable=rank > 0 or len(jobs) == 1 or None):
            try:
                in_the_way = outputs.prepare(job)
                holes = partial(masks.holes, source=job.source, subfolder=found[job.source])
                lineup = restore_file(lineups, job, holes, options)
            except (*USER_ERRORS, MemoryError, RuntimeError) as error:
                failed += 1
                cause = str(error) if isinstance(error, USER_ERRORS) else cause_of(error)
                cause = cause.removeprefix(f"{job.source}: ")
                tqdm.write(f"fod: error: {job.source}: {cause}", file=sys.stderr)
                summary.add(job.source, "failed", error=cause)
                continue
            outputs.note(job)
            restored, replaced = restored + 1, replaced + in_the_way
            summary.add(job.source, "restored", lineup, output=job.target(options.format))
            if lineup.choice:
                tqdm.write(f"{job.source}: {lineup.choice}")
    finally:
        summary.write(ledger)
    rare = {"passed over": len(inputs.passed_over), "replaced": replaced}
    counts = "".join(f", {count} {name}" for name, count in rare.items() if count)
    print(f"{restored} restored, {len(skipped)} skipped, {failed} failed{counts}; output in {options.output}")
    if world_size > 1:
        wait_for_the_others()
    return 1 if failed else 0
