"""The record beside a model's weights: all that is needed to train them again."""

import hashlib
import itertools
import json
import platform
import subprocess
from collections.abc import Iterable, Mapping, Sequence
from datetime import UTC, datetime
from importlib import metadata
from pathlib import Path
from typing import Any

from ... import __version__
from ...data import Pair
from ...data.sources import ListedSource, Source
from ...hub.records import RECORD_FILE, read_record
from ...images.measured import file_of
from ...utils.paths import public_name
from ..config.arguments import Recipe, is_location
from ..stages import Stage

_LIBRARIES = ("torch", "diffusers", "accelerate", "transformers", "numpy", "pillow")


def weights_digest(pipeline_folder: Path) -> str:
    """Returns the SHA-256 of a saved pipeline's weights; for one file, what `sha256sum` prints."""
    digest = hashlib.sha256()
    for path in sorted((pipeline_folder / "unet").glob("diffusion_pytorch_model*")):
        digest.update(path.read_bytes())
    return digest.hexdigest()


def public_settings(settings: Mapping[str, Any]) -> dict[str, Any]:
    """Returns `Recipe.settings` with nothing that describes the machine."""

    def public(name: str, value: Any) -> Any:
        if name in ("stages", "sources"):
            return [public_settings(part) for part in value]
        if name in ("network", "loss") and value and ".py:" in value:
            return Path(value).name
        return public_name(value) if value and is_location(name) else value

    return {name: public(name, value) for name, value in settings.items() if name != "cache_dir"}


class Record:
    """Describes one training, over all the runs that a restart has cut it into."""

    def __init__(
        self,
        recipe: Recipe,
        stages: Iterable[Stage],
        validation_pairs: Sequence[Pair],
        base: Path | None,
        checkpoint: Path | None,
        hardware: str,
    ) -> None:
        """`base` is the folder of the model that is fine-tuned, and `checkpoint` what is resumed."""
        earlier = read_record(checkpoint) if checkpoint else {}
        name = recipe.model.pretrained_model_name_or_path
        origin = name and {"model": public_name(name)} | _provenance(None if checkpoint else base)
        self._recipe, self._earlier_runs = recipe, earlier.get("runs", [])
        self.validation_digest = _validation_digest(recipe, validation_pairs)
        data, seen = _data(recipe, stages), earlier.get("data", [])
        for run in self._earlier_runs:
            run.setdefault("data", seen)
        self.has_other_data = bool(self._earlier_runs) and self._earlier_runs[-1]["data"] != data
        self._facts = {"started_from": earlier.get("started_from", origin)}
        self._facts["data"] = seen + [item for item in data if item not in seen]
        self._run: dict[str, Any] = {
            "data": data,
            "began": datetime.now(UTC).isoformat(timespec="seconds"),
            "commit": package_commit(),
            "hardware": hardware,
            "versions": {"diffusers-fod": __version__, "python": platform.python_version()}
            | {library: metadata.version(library) for library in _LIBRARIES},
        }

    @property
    def data_by_run(self) -> list[str]:
        """The training data in words, once for each time that it changed."""
        changes = (data for data, _ in itertools.groupby(run["data"] for run in (*self._earlier_runs, self._run)))
        return [", ".join(f"{item['name']} ({item.get('images', 'all')} images)" for item in data) for data in changes]

    @property
    def began(self) -> str:
        """When the first of the runs began."""
        return (*self._earlier_runs, self._run)[0]["began"]

    def write(
        self, pipeline_folder: Path, step: int, seconds: float, card: str | None, scores: Mapping[str, float] | None
    ) -> None:
        settings = public_settings(self._recipe.settings())
        record = {
            "weights_sha256": weights_digest(pipeline_folder),
            "steps": step,
            "seed": self._recipe.training.seed,
            "minutes": round(seconds / 60, 1),
            **self._facts,
            "runs": [*self._earlier_runs, self._run | {"last_step": step}],
            "settings": {name: value for name, value in settings.items() if value is not None},
        }
        if scores:
            record |= {"validation": dict(scores), "validation_sha256": self.validation_digest}
        if card:
            record["card_sha256"] = hashlib.sha256(card.encode()).hexdigest()
        (pipeline_folder / RECORD_FILE).write_text(json.dumps(record, indent=2) + "\n", "utf-8")


def _validation_digest(recipe: Recipe, pairs: Sequence[Pair]) -> str:
    """Returns a hash of all that a validation score depends on, other than the weights."""
    digest = hashlib.sha256(repr([recipe.sampling, recipe.data.degradation, recipe.data.crop_border]).encode())
    for file, _ in itertools.groupby(file_of(pair[half]) for half in (0, 1) for pair in pairs):
        digest.update(file.read_bytes() if isinstance(file, Path) else file or b"")
    return digest.hexdigest()


def _provenance(base: Path | None) -> dict[str, Any]:
    """Returns the base model's hash and its own record, so that the whole training can be told without the base."""
    record = base and read_record(base)
    return {"sha256": base and weights_digest(base)} | ({"record": record} if record else {})


def _data(recipe: Recipe, stages: Iterable[Stage]) -> list[dict[str, Any]]:
    """Returns each distinct set of training files, with a digest of their names and sizes."""
    found: dict[tuple[str, int], Source] = {}
    for part, stage in zip(recipe.stages or [recipe], stages, strict=True):
        mixture = stage.mixture
        for weighted, source, cropper in zip(part.weighted_data(), mixture.sources, mixture.croppers, strict=True):
            data = weighted.data
            found[str(data.dataset_name or data.train_data_dir or data.train_gt_dir or data.train_manifest), 0] = source
            if data.background_dir:
                found[data.background_dir, 1] = ListedSource(cropper.backgrounds)
    return [{"name": public_name(location), **listing(source)} for (location, _), source in found.items()]


def listing(source: Source) -> dict[str, Any]:
    if not isinstance(source, ListedSource) or not isinstance(source.pairs, list):
        return {}  # A `datasets` set has no files of ours to list, and a stream no end.
    digest = hashlib.sha256()
    for pair in sorted(source.pairs, key=lambda pair: pair.name):
        sizes = [file.stat().st_size for file in map(file_of, pair[:2]) if isinstance(file, Path)]
        digest.update(json.dumps([pair.name, *sizes]).encode() + b"\n")
    return {"images": len(source.pairs), "sha256": digest.hexdigest()}


def package_commit() -> str | None:
    """Returns the package's own commit, marked if its code differs from that. None where it is not run from a clone."""
    package = Path(__file__).parents[2]

    def git(*words: str) -> str:
        return subprocess.run(["git", *words], cwd=package, capture_output=True, text=True, check=True).stdout.strip()

    try:
        git("ls-files", "--error-unmatch", "__init__.py")
        return git("rev-parse", "HEAD") + ("-modified" if git("status", "--porcelain", "--", "*.py") else "")
    except (OSError, subprocess.CalledProcessError):
        return None
