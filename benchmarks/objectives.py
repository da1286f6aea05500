"""Trains one network by regression and by FoD's objectives, at one budget, and scores each on unseen pictures.

Other flags go to the trainer. They name the data and the budget, as in
--train_data_dir CID22/training --validation_data_dir CID22/validation --degradation bicubic:4 --max_train_minutes 4
"""

import argparse
from pathlib import Path

from diffusers_fod import FoDRestorationPipeline
from diffusers_fod.data import Degradation
from diffusers_fod.evaluation import evaluate, load_lpips
from diffusers_fod.inference.devices import best_device
from diffusers_fod.training import Trainer, parse_recipe
from diffusers_fod.training.inputs import validation_pairs

EXAMPLES = Path(__file__).parents[1] / "examples"
_UNCHANGED = ["--prediction_type=residual", "--first_step_probability=0", "--loss=l1"]
# The recipe, what is changed in it, and how the model is sampled.
RUNS: dict[str, tuple[str, list[str], list[dict]]] = {
    "regression": (
        "own_pairs_fod",
        ["--prediction_type=displacement", "--first_step_probability=1", "--num_inference_steps=1"],
        [{}],
    ),
    "paper": ("own_pairs_fod", _UNCHANGED, [{"num_inference_steps": 1}, {}]),
    "preconditioned": ("own_pairs_fod", [], [{"num_inference_steps": 1}, {}, {"noise_scale": 0}]),
    "texture": ("own_pairs", [], [{"num_inference_steps": 1}, {}]),
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("-o", "--output", type=Path, default=Path("objectives-output"))
    parser.add_argument("--runs", nargs="+", choices=RUNS, default=list(RUNS))
    options, flags = parser.parse_known_args()
    lpips = load_lpips(device=best_device())
    for name in options.runs:
        config, changes, samplings = RUNS[name]
        folder = options.output / name
        recipe = parse_recipe([str(EXAMPLES / f"{config}.yaml"), *flags, *changes, f"--output_dir={folder}"])
        data = parse_recipe(flags).data
        recipe.data.validation_data_dir = None  # Validating on the way would use up the minutes.
        Trainer(recipe).train()
        pipe = FoDRestorationPipeline.from_pretrained(folder).to(best_device())
        pipe.enable_fast_inference()
        pipe.set_progress_bar_config(disable=True)
        pairs, damage = validation_pairs(data, pipe.config.scale), list(map(Degradation.parse, data.degradation))
        for sampling in samplings:
            mean = evaluate(pairs, pipe, degradations=damage, lpips=lpips, crop_border=4, **sampling)["mean"]
            print(f"{name} {sampling or 'default'}: {mean['psnr_y']:.2f} dB, LPIPS {mean['lpips']:.3f}", flush=True)


if __name__ == "__main__":
    main()
