"""Trains a FoD model. `--help` lists the arguments, and docs/training.md explains them.

accelerate launch examples/train_fod.py --train_data_dir my-pairs --output_dir my-model --model_preset small
accelerate launch examples/train_fod.py --config examples/recipes/paper_derain.yaml --train_data_dir Rain100H/train
"""

import logging
import sys

from diffusers_fod.inference.memory import keep_freed_memory
from diffusers_fod.training import Trainer, TrainingInterrupted, parse_recipe


def main() -> int:
    logging.basicConfig(format="%(message)s")
    logging.getLogger("diffusers_fod").setLevel(logging.INFO)
    keep_freed_memory()
    try:
        Trainer(parse_recipe()).train()
    except TrainingInterrupted as stop:
        print(stop, file=sys.stderr)
        return stop.exit_status
    except (ValueError, OSError, ImportError, FloatingPointError) as error:
        print(f"error: {error}", file=sys.stderr)
        return 1
    return 0


if __name__ == "__main__":
    sys.exit(main())
