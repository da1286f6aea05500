"""`fod restore`."""

import os
import sys
from argparse import Namespace
from collections import Counter
from contextlib import closing
from functools import partial
from pathlib import Path

from tqdm import tqdm

from ...hub.locations import files_of_models
from ...images.files.discovery import array_format, warn_of_passed_over
from ...utils.devices import keep_freed_memory
from ...utils.errors import cause_of
from ..auto import is_auto
from ..guard import WriteGuard
from ..ledger import Ledger
from . import USER_ERRORS
from .chains import Chains, asked_models
from .inputs import gather_inputs
from .jobs import plain_jobs, plan_run
from .loading import is_for_measured_data
from .masks import Masks
from .one_input import restore_file
from .outputs import Outputs
from .processes import place_among_processes, wait_for_the_others
from .summary import Summary, facts_of


def run(options: Namespace) -> int:
    with closing(Ledger()) as ledger:
        return _run(options, ledger)


def _run(options: Namespace, ledger: Ledger) -> int:
    names_a_folder = str(options.output).endswith(("/", os.sep))
    options.output = Path(options.output).expanduser()
    inputs = gather_inputs(options.inputs, options.output, options.mask, ledger)
    masks = Masks(options, inputs.files)
    warn_of_passed_over(inputs.passed_over)
    for message in inputs.failures:
        print(f"fod: error: {message}", file=sys.stderr)
    named = [name for name, _ in asked_models(options) if not is_auto(name)]
    is_measured = any(array_format(path) for path in masks.photos) and is_for_measured_data(named)
    jobs, endings = plan_run(plain_jobs(masks.photos, options.output, is_measured), options, names_a_folder)
    read = [*(job.source for job in jobs), *masks.inputs, *files_of_models(named)]
    guard = WriteGuard(read, ledger, options.overwrite)
    outputs = Outputs(jobs, endings, guard, options)
    rank, world_size, device = place_among_processes()
    summary = Summary(options, guard, (path for job in (*jobs, *outputs.jobs) for path in job.targets(endings)), rank)
    chains = Chains(options, device, masks.is_given)
    outputs.clear_partials()

    keep_freed_memory(16)  # Above a tile's tensors, and below a band's.
    skipped, failures = (outputs.skipped, inputs.failures) if rank == 0 else ([], [])
    for job in skipped:
        summary.add(job.source, "skipped", output=job.target(options.format), **outputs.facts(job))
    for message in failures:
        summary.add(None, "failed", error=message)
    counts = Counter(restored=0, skipped=len(skipped), failed=len(failures))
    try:
        for job in tqdm(outputs.jobs[rank::world_size], unit="file", disable=rank > 0 or len(jobs) == 1 or None):
            in_the_way = sum(map(os.path.exists, job.targets(endings)))
            try:
                with outputs.writing(job) as facts:
                    chain, choice = restore_file(chains, job, partial(masks.holes, source=job.source), options)
                    facts |= facts_of(chain, choice)
            except Exception as error:  # A decoder can fail in any way, and the other files are still to be done.
                cause = str(error) if isinstance(error, USER_ERRORS) else cause_of(error)
                cause = cause.removeprefix(f"{job.source}: ")
                tqdm.write(f"fod: error: {job.source}: {cause}", file=sys.stderr)
                summary.add(job.source, "failed", error=cause)
                counts.update(failed=1)
                continue
            summary.add(job.source, "restored", output=job.target(options.format), **facts)
            counts.update(restored=1, replaced=in_the_way)
            if choice:
                tqdm.write(f"{job.source}: {choice}")
    finally:
        summary.write()
    counts.update({"passed over": len(inputs.passed_over), "under a new name": outputs.renamed})
    shown = (f"{count} {name}" for index, (name, count) in enumerate(counts.items()) if count or index < 3)
    print(f"{', '.join(shown)}; output in {options.output}")
    if world_size > 1:
        wait_for_the_others()
    return 1 if counts["failed"] else 0
