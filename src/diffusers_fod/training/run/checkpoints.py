"""Checkpoint folders.

`checkpoint-N` is a loadable pipeline of the averaged weights, plus `checkpoint.json` (version, progress, settings) and
`training_state.pt` (live weights, optimiser, loss scaler, the places in any streams). No random state is kept, because
every random draw is seeded from the step or from the sample's position.
"""

import copy
import itertools
import json
import logging
import math
import re
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import torch
from diffusers.loaders.lora_base import LORA_WEIGHT_NAME_SAFE
from safetensors import SafetensorError
from safetensors.torch import load

from ...hub.lora import has_adapters
from ...hub.records import read_record
from ...utils.errors import cause_of
from ...utils.files import PARTIAL_PREFIX, atomic, check_creatable, partial_path, remove
from ..config.arguments import RunArguments

FORMAT_VERSION = 1
_MODEL_FILES = ("model_index.json", "unet", "scheduler", "README.md", LORA_WEIGHT_NAME_SAFE)
Annotate = Callable[[Path], None]  # Adds to a pipeline that has just been saved, before it gets its name.
logger = logging.getLogger(__name__)
BEST = "best"


def list_checkpoints(folder: Path) -> list[Path]:
    """Returns a run's checkpoint folders, oldest first."""
    found = (path for path in folder.glob("checkpoint-*") if re.fullmatch(r"checkpoint-\d+", path.name))
    return sorted(found, key=lambda path: int(path.name.removeprefix("checkpoint-")))


def discard(path: Path) -> None:
    """Hides a folder before deleting it, so that a kill never leaves half of it under its name."""
    if path.exists():
        remove(path.rename(partial_path(path.parent)))


@contextmanager
def _writing(destination: Path, name: Path | None = None) -> Iterator[Path]:
    """Writes like `atomic`, with one kind of error for the several that the libraries raise on a full disk."""
    try:
        with atomic(destination) as partial:
            yield partial
    except (OSError, RuntimeError, SafetensorError) as error:
        raise OSError(f"Cannot write {name or destination}: {cause_of(error)}.") from error


def write_checkpoint(
    folder: Path,
    pipeline: Any,
    progress: Mapping[str, Any],
    state: Mapping[str, Any],
    keep: int | None,
    annotate: Annotate = lambda folder: None,
) -> None:
    with _writing(folder / f"checkpoint-{progress['step']}") as partial:
        pipeline.save_pretrained(partial)
        annotate(partial)
        (partial / "README.md").unlink(missing_ok=True)
        with (partial / "training_state.pt").open(
            "wb"
        ) as file:  # Given a path, torch would hide the cause of a failure.
            torch.save(state, file)
        description = json.dumps({"format_version": FORMAT_VERSION, **progress}, indent=2)
        (partial / "checkpoint.json").write_text(description + "\n", encoding="utf-8")
    for old in list_checkpoints(folder)[:-keep] if keep else []:
        discard(old)


def read_progress(checkpoint: Path) -> dict[str, Any]:
    try:
        progress = json.loads((checkpoint / "checkpoint.json").read_text(encoding="utf-8"))
        version = progress["format_version"]
    except (OSError, ValueError, KeyError) as error:
        raise ValueError(
            f"{checkpoint} is not a training checkpoint: cannot read its checkpoint.json ({error})."
        ) from error
    if version > FORMAT_VERSION:
        raise ValueError(
            f"{checkpoint} has format version {version}, and this release reads up to {FORMAT_VERSION}. "
            "Upgrade diffusers-fod."
        )
    return progress


def read_state(checkpoint: Path) -> dict[str, Any]:
    """Returns the live state, with the `averaged` weights."""
    path, weights = checkpoint / "training_state.pt", checkpoint / "unet" / "diffusion_pytorch_model.safetensors"
    try:
        with path.open("rb") as file:
            state = torch.load(file, map_location="cpu", weights_only=True) | {"averaged": {}}
        for path in sorted(weights.parent.glob("*.safetensors")) or [weights]:
            state["averaged"] |= load(path.read_bytes())
    except Exception as error:
        raise ValueError(
            f"{path} is damaged or missing ({cause_of(error)}). Move that checkpoint away and resume from another."
        ) from error
    return state


