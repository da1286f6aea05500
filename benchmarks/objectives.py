"""Trains one network by regression and by FoD's objectives, at one budget, and scores each on unseen pictures.

Other flags go to the trainer, and name the data. A run that has finished is only scored again.
"""

import argparse
from pathlib import Path
from typing import Any, NamedTuple

from diffusers_fod import FoDRestorationPipeline
from diffusers_fod.data import Degradation, clean_images, find_pairs
from diffusers_fod.evaluation import Method, compare, format_comparison, load_lpips
from diffusers_fod.training import Recipe, Trainer, parse_recipe
from diffusers_fod.utils.devices import best_device

EXAMPLES = Path(__file__).parents[1] / "examples"
CROPS = ["--resolution=64", "--train_batch_size=8"]
ONE_STEP = {"num_inference_steps": 1}
FIVE_STEPS, TEN_STEPS = ({"num_inference_steps": steps, "sampler": "mc"} for steps in (5, 10))


class Run(NamedTuple):
    config: str
    changes: list[str]
    samplings: dict[str, dict[str, Any]]


RUNS = {
    "regression": Run("own_pairs_fod", ["--first_step_probability=1"], {"one step": ONE_STEP}),
    "paper": Run(
        "own_pairs_fod",
        ["--prediction_type=residual", "--first_step_probability=0", "--loss=l1"],
        {"one step": ONE_STEP, "ten steps": TEN_STEPS | {"sampler": "nmc"}},
    ),
    "preconditioned": Run(
        "own_pairs_fod",
        [],
        {
            "one step": ONE_STEP,
            "five steps": FIVE_STEPS,
            "ten steps": TEN_STEPS,
            "no noise": TEN_STEPS | {"noise_scale": 0},
        },
    ),
    "texture": Run("own_pairs", [], {"one step": ONE_STEP, "default": {}}),
}


def recipe_of(name: str, flags: list[str], steps: int, folder: Path) -> Recipe:
    """Its stages share the `steps`."""
    config, changes, _ = RUNS[name]
    own = [f"--output_dir={folder}", "--resume_from_checkpoint=latest", "--choose_sampling=false"]
    recipe = parse_recipe([str(EXAMPLES / f"{config}.yaml"), *CROPS, *flags, *changes, *own])
    total = recipe.total_steps
    for part in recipe.stages or [recipe]:
        part.training.max_train_steps = max(round(steps * part.training.max_train_steps / total), 1)
    if name == "paper":
        recipe.model.variance_type = None
    return recipe


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter, allow_abbrev=False
    )
    parser.add_argument("-o", "--output", type=Path, default=Path("objectives-output"))
    parser.add_argument("--runs", nargs="+", choices=RUNS, default=list(RUNS))
    parser.add_argument("--steps", type=int, default=10_000, help="of training; --max_train_minutes overrides it")
    parser.add_argument("--score", nargs="+", type=Path, default=[], help="paired folders, or clean ones to degrade")
    options, flags = parser.parse_known_args()
    methods = []
    for name in options.runs:
        recipe = recipe_of(name, flags, options.steps, options.output / name)
        Trainer(recipe).train()
        pipe = FoDRestorationPipeline.from_pretrained(options.output / name).to(best_device())
        pipe.enable_fast_inference()
        pipe.set_progress_bar_config(disable=True)
        methods += [Method(f"{name}, {label}", pipe, options=own) for label, own in RUNS[name].samplings.items()]
    damage, lpips = list(map(Degradation.parse, recipe.data.degradation)), load_lpips(device=best_device())
    for folder in options.score:
        pairs = clean_images(folder) if damage else find_pairs(folder)
        print(folder, format_comparison(compare(pairs, methods, degradations=damage, lpips=lpips)), sep="\n")


if __name__ == "__main__":
    main()
