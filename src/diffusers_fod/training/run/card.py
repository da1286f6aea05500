"""The model card of a finished run."""

import itertools
import shutil
from collections.abc import Mapping, Sequence
from hashlib import sha256
from pathlib import Path
from typing import Any

from ...diffusion.settings import PROCESS_KEYS
from ...hub.cards import model_card
from ...hub.records import read_record
from ..config.arguments import Recipe
from ..model import TrainableModel
from ..sampling_choice import MAX_PSNR_COST, Trial, best_trial
from .record import public_settings


def _rows(settings: Mapping[str, Any], has_dataset: bool) -> dict[str, Any]:
    rows: dict[str, Any] = {}
    for key, value in settings.items():
        if value is None or value == [] or (key == "dataset_split" and not has_dataset):
            continue
        if key in ("stages", "sources"):
            for number, part in enumerate(value, 1):
                rows |= {f"{key[:-1]} {number}: {name}": item for name, item in _rows(part, True).items()}
        else:
            rows[key] = " ".join(map(str, value)) if isinstance(value, list) else value
    return rows


def training_card(
    name: str,
    recipe: Recipe,
    model: TrainableModel,
    facts: Mapping[str, Any],
    report: Mapping[str, Any] | None,
    sampling: str,
) -> str:
    settings = public_settings(recipe.settings()) | {key: model.scheduler.config[key] for key in PROCESS_KEYS}
    rows: dict[str, Any] = {
        "network": type(model.network).__name__,
        "parameters": f"{model.network.num_parameters():,}",
    }
    settings["network"] = model.network.config.get("builder")
    rows |= _rows(settings, bool(recipe.data.dataset_name))
    protocol = report and (
        "Measured on {images} validation images at full size, with {num_inference_steps} {sampler} steps, noise scale "
        "{noise_scale:g} and seed {seed}. Y is MATLAB's luma, and a border of {crop_border} pixels is left out."
    ).format(**report["protocol"])
    kind = model.is_unconditional, hasattr(model.network, "is_custom")
    return model_card(name, rows | dict(facts), report and report["mean"], protocol or "", *kind, sampling)


def trials_section(trials: Sequence[Trial], data: str) -> str:
    """Returns the card's section on how its default sampling was chosen, on "validation" or "training" `data`."""
    if not trials:
        return ""
    rows = "\n".join(
        f"| {trial.sampler} | {trial.steps} | {trial.psnr:.2f} | {'' if trial.lpips is None else f'{trial.lpips:.4f}'} "
        f"| {'yes' if trial is best_trial(trials) else ''} |"
        for trial in trials
    )
    return f"""## Steps

The default is the most steps that cost under {MAX_PSNR_COST} dB against one step, and that lower LPIPS if it was
measured. These were tried on the middle of a few {data} images.

| Sampler | Steps | PSNR | LPIPS | Default |
| --- | --- | --- | --- | --- |
{rows}

"""


def keep_edited_card(folder: Path) -> Path | None:
    """Copies a card that the user has edited, before a longer run's card takes its place. Returns the copy's path."""
    card, record = folder / "README.md", read_record(folder)
    if not card.is_file() or sha256(card.read_bytes().replace(b"\r\n", b"\n")).hexdigest() == record.get("card_sha256"):
        return None
    names = (folder / f"README.earlier-{number}.md" for number in itertools.count(1))
    return Path(shutil.copy2(card, next(name for name in names if not name.exists())))
