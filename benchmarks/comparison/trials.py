"""Scores and times one trained run under one sampling, and keeps the results in the run's folder."""

import json
import statistics
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

import torch
from adapters import baseline_for, load_pipeline
from plan import Sampling
from report import METRICS

from diffusers_fod import Photo, write_photo
from diffusers_fod.data import Pair, load_pair
from diffusers_fod.evaluation import evaluate, load_lpips, write_json

Result = dict[str, Any]
lpips = cache(load_lpips)


def centre_crops(pairs: Sequence[Pair], side: int, folder: Path) -> list[Pair]:
    crops = []
    for index, pair in enumerate(pairs):
        degraded, clean = (folder / kind / f"{index}.png" for kind in ("LQ", "GT"))
        for photo, path in zip(load_pair(pair), (degraded, clean), strict=True):
            top, left = (max(length - side, 0) // 2 for length in photo.pixels.shape[:2])
            write_photo(Photo(photo.pixels[top : top + side, left : left + side]), path)
        crops.append(Pair(degraded, clean, pair.name))
    return crops


@dataclass(frozen=True)
class Trial:
    folder: Path
    sampling: Sampling

    @property
    def name(self) -> str:
        return self.folder.name

    @property
    def _settings(self) -> Result:
        return dict(zip(("sampler", "num_inference_steps"), self.sampling, strict=True)) if self.sampling else {}

    def scores(self, pairs: Sequence[Pair], seeds: int) -> Result:
        def measure() -> Result:
            baseline = baseline_for(self.folder)
            sampler, calls = self.sampling or ("", baseline.calls if baseline else 0)
            spread = evaluate(pairs, load_pipeline(self.folder), seeds=seeds, lpips=lpips(), **self._settings)["spread"]
            return {"run": self.name, "sampler": sampler, "calls": calls} | {name: spread[name] for name in METRICS}

        return self._kept("scores", measure)

    def timing(self, pair: Pair) -> Result:
        """Apart from the scores, so that it can be repeated on an idle machine."""

        def measure() -> Result:
            pipeline, (degraded, _), seconds = load_pipeline(self.folder), load_pair(pair), []
            for _ in range(3):
                started = time.perf_counter()
                pipeline(degraded, generator=torch.Generator().manual_seed(0), **self._settings)
                seconds.append(time.perf_counter() - started)
            return {"seconds": statistics.median(seconds)}

        return self._kept("seconds", measure)

    def _kept(self, kind: str, measure: Callable[[], Result]) -> Result:
        path = self.folder / ("-".join(map(str, (kind, *(self.sampling or ())))) + ".json")
        if not path.exists():
            write_json(measure(), path)
        return json.loads(path.read_text("utf-8"))
