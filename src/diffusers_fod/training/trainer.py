"""The training loop."""

import copy
import logging
import math
import time
from collections.abc import Iterator
from contextlib import closing, nullcontext
from pathlib import Path
from typing import Any

import numpy as np
import torch
from accelerate import Accelerator
from diffusers.training_utils import EMAModel
from safetensors.torch import load_file
from tqdm.auto import tqdm

from ..data.crops import Batch
from ..data.loader import batches
from ..hub import prepare_repo, push_folder
from ..inference.devices import best_device, fast_dtype
from ..networks.calling import Network
from ..networks.presets import in_training_mode
from ..utils.extras import require
from . import checkpoints
from .arguments import Recipe
from .card import training_card
from .inputs import make_cropper, training_source, validation_pairs
from .interrupts import StopRequest, TrainingInterrupted
from .model import build_model
from .objective import fod_loss, learning_rate_at
from .optimizers import build_optimizer
from .resuming import check_resumable
from .validation import log_strips, validate

logger = logging.getLogger(__name__)


class Trainer:
    """Trains one model. Building it checks the recipe, the data and the credentials, and changes no file."""

    def __init__(self, recipe: Recipe) -> None:
        recipe.check()
        self.recipe = recipe
        self.folder = Path(recipe.run.output_dir)
        self.step = 0
        self._samples_seen = 0
        self._seconds = 0.0
        self._report: dict[str, Any] | None = None
        start, self._replaced = checkpoints.plan_start(recipe.run)
        self.accelerator = _make_accelerator(recipe)

        torch.manual_seed(recipe.training.seed)
        self.model = build_model(recipe)
        self._cropper = make_cropper(recipe.data, self.model.network.config.out_channels)
        with self.accelerator.main_process_first():
            self._source = training_source(recipe.data)
            self._validation_pairs = validation_pairs(recipe.data)
        self._prepare_optimisation()
        if start:
            self._resume(start)
        elif recipe.run.resume_from_checkpoint:
            logger.info("%s has no checkpoint yet; starting from step 0.", self.folder)
        self._repo_id = None
        if recipe.run.push_to_hub and self.accelerator.is_main_process:
            name = recipe.run.hub_model_id or self.folder.resolve().name
            self._repo_id = prepare_repo(name, recipe.run.hub_token, recipe.run.hub_private_repo or None)

    def _prepare_optimisation(self) -> None:
        options = self.recipe.training
        network = self.model.network.to(self.accelerator.device).to(memory_format=torch.channels_last)
        # Validation and saving use this copy, so they cannot disturb the live weights.
        self.averaged = copy.deepcopy(network).eval().requires_grad_(False)
        self._ema = EMAModel([], decay=options.ema_max_decay if options.use_ema else 0, foreach=True)
        self._ema.shadow_params = list(self.averaged.parameters())
        if self.recipe.run.gradient_checkpointing:
            network.enable_gradient_checkpointing()
        optimizer = build_optimizer(network, options)
        self._network, self._optimizer = self.accelerator.prepare(in_training_mode(network), optimizer)

    def _resume(self, checkpoint: Path) -> None:
        progress = checkpoints.read_progress(checkpoint)
        check_resumable(checkpoint, progress, self.model, self.recipe)
        state = checkpoints.read_state(checkpoint)
        self.model.network.load_state_dict(state["network"])
        for shard in (checkpoint / "unet").glob("*.safetensors"):
            state.setdefault("averaged", {}).update(load_file(shard))
        self.averaged.load_state_dict(state["averaged"])
        # The moments are the checkpoint's, and the hyperparameters this run's.
        self._optimizer.load_state_dict(self._optimizer.state_dict() | {"state": state["optimizer"]["state"]})
        if self.accelerator.scaler and state["scaler"]:
            self.accelerator.scaler.load_state_dict(state["scaler"])
        self.step = self._ema.optimization_step = progress["step"]
        self._samples_seen, self._seconds = progress["samples_seen"], progress["seconds"]
        logger.info("Resuming from %s.", checkpoint)

    def train(self) -> Any:
        """Runs to `max_train_steps`, saves the pipeline in `output_dir`, and returns it."""
        accelerator, run = self.accelerator, self.recipe.run
        accelerator.wait_for_everyone()
        if accelerator.is_main_process:
            checkpoints.clear_way(self.folder, self._replaced)
        accelerator.init_trackers("fod")
        data = batches(
            self._source,
            self._cropper,
            self.recipe.training.train_batch_size,
            self.recipe.training.seed,
            self._samples_seen,
            accelerator.process_index,
            accelerator.num_processes,
            run.dataloader_num_workers,
            pin_memory=accelerator.device.type == "cuda",
        )
        logger.info("Training %s parameters on %s.", f"{self.averaged.num_parameters():,}", accelerator.device)
        try:
            with StopRequest() as stop, closing(data):
                self._loop(data, stop)
                if accelerator.is_main_process:
                    self._validate()
                    self._save_model()
        finally:
            for tracker in accelerator.trackers:
                tracker.finish()
        accelerator.end_training()
        if self._repo_id:
            logger.info(
                "Pushed: %s", push_folder(self.folder, self._repo_id, run.hub_token, run.hub_private_repo or None)
            )
        return self.model.pipeline(self.averaged)

    def compute_loss(self, network: Network, source: torch.Tensor, clean: torch.Tensor) -> torch.Tensor:
        """The loss of one batch in [−1, 1]. Override it to train with another objective."""
        condition = None if self.model.is_unconditional else source
        return fod_loss(network, self.model.scheduler, condition, clean, self.recipe.training)

    def _loop(self, data: Iterator[Batch], stop: StopRequest) -> None:
        run, last = self.recipe.run, self.recipe.training.max_train_steps
        losses = []
        hidden = not self.accelerator.is_local_main_process
        with tqdm(total=last, initial=self.step, unit="step", mininterval=1, disable=hidden) as progress:
            while self.step < last:
                loss, signal_number = self._optimise(data, stop)
                losses.append(loss)
                progress.update()
                if self.step % run.logging_steps == 0 or self.step == last:
                    logs = {"loss": float(np.mean(losses)), "lr": self._optimizer.param_groups[0]["lr"]}
                    progress.set_postfix(logs, refresh=False)
                    self.accelerator.log({f"train/{name}": value for name, value in logs.items()}, self.step)
                    losses.clear()
                if self.step % run.checkpointing_steps == 0 or self.step == last or signal_number:
                    self._save_checkpoint()
                if signal_number and self.step < last:
                    message = f"Stopped and saved at step {self.step}. Continue with --resume_from_checkpoint latest."
                    raise TrainingInterrupted(message, signal_number)
                if self.step % run.validation_steps == 0 and self.step < last and self.accelerator.is_main_process:
                    self._validate()

    def _optimise(self, data: Iterator[Batch], stop: StopRequest) -> tuple[float, int]:
        """One optimiser step. Returns the loss and any stop signal, both agreed among the processes."""
        accelerator, options = self.accelerator, self.recipe.training
        started = time.perf_counter()
        torch.manual_seed(
            int(np.random.default_rng([options.seed, self.step, 2, accelerator.process_index]).integers(2**63))
        )
        total = torch.zeros((), device=accelerator.device)
        for remaining in reversed(range(options.gradient_accumulation_steps)):
            source, clean = (images.to(accelerator.device, non_blocking=True) for images in next(data))
            with accelerator.no_sync(self._network) if remaining else nullcontext():
                loss = self.compute_loss(self._network, source, clean)
                accelerator.backward(loss)
            total += loss.detach() / options.gradient_accumulation_steps
        gathered = accelerator.gather(torch.stack([total, total.new_tensor(stop.signal_number)])[None]).cpu()
        mean_loss, signal_number = float(gathered[:, 0].mean()), int(gathered[:, 1].max())
        if not math.isfinite(mean_loss):
            raise self._diverged("loss is")

        if options.max_grad_norm:
            accelerator.clip_grad_norm_(self._network.parameters(), options.max_grad_norm)
        self._optimizer.param_groups[0]["lr"] = learning_rate_at(self.step, options)
        self._optimizer.step()
        self._optimizer.zero_grad()
        self._ema.step(self.model.network.parameters())
        self.step += 1
        self._samples_seen += options.train_batch_size * options.gradient_accumulation_steps * accelerator.num_processes
        self._seconds += time.perf_counter() - started
        return mean_loss, signal_number

    def _diverged(self, subject: str) -> FloatingPointError:
        good = checkpoints.list_checkpoints(self.folder)
        return FloatingPointError(
            f"The {subject} not finite after step {self.step}, so the run has stopped. "
            + (f"The last checkpoint, {good[-1]}, is intact. " if good else "")
            + "Try a lower --learning_rate, --max_grad_norm 1, or bf16 in place of fp16."
        )

    def _save_checkpoint(self) -> None:
        if not all(parameter.isfinite().all() for parameter in self.model.network.parameters()):
            raise self._diverged("weights are")
        if self.accelerator.is_main_process:
            scaler = self.accelerator.scaler
            state = {
                "network": self.model.network.state_dict(),
                "optimizer": self._optimizer.state_dict(),
                "scaler": scaler.state_dict() if scaler else None,
            }
            progress = {"step": self.step, "samples_seen": self._samples_seen, "seconds": self._seconds}
            progress["settings"] = self.recipe.settings()  # type: ignore[assignment]
            keep = self.recipe.run.checkpoints_total_limit
            checkpoints.write_checkpoint(self.folder, self.model.pipeline(self.averaged), progress, state, keep)
        self.accelerator.wait_for_everyone()

    def _validate(self) -> None:
        try:
            self._report, strips = validate(self.model.pipeline(self.averaged), self._validation_pairs, self.recipe)
        except ValueError as error:  # One bad validation image must not end a long run.
            logger.warning("Validation at step %d failed: %s", self.step, error)
            self._report, strips = None, []
        log_strips(self.accelerator, strips, self.step)
        if self._report:
            mean = self._report["mean"]
            self.accelerator.log({f"validation/{name}": value for name, value in mean.items()}, self.step)
            tqdm.write(f"step {self.step}: " + ", ".join(f"{name} {value:.4g}" for name, value in mean.items()))

    def _save_model(self) -> None:
        is_half = self.recipe.run.save_dtype == "float16"
        pipeline = self.model.pipeline(copy.deepcopy(self.averaged).half() if is_half else self.averaged)
        facts = {"processes": self.accelerator.num_processes, "training minutes": round(self._seconds / 60, 1)}
        card = training_card(self._repo_id or self.folder.resolve().name, self.recipe, self.model, facts, self._report)
        checkpoints.write_model(self.folder, pipeline, card)
        logger.info("Saved the pipeline in %s.", self.folder)


def _make_accelerator(recipe: Recipe) -> Accelerator:
    precision, tracker = recipe.training.mixed_precision, recipe.run.report_to
    if precision == "auto":
        precision = {torch.float16: "fp16", torch.bfloat16: "bf16"}.get(fast_dtype(best_device()), "no")
    if tracker == "tensorboard":
        require("tensorboard", "tensorboard", "--report_to tensorboard")
    if recipe.run.allow_tf32:
        torch.set_float32_matmul_precision("high")
    accelerator = Accelerator(
        gradient_accumulation_steps=recipe.training.gradient_accumulation_steps,
        mixed_precision=precision,
        log_with=None if tracker == "none" else tracker,
        project_dir=str(Path(recipe.run.output_dir) / recipe.run.logging_dir),
    )
    if tracker != "none" and not accelerator.log_with:
        raise ValueError(f"--report_to {tracker} needs that tracker's package, which is not installed.")
    if accelerator.mixed_precision == "fp16" and accelerator.device.type == "cpu":
        raise ValueError("--mixed_precision fp16 needs a GPU; on a CPU use bf16, auto or no.")
    logger.setLevel(logging.NOTSET if accelerator.is_main_process else logging.ERROR)
    return accelerator
