"""Trains a FoD model. `--help` lists the arguments, and docs/training.md explains them.

accelerate launch examples/train_fod.py --train_data_dir my-pairs --output_dir my-model
accelerate launch examples/train_fod.py --config examples/recipes/paper_derain.yaml --train_data_dir Rain100H/train
"""

import logging
import sys

import datasets
import diffusers
import torch
import transformers

from diffusers_fod.training import Trainer, TrainingInterrupted, parse_recipe
from diffusers_fod.utils.devices import keep_freed_memory
from diffusers_fod.utils.errors import is_out_of_memory


def main() -> int:
    logging.basicConfig(format="%(message)s")
    logging.getLogger("diffusers_fod").setLevel(logging.INFO)
    if not sys.stderr.isatty():
        for library in (datasets, diffusers, transformers):
            library.logging.disable_progress_bar()
    keep_freed_memory()
    torch.set_flush_denormal(True)  # Gradients that tiny change nothing, and can halve an Intel CPU's speed.
    try:
        Trainer(parse_recipe(small_on_cpu=True)).train()
    except TrainingInterrupted as stop:
        print(stop, file=sys.stderr)
        return stop.exit_status
    except Exception as error:
        if is_out_of_memory(error):
            cause = "There is not enough memory. Lower --train_batch_size or --resolution."
        elif isinstance(error, ValueError | OSError | ImportError | FloatingPointError):
            cause = str(error)
        else:
            raise
        print("error:", cause, *getattr(error, "__notes__", ()), file=sys.stderr)
        return 1
    finally:
        torch.set_flush_denormal(False)  # It holds for the whole thread, and so for a program that calls this.
    return 0


if __name__ == "__main__":
    sys.exit(main())
