"""Puts a baseline into the library's trainer and pipeline, so that data, optimiser and metrics are the same."""

from pathlib import Path

import torch
from baselines import DIFFUSIONS, Baseline, PosteriorMeanFlow, Predict, RectifiedFlow, Regression

from diffusers_fod import FoDRestorationPipeline
from diffusers_fod.engine.batch import Batch, Estimates
from diffusers_fod.networks.calling import Network, predict
from diffusers_fod.networks.fast.fast_network import FastNetwork
from diffusers_fod.training import Recipe, Trainer
from diffusers_fod.utils.devices import best_device


def predictor(network: Network, dtype: torch.dtype = torch.float32) -> Predict:
    return lambda state, condition, times: predict(network, torch.cat([state, condition], 1).to(dtype), times).float()


def _fast_predictor(folder: Path) -> Predict:
    network = FastNetwork().of(FoDRestorationPipeline.from_pretrained(folder).unet.to(best_device()))
    return predictor(network, network.dtype)


def baseline_for(folder: Path) -> Baseline | None:
    """The method that a run's folder is named after, or None for FoD."""
    if folder.name == "pmrf":
        return PosteriorMeanFlow(_fast_predictor(folder.with_name("regression")))
    others: dict[str, Baseline] = {"regression": Regression(), "rectified-flow": RectifiedFlow(), **DIFFUSIONS}
    return others.get(folder.name.removeprefix("fast-").removeprefix("long-"))


class BaselineTrainer(Trainer):
    def __init__(self, recipe: Recipe, baseline: Baseline) -> None:
        super().__init__(recipe)
        self._baseline = baseline

    def compute_loss(self, network: Network, source: torch.Tensor, clean: torch.Tensor) -> torch.Tensor:
        return self._baseline.loss(predictor(network), source, clean)


def load_pipeline(folder: Path) -> FoDRestorationPipeline:
    pipeline = FoDRestorationPipeline.from_pretrained(folder).to(best_device())
    pipeline.enable_fast_inference()
    pipeline.set_progress_bar_config(disable=True)
    if baseline := baseline_for(folder):
        network = _fast_predictor(folder)

        def sample(batch: Batch) -> Estimates:
            result = baseline.sample(network, batch.source.rows()[0], batch.generator)
            return Estimates(result, result)

        pipeline._sample = sample
    return pipeline
