"""Everything that training changes, and so everything that a checkpoint holds."""

import copy
from collections.abc import Iterable, Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any

import torch
from accelerate import Accelerator
from diffusers.training_utils import EMAModel

from ..data.loader import StreamPlaces
from ..hub.lora import has_adapters
from ..networks.presets import in_training_mode
from .config.arguments import Recipe
from .model import TrainableModel
from .optimizers import build_optimizer
from .run import checkpoints
from .run.clock import Progress
from .run.resuming import check_resumable


class TrainingState:
    """Everything that training changes.

    Attributes:
        network: the live network, as accelerate has wrapped it.
        averaged: its moving average. Validation and saving use this copy, so they cannot disturb the live weights.
        streams: how far this process has read.
    """

    def __init__(self, model: TrainableModel, recipe: Recipe, accelerator: Accelerator) -> None:
        self._model, self._recipe, self._scaler = model, recipe, accelerator.scaler
        self.step, self.samples_seen, self.seconds = 0, 0, 0.0
        self._rank, self.streams = accelerator.process_index, StreamPlaces()
        network = model.network.to(accelerator.device).to(memory_format=torch.channels_last)
        self.averaged = copy.deepcopy(network).eval().requires_grad_(False)
        self._ema = EMAModel([], foreach=True)
        self._ema.shadow_params = list(self.averaged.parameters())
        if recipe.run.gradient_checkpointing:
            network.enable_gradient_checkpointing()
        optimizer = build_optimizer(network, recipe.training)
        self.network, self.optimizer = accelerator.prepare(in_training_mode(network), optimizer)

    @property
    def progress(self) -> Progress:
        return Progress(self.step, self.samples_seen, self.seconds)

    def update(self, learning_rate: float, weight_decay: float, ema_decay: float) -> None:
        """Applies the gradients."""
        for group in self.optimizer.param_groups:
            group["lr"] = learning_rate
        self.optimizer.param_groups[0]["weight_decay"] = weight_decay  # Any other group is spared.
        self.optimizer.step()
        self.optimizer.zero_grad()
        self._ema.decay = ema_decay
        self._ema.step(self._model.network.parameters())
        for averaged, live in zip(self.averaged.buffers(), self._model.network.buffers(), strict=True):
            averaged.copy_(live)
        self.step += 1

    @torch.no_grad()
    def copy_ema_to_frozen(self, parts: Iterable[str]) -> None:
        """Sets these parts to their average, which would otherwise drift to the last, noisier weights."""
        for part in parts:
            weights = self._model.network.parameters_of(part), self.averaged.parameters_of(part)
            for live, averaged in zip(*weights, strict=True):
                live.copy_(averaged)

    def save(self, folder: Path, annotate: checkpoints.Annotate, streams: Sequence[StreamPlaces]) -> None:
        """Writes a checkpoint. Without every rank's `streams`, a resumed run begins a new pass over what it streams."""
        state = {
            "streams": [asdict(places) for places in streams],
            "network": self._model.network.state_dict(),
            "optimizer": self.optimizer.state_dict(),
            "scaler": self._scaler.state_dict() if self._scaler else None,
        }
        if has_adapters(self.averaged):  # The checkpoint's pipeline has them merged.
            state["averaged_with_adapters"] = self.averaged.state_dict()
        progress: dict[str, Any] = {"step": self.step, "samples_seen": self.samples_seen, "seconds": self.seconds}
        progress["settings"] = self._recipe.settings()
        progress["max_train_minutes"] = self._recipe.run.max_train_minutes
        keep = self._recipe.run.checkpoints_total_limit
        checkpoints.write_checkpoint(folder, self._model.pipeline(self.averaged), progress, state, keep, annotate)

    def load(self, checkpoint: Path) -> None:
        progress = checkpoints.read_progress(checkpoint)
        check_resumable(checkpoint, progress, self._model, self._recipe)
        state = checkpoints.read_state(checkpoint)
        self._model.network.load_state_dict(state["network"])
        self.averaged.load_state_dict(state.get("averaged_with_adapters") or state["averaged"])
        # The moments are the checkpoint's, and the hyperparameters this run's.
        self.optimizer.load_state_dict(self.optimizer.state_dict() | {"state": state["optimizer"]["state"]})
        if self._scaler and state["scaler"]:
            self._scaler.load_state_dict(state["scaler"])
        if self._rank < len(streams := state.get("streams", ())):
            self.streams = StreamPlaces(**streams[self._rank])
        self.step = self._ema.optimization_step = progress["step"]
        self.samples_seen, self.seconds = progress["samples_seen"], progress["seconds"]
