"""The training loop."""

import copy
import logging
import math
from collections import deque
from collections.abc import Iterator, Sequence
from contextlib import closing, nullcontext, suppress
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import torch
from accelerate.utils import gather_object
from diffusers import UNet2DModel
from tqdm.auto import tqdm

from ..data.crops import Crops
from ..data.loader import StreamPlaces, mixed_batches
from ..diffusion.tensors import to_device
from ..evaluation import load_lpips
from ..hub.pushing import prepare_repo, push_folder
from ..networks.calling import Network, is_fod_unet
from ..utils.files import locked
from .config.arguments import Recipe
from .inputs import SourceFinder
from .losses.parts import Scenes, finder_loss, fit_tone
from .losses.total import Distance
from .model import build_model, measure_sigma_data
from .objective import fod_loss
from .optimizers import learning_rate_at
from .run import checkpoints
from .run.card import keep_edited_card, training_card, trials_section
from .run.checkpoints import BEST, is_new_best
from .run.clock import Clock
from .run.interrupts import StopRequest, TrainingInterrupted
from .run.launching import describe_hardware, loader_workers, make_accelerator
from .run.monitoring import DIVERGENCE_FACTOR, DivergenceDetector, LossBuffer
from .run.record import Record
from .run.resuming import warn_of_changes
from .run.trackers import log_values, start_trackers
from .sampling_choice import Trial, best_trial, choose_sampling
from .stages import plan_stages
from .state import TrainingState
from .validation import validate_and_log

logger = logging.getLogger(__name__)
_STEPS_OF_PACE = 500


