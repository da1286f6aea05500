"""Trains and scores FoD and the paper's baselines on one network, data set and budget. Run it again to continue."""

import argparse
import json
from dataclasses import replace
from pathlib import Path

from adapters import BaselineTrainer, baseline_for
from plan import RUNS, SHARED, Run
from report import plot, table
from trials import Trial, centre_crops

from diffusers_fod.data import find_pairs
from diffusers_fod.evaluation import write_json
from diffusers_fod.networks.presets import FAST_PRESETS
from diffusers_fod.training import Trainer, parse_recipe


def train(folder: Path, run: Run, options: argparse.Namespace) -> None:
    flags = ({"config": options.config} if options.config else SHARED) | run.flags
    steps = round(options.steps * run.budget)
    flags |= {"model_preset": "fast" if run.is_fast and options.preset not in FAST_PRESETS else options.preset}
    flags |= {"max_train_steps": steps, "feature_model": options.feature_model}
    flags |= {"train_data_dir": options.train, "output_dir": folder, "resume_from_checkpoint": "latest"}
    recipe = parse_recipe([f"--{name}={value}" for name, value in flags.items() if value is not None])
    for share, settings in run.stages:
        training = replace(recipe.training, max_train_steps=max(round(share * steps), 1), **settings)
        recipe.stages.append(replace(recipe, training=training, stages=[]))
    baseline = baseline_for(folder)
    (BaselineTrainer(recipe, baseline) if baseline else Trainer(recipe)).train()


def fill_in_budget(options: argparse.Namespace) -> None:
    """Takes the steps and the preset from the recipe, unless they were given."""
    steps, preset = SHARED["max_train_steps"], SHARED["model_preset"]
    if options.config:
        try:
            recipe = parse_recipe([f"--config={options.config}"])
        except (OSError, ValueError) as error:
            raise SystemExit(f"--config: {error}") from error
        steps, preset = recipe.training.max_train_steps, recipe.model.model_preset
    options.steps = steps if options.steps is None else options.steps
    options.preset = options.preset or preset


def check_same_study(options: argparse.Namespace) -> None:
    """Results are kept by name, so a folder must not mix two budgets."""
    path = options.output / "study.json"
    names = ("train", "test", "config", "steps", "preset", "seeds", "crop")
    study = {name: str(getattr(options, name)) for name in names}
    if path.exists() and (saved := dict.fromkeys(names, "None") | json.loads(path.read_text("utf-8"))) != study:
        raise SystemExit(f"{options.output} holds a study with other settings, {saved}. Choose another --output.")
    write_json(study, path)


def main() -> None:
    parser = argparse.ArgumentParser("benchmarks/comparison", description=__doc__)
    parser.add_argument("train", type=Path, help="a paired folder")
    parser.add_argument("test", type=Path, help="a paired folder")
    parser.add_argument("-o", "--output", type=Path, default=Path("comparison-output"))
    parser.add_argument("--config", type=Path, help="a training recipe, in place of the settings for short runs")
    parser.add_argument("--steps", type=int, help="optimiser steps of a full run (default: 3500, or the recipe's)")
    parser.add_argument("--preset", help="the network (default: small, or the recipe's)")
    parser.add_argument("--feature-model", help="for the texture runs (default: the trainer's)")
    parser.add_argument("--seeds", type=int, default=2, help="sampling seeds, 2 or more")
    parser.add_argument("--crop", type=int, metavar="SIDE", help="score the centre of each test image, to save time")
    parser.add_argument("--runs", nargs="+", choices=RUNS, default=list(RUNS), metavar="NAME", help=", ".join(RUNS))
    options = parser.parse_args()
    if options.seeds < 2:
        parser.error("--seeds must be 2 or more, to measure a spread")
    if options.crop is not None and options.crop < 32:
        parser.error("--crop must be 32 or more, which LPIPS needs")
    fill_in_budget(options)
    check_same_study(options)

    wanted = {*options.runs, *(["regression"] if "pmrf" in options.runs else [])}
    folders = [options.output / name for name in RUNS if name in wanted]
    for folder in folders:
        if not (folder / "model_index.json").exists():
            train(folder, RUNS[folder.name], options)
    pairs = find_pairs(options.test)
    if options.crop:
        pairs = centre_crops(pairs, options.crop, options.output / "test")
    trials = [Trial(folder, sampling) for folder in folders for sampling in RUNS[folder.name].samplings]
    rows = [
        trial.scores(pairs, options.seeds) | {"paper": RUNS[trial.name].paper.get(trial.sampling)} for trial in trials
    ]
    rows = [row | trial.timing(pairs[0]) for row, trial in zip(rows, trials, strict=True)]
    (options.output / "table.md").write_text(table(rows), "utf-8")
    alike = [row for row in rows if RUNS[row["run"]].budget == 1 and not RUNS[row["run"]].is_fast]
    plot(alike or rows, options.output / "plot.png")
    print(table(rows))


if __name__ == "__main__":
    main()
