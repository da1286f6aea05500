"""Scores several methods on the same pairs, and says whether their differences are more than chance."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..data import Pair, PairingError
from ..data.pairing import match_results
from ..engine.model import Model
from ..images.measured import PER_IMAGE
from ..utils.paths import PathLike, escaped
from .metrics import mean_and_interval
from .protocol import Report, evaluate


class Method(NamedTuple):
    """One row of a comparison: a `pipeline` that restores the pairs, or a folder of finished `results`.

    Attributes:
        options: those of `evaluate` that apply to this method alone, such as `num_inference_steps`.
    """

    name: str
    pipeline: Any = None
    results: PathLike | None = None
    options: Mapping[str, Any] = {}

    def evaluate(self, pairs: Sequence[Pair], **options: Any) -> Report:
        if self.results:
            pairs = match_results(pairs, self.results)
        try:
            return evaluate(pairs, self.pipeline, **{**options, **self.options})
        except PairingError as error:
            raise PairingError(f"{self.name}: {error}") from error


def compare(pairs: Sequence[Pair], methods: Sequence[Method], seed: int = 0, seeds: int = 1, **options: Any) -> Report:
    """Evaluates each method. With several `seeds`, an image's score is its mean over them. `options` go to `evaluate`.

    Returns:
        `methods`: for each its `name`, `mean`, `seconds` for one image, the rows of its `images` and its `protocol`.
        From the second on there is `difference`: each metric's `mean`, `low` and `high` against the first method,
        which is a 95% interval from a paired t-test over the images.
    """
    ranges = (Model.of(method.pipeline).settings.data_range for method in methods if method.pipeline)
    # Scores of measured data can be compared only on one range.
    options["data_range"] = options.get("data_range") or next((own for own in ranges if own and own != PER_IMAGE), None)
    entries: list[dict[str, Any]] = []
    for method in methods:
        if method.pipeline:  # The first call builds the fast copy of the network, which is not to be timed.
            method.evaluate(pairs, **options | {"indices": [0], "fid": None, "fd_dino": None, "share_work": map})
        runs = range(seed, seed + (seeds if method.pipeline else 1))
        reports = [method.evaluate(pairs, seed=run, timed=True, **options) for run in runs]
        mean = _averaged([report["mean"] for report in reports])
        images = [_averaged(rows) for rows in zip(*(report["images"] for report in reports), strict=True)]
        entry = {"name": escaped(method.name), "seconds": mean.pop("seconds", None), "mean": mean}
        if entries:
            pairs_of_rows = list(zip(images, entries[0]["images"], strict=True))
            shared = (name for name in mean if name in images[0] and name in entries[0]["mean"])
            entry["difference"] = {
                name: mean_and_interval([ours[name] - theirs[name] for ours, theirs in pairs_of_rows])
                for name in shared
            }
        entries.append(entry | {"images": images, "protocol": reports[0]["protocol"] | {"seeds": len(runs)}})
    return {"methods": entries}


def _averaged(rows: Sequence[Mapping[str, Any]]) -> dict[str, Any]:
    return {
        name: float(np.mean([row[name] for row in rows])) if isinstance(value, float) else value
        for name, value in rows[0].items()
    }