class Trainer:
    """Trains one model. Building it checks the recipe, the data and the credentials, and changes no file.

    Args:
        network: a module of your own in place of a preset, or what builds one. `FoDCustomModel` says how it is called.
        loss: a function of the estimate μ̂ and the clean batch, both (N, C, H, W) in [−1, 1], in place of the recipe's.
    """

    def __init__(self, recipe: Recipe, network: Any = None, loss: Distance | None = None) -> None:
        recipe.check()
        self._described = copy.deepcopy(recipe)  # For the card and the record, with the loss that is really used.
        own: Any = loss or type(self).compute_loss
        if own is not Trainer.compute_loss:
            for part in (self._described, *self._described.stages):
                part.training.loss = getattr(own, "__qualname__", type(own).__name__)
        self.recipe = recipe
        self.folder = Path(recipe.run.output_dir)
        self._plan = start, _ = checkpoints.plan_start(recipe.run)
        if start and recipe.model.pretrained_model_name_or_path:
            checkpoints.read_state(start)  # diffusers would meet any damage first, and not say what to do.
        self._clock = Clock(recipe, self._described)
        if start:
            self._clock.resume(checkpoints.read_progress(start))
        self.accelerator = make_accelerator(recipe)
        logger.setLevel(logging.NOTSET if self.accelerator.is_main_process else logging.ERROR)

        torch.manual_seed(recipe.training.seed)
        with self.accelerator.main_process_first():
            sources = SourceFinder(self.accelerator.is_main_process, recipe.run.hub_token)
            sources.survey(recipe, start)
            self.model = build_model(
                recipe, start, sources.scale(recipe), sources.reader, network, sources.classes(recipe)
            )
            self._stages = plan_stages(recipe, self.model, self.accelerator.device, sources, loss)
            self._validation_pairs = sources.validation_pairs(recipe.data, self.model.scale)
            wants_lpips = "lpips" in (*recipe.run.validation_metrics, recipe.run.best_metric)
            wants_lpips &= bool(self._validation_pairs or recipe.run.choose_sampling)
            self._lpips = load_lpips(device=self.accelerator.device) if wants_lpips else None
        self._stage = self._stages[0]
        is_noisy = self.model.scheduler.settings.learns_variance and sources.has_noisy_targets(recipe)
        self.model.pipeline_settings["noisy_targets"] = is_noisy
        if is_noisy:
            logger.warning("The clean images are noisy too. That trains well, but the model will give no uncertainty.")
        is_open = recipe.sampling.num_inference_steps is None and not self.model.is_unconditional
        self._chooses_sampling = recipe.run.choose_sampling and is_open
        if self._chooses_sampling:
            self.model.pipeline_settings["default_num_inference_steps"] = 1  # Until the end.
        measure_sigma_data(self.model, recipe, self._stage.mixture, start)
        self._state = TrainingState(self.model, recipe, self.accelerator)
        self.averaged = self._state.averaged
        self._has_finished = checkpoints.has_finished(self.folder, start, recipe.total_steps)
        if start:
            self._state.load(start)
        if start and not self._has_finished:
            logger.info("Resuming from %s.", start)
            warn_of_changes(checkpoints.read_progress(start), recipe)
        elif not start and recipe.run.resume_from_checkpoint:
            logger.info("%s has no checkpoint yet; starting from step 0.", self.folder)
        self._record = Record(
            self._described,
            self._stages,
            self._validation_pairs,
            self.model.base,
            start,
            describe_hardware(self.accelerator),
        )
        if self._record.has_other_data and not self._has_finished:
            logger.warning("The training data has changed since %s. The record and the card will name both.", start)
        self._repo_id = None
        if recipe.run.push_to_hub and self.accelerator.is_main_process:
            name = recipe.run.hub_model_id or self.folder.resolve().name
            self._repo_id = prepare_repo(name, recipe.run.hub_token, recipe.run.hub_private_repo or None)

    @property
    def step(self) -> int:
        """Finished optimiser steps, counted through all stages."""
        return self._state.step

    @step.setter
    def step(self, step: int) -> None:
        self._state.step = step

    def train(self) -> Any:
        """Runs to the last step, saves the pipeline in `output_dir`, and returns it."""
        accelerator, run = self.accelerator, self.recipe.run
        accelerator.wait_for_everyone()
        if self._has_finished:
            logger.warning(
                "The run in %s has finished, so nothing was trained or changed. To train on other data or with other "
                "settings, choose a new --output_dir; --pretrained_model_name_or_path %s starts from this model.",
                *(self.folder, self.folder),
            )
        else:
            self._train_with_lock()
        # Destroying gloo's group joins a thread that needs the GIL. `end_training` releases the GIL for that, but
        # DistributedDataParallel would not, so it must not be left holding the last reference.
        self._state.network = self.model.network
        accelerator.free_memory()
        accelerator.end_training()
        if self._repo_id:
            commit = push_folder(self.folder, self._repo_id, run.hub_token, run.hub_private_repo or None)
            logger.info("Pushed: %s", commit)
        return self.model.pipeline(self.averaged)

    def _train_with_lock(self) -> None:
        is_main = self.accelerator.is_main_process
        refusal = f"Another run is training in {self.folder}. Choose another --output_dir, or stop that run."
        with locked(self.folder / ".training.lock", refusal) if is_main else nullcontext():
            if is_main:
                if checkpoints.plan_start(self.recipe.run) != self._plan:
                    raise ValueError(f"Another run has written to {self.folder} since this one was set up.")
                checkpoints.clear_way(self.folder, self._plan[1])
                if self._validation_pairs:
                    checkpoints.set_aside_stale_best(self.folder / BEST, self._record.validation_digest)
            self._run_stages()

    def _run_stages(self) -> None:
        accelerator = self.accelerator
        start_trackers(accelerator, self._described, self._record.began)
        count = self.model.network.num_parameters(only_trainable=True)
        logger.info("Training %s parameters on %s.", f"{count:,}", accelerator.device)
        self._loss_buffer = LossBuffer(accelerator)
        try:
            forecast = self._clock.forecasting(lambda: self.step) if accelerator.is_main_process else nullcontext()
            with StopRequest() as stop, forecast:
                for stage in self._stages:
                    if self.step < stage.end:
                        self._stage = stage
                        if is_fod_unet(self.averaged):
                            self._state.copy_ema_to_frozen(stage.frozen_parts)
                        with closing(self._batches()) as data:
                            self._loop(data, stop)
                report = self._validate()
                trials = []
                if self._chooses_sampling:
                    parts = self.model, self.averaged, self._stage.mixture, self._validation_pairs
                    trials = choose_sampling(*parts, self.recipe.sampling.sampler, self._lpips, accelerator)
                if trials and best_trial(trials).steps > 1:
                    report = self._validate(may_be_best=False)  # The best model was chosen at one step.
                if accelerator.is_main_process:
                    self._save_model(self.folder, report, trials)
                    logger.info("Saved the pipeline in %s.", self.folder)
        except (TrainingInterrupted, FloatingPointError):
            raise
        except Exception as error:
            error.add_note(self._rescue())
            raise
        finally:
            for tracker in accelerator.trackers:
                tracker.finish()

    def _rescue(self) -> str:
        """Saves what can be saved, and says where to resume. Any process may: all hold the same state."""
        with suppress(Exception):
            if self.step and self._is_finite() and not (self.folder / f"checkpoint-{self.step}").exists():
                streams = [self._state.streams] if self.accelerator.num_processes == 1 else []
                self._state.save(self.folder, self._write_record, streams)
        if not (saved := checkpoints.list_checkpoints(self.folder)):
            return f"The run stopped at step {self.step}, with no checkpoint."
        return f"The run stopped at step {self.step}. Continue from {saved[-1]} with --resume_from_checkpoint latest."

    def _is_finite(self) -> bool:
        return all(parameter.isfinite().all() for parameter in self.model.network.parameters())

    def compute_loss(self, network: Network, source: torch.Tensor, clean: torch.Tensor, **given: Any) -> torch.Tensor:
        """Returns the loss of one batch in [−1, 1]. Override it for another objective.

        A network with a tone curve is `given` the `tone`, and one that learns classes the `class_labels`.
        """
        condition, stage = None if self.model.is_unconditional else source, self._stage

        def features(estimate: torch.Tensor, wanted: torch.Tensor) -> torch.Tensor:
            with self.accelerator.autocast():
                return stage.features(estimate, wanted)  # type: ignore[misc]

        return fod_loss(
            network, self.model.scheduler, condition, clean, stage.options, features, pixel_loss=stage.loss, **given
        )

    def _batches(self) -> Any:
        accelerator, options = self.accelerator, self._stage.options
        if self.step == self._stage.start:
            self._state.streams = StreamPlaces()
        return mixed_batches(
            self._stage.mixture,
            options.train_batch_size,
            options.seed,
            self._state.samples_seen,
            accelerator.process_index,
            accelerator.num_processes,
            loader_workers(self.recipe, accelerator),
            pin_memory=accelerator.device.type == "cuda",
            streams=self._state.streams,
        )

    def _loop(self, data: Iterator[Crops], stop: StopRequest) -> None:
        run, stage, number = self.recipe.run, self._stage, self._stages.index(self._stage)
        losses, watch, logged = [], DivergenceDetector(), self._state.progress
        recent = deque([logged])
        intervals = run.logging_steps, run.checkpointing_steps, run.validation_steps
        label = f"stage {number + 1} of {len(self._stages)}" if self.recipe.stages else None
        hidden = not self.accelerator.is_local_main_process or None
        with tqdm(desc=label, total=stage.end, initial=self.step, unit="step", mininterval=1, disable=hidden) as bar:
            while self.step < stage.end:
                self._loss_buffer.add(self._optimise(data, stop))
                bar.update()
                has_work = self.step == stage.end or any(self.step % steps == 0 for steps in intervals)
                if not (has_work or self._loss_buffer.is_due(stop.signal_number)):
                    continue
                new_losses, seconds, signal_number = self._loss_buffer.take(stop.signal_number)
                self._check(new_losses, watch)
                losses += new_losses
                self._state.seconds += seconds
                self._clock.refit(number, recent[0], self._state.progress)
                recent.append(self._state.progress)
                while recent[1].step < self.step - _STEPS_OF_PACE:
                    recent.popleft()
                bar.total, is_last = stage.end, self.step == self.recipe.total_steps
                if self.step % run.logging_steps == 0 or self.step == stage.end:
                    self._log(float(np.mean(losses)), self._clock.describe_pace(logged, self._state.progress), bar)
                    losses, logged = [], self._state.progress
                is_due = self.step % run.checkpointing_steps == 0 and not watch.is_high
                if is_due or self.step == stage.end or signal_number:
                    self._save_checkpoint()
                if signal_number and not is_last:
                    raise self._interrupted(signal_number)
                if self.step % run.validation_steps == 0 and not is_last:
                    self._validate()

    def _check(self, losses: list[float], watch: DivergenceDetector) -> None:
        # A loss of the user's own may be meant to grow.
        is_watched = self._stage.loss is None and type(self).compute_loss is Trainer.compute_loss
        for before, loss in enumerate(losses, self.step - len(losses)):
            if not math.isfinite(loss):
                raise self._diverged("loss is not finite", before)
            if is_watched:
                watch.add(loss)
            if watch.has_exploded:
                raise self._diverged(f"loss stays over {DIVERGENCE_FACTOR} times as high as it began", before + 1)

    def _log(self, loss: float, pace: str, bar: tqdm) -> None:
        rate = self._state.optimizer.param_groups[0]["lr"]
        log_values(self.accelerator, {"train/loss": loss, "train/lr": rate}, self.step)
        line = f"loss {loss:.4g}, lr {rate:.3g}, {pace}"
        if bar.disable:  # A log gets lines in place of a bar.
            about = "about " if self.recipe.run.max_train_minutes else ""
            logger.info("step %d of %s%d: %s", self.step, about, self.recipe.total_steps, line)
        bar.set_postfix_str(line, refresh=False)

    def _optimise(self, data: Iterator[Crops], stop: StopRequest) -> torch.Tensor:
        """Takes one optimiser step with no GPU sync, and returns this process's loss."""
        accelerator, state, options = self.accelerator, self._state, self._stage.options
        torch.manual_seed(
            int(np.random.default_rng([options.seed, self.step, 2, accelerator.process_index]).integers(2**63))
        )
        total = torch.zeros((), device=accelerator.device)
        for remaining in reversed(range(options.gradient_accumulation_steps)):
            batch = [to_device(part, accelerator.device) for part in self._next_batch(data, stop)]
            with accelerator.no_sync(state.network) if remaining else nullcontext():
                loss = self._batch_loss(*batch)
                if accelerator.num_processes > 1 and type(self.model.network) is not UNet2DModel:
                    # DistributedDataParallel waits for a gradient of every parameter, also of a layer that went unused.
                    loss = loss + 0 * sum(weight.sum() for weight in state.network.parameters())
                accelerator.backward(loss)
            total += loss.detach() / options.gradient_accumulation_steps
        if is_fod_unet(state.network):
            for part in self._stage.frozen_parts:
                for weight in self.model.network.parameters_of(part):
                    weight.grad = None  # Or momentum and weight decay would go on moving it.
        if options.max_grad_norm:
            accelerator.clip_grad_norm_(state.network.parameters(), options.max_grad_norm)
        rate = learning_rate_at(self.step - self._stage.start, options)
        state.update(rate, options.adam_weight_decay, options.ema_max_decay if options.use_ema else 0)
        state.samples_seen += options.train_batch_size * options.gradient_accumulation_steps * accelerator.num_processes
        return total

    def _next_batch(self, data: Iterator[Crops], stop: StopRequest) -> Crops:
        try:
            return next(data)
        except (RuntimeError, OSError):
            # Windows cannot shield a worker from Ctrl-C while it starts.
            if not stop.signal_number or self.accelerator.num_processes > 1:
                raise
        self._save_checkpoint()
        raise self._interrupted(stop.signal_number)

    def _batch_loss(self, source: torch.Tensor, clean: torch.Tensor, *extras: torch.Tensor) -> torch.Tensor:
        network = self._state.network
        if self._stage.options.train_only == "finder":
            return finder_loss(network, source, clean)
        if self.recipe.data.class_conditional:
            return self.compute_loss(network, source, clean, class_labels=extras[0])
        if not extras:
            return self.compute_loss(network, source, clean)
        tone_loss, tone, clean = fit_tone(network, Scenes(*extras), clean, self._stage.tone_weight)
        # DistributedDataParallel averages gradients only after a forward pass of its own.
        if self._stage.options.train_only == "tone" and self.accelerator.num_processes == 1:
            return tone_loss
        return tone_loss + self.compute_loss(network, source, clean, tone=tone)

    def _interrupted(self, signal_number: int) -> TrainingInterrupted:
        message = f"Stopped and saved at step {self.step}. Continue with --resume_from_checkpoint latest."
        return TrainingInterrupted(message, signal_number)

    def _diverged(self, symptom: str, step: int) -> FloatingPointError:
        good = checkpoints.list_checkpoints(self.folder)
        return FloatingPointError(
            f"The {symptom} after step {step}, so the run has stopped. "
            + (f"The last checkpoint, {good[-1]}, is intact. " if good else "")
            + "Try a lower --learning_rate, more --adam_weight_decay, --max_grad_norm 1, or bf16 in place of fp16."
        )

    def _save_checkpoint(self) -> None:
        if not self._is_finite():
            raise self._diverged("weights are not finite", self.step)
        streams = gather_object([self._state.streams])
        if self.accelerator.is_main_process and not (self.folder / f"checkpoint-{self.step}").exists():
            self._state.save(self.folder, self._write_record, streams)
        self.accelerator.wait_for_everyone()

    def _write_record(self, folder: Path, card: str | None = None, scores: dict[str, float] | None = None) -> None:
        self._record.write(folder, self.step, self._state.seconds, card, scores)

    def _validate(self, may_be_best: bool = True) -> dict[str, Any] | None:
        """Scores the averaged weights, and keeps them if they are the best. Only the first process gets the report."""
        pipeline, pairs = self.model.pipeline(self.averaged), self._validation_pairs
        report = validate_and_log(pipeline, pairs, self.recipe, self.accelerator, self.step, self._lpips)
        if report and may_be_best and is_new_best(self.folder / BEST, report["mean"], self.recipe.run.best_metric):
            self._save_model(self.folder / BEST, report)
        return report

    def _save_model(self, folder: Path, report: dict[str, Any] | None, trials: Sequence[Trial] = ()) -> None:
        is_half = self.recipe.run.save_dtype == "float16"
        pipeline = self.model.pipeline(copy.deepcopy(self.averaged).half() if is_half else self.averaged)
        facts: dict[str, Any] = {
            "processes": self.accelerator.num_processes,
            "training minutes": round(self._state.seconds / 60, 1),
        }
        if len(self._record.data_by_run) > 1:
            facts["data, which changed during training"] = "; then ".join(self._record.data_by_run)
        name, tried_on = (
            self._repo_id or self.folder.resolve().name,
            "validation" if self._validation_pairs else "training",
        )
        card = training_card(name, self._described, self.model, facts, report, trials_section(trials, tried_on))
        if not self.recipe.run.overwrite_output_dir and (kept := keep_edited_card(folder)):
            logger.warning("The card that you edited is kept as %s.", kept)
        annotate = partial(self._write_record, card=card, scores=report and report["mean"])
        checkpoints.write_model(folder, pipeline, card, annotate)