def find_start(run: RunArguments) -> Path | None:
    """Returns the checkpoint that --resume_from_checkpoint names, if there is one."""
    folder, name = Path(run.output_dir), run.resume_from_checkpoint
    if not name or name == "latest":
        return next(reversed(list_checkpoints(folder)), None) if name else None
    start = Path(name) if Path(name).exists() or not (folder / name).exists() else folder / name
    read_progress(start)
    return start


def plan_start(run: RunArguments) -> tuple[Path | None, list[Path]]:
    """Returns the checkpoint to resume from, and what the run would replace. It refuses to replace anything unasked."""
    folder = Path(run.output_dir)
    if folder.exists() and not folder.is_dir():
        raise ValueError(f"--output_dir {folder} is a file.")
    check_creatable(folder, is_folder=True)
    existing, start = list_checkpoints(folder), find_start(run)
    own = [path.resolve() for path in existing]
    if start and start.resolve() in own:
        in_the_way = existing[own.index(start.resolve()) + 1 :]
    else:
        in_the_way = existing + [folder / name for name in _MODEL_FILES if (folder / name).exists()]
        in_the_way += [path.parent for path in folder.glob(f"{BEST}/model_index.json")]
    if in_the_way and not run.overwrite_output_dir:
        raise ValueError(
            f"{folder} already holds {', '.join(path.name for path in in_the_way)}. Choose another --output_dir, "
            "continue with --resume_from_checkpoint latest, or replace them with --overwrite_output_dir."
        )
    return start, [path for path in in_the_way if path in existing or "validation" in read_record(path)]


def has_finished(folder: Path, start: Path | None, total_steps: int) -> bool:
    """Whether resuming from `start` has no step left to take, and the folder has its model already."""
    if not (start and (folder / "model_index.json").is_file() and start.resolve().parent == folder.resolve()):
        return False
    return read_progress(start)["step"] == total_steps == read_record(folder).get("steps", total_steps)


def clear_way(folder: Path, replaced: list[Path]) -> None:
    """Removes the checkpoints that `plan_start` named, and what a killed run left half written."""
    folder.mkdir(parents=True, exist_ok=True)
    for path in reversed(replaced):
        discard(path)
    for path in folder.glob(f"{PARTIAL_PREFIX}*"):
        remove(path)


def write_model(folder: Path, pipeline: Any, card: str, annotate: Annotate = lambda folder: None) -> None:
    """Saves the finished pipeline. `model_index.json` goes first and comes last, so a half-replaced one never loads."""
    staged = partial_path(folder)
    with _writing(staged, folder) as partial:
        pipeline.save_pretrained(partial)
        if has_adapters(pipeline.unet):
            copy.deepcopy(pipeline.unet).to(memory_format=torch.contiguous_format).save_lora_adapter(partial)
        annotate(partial)
        (partial / "README.md").write_text(card, encoding="utf-8")
    for name in _MODEL_FILES:
        discard(folder / name)
    for name in reversed(_MODEL_FILES):
        if (staged / name).exists():
            (staged / name).rename(folder / name)
    remove(staged)


def is_new_best(folder: Path, scores: Mapping[str, float], metric: str) -> bool:
    record = read_record(folder)
    if "validation" not in record and any(folder.glob("[!.]*")):
        logger.warning("%s was not written by the trainer, so the best model is not kept there.", folder)
        return False
    sign = -1 if metric == "lpips" else 1
    return sign * scores[metric] > sign * record.get("validation", {}).get(metric, -sign * math.inf)


def set_aside_stale_best(folder: Path, validation_digest: str) -> None:
    """Renames a best model that was scored on other validation data, since the two scores cannot be compared."""
    if "validation" in (record := read_record(folder)) and record.get("validation_sha256") != validation_digest:
        names = (folder.with_name(f"{BEST}.earlier-{number}") for number in itertools.count(1))
        kept = folder.rename(next(name for name in names if not name.exists()))
        logger.warning("%s was scored on other validation data, and is kept as %s.", folder, kept)
