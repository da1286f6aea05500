"""Trains a small unconditional FoD model, and samples it with each sampler.

The training images are drawn here: one coloured disc each, so that a right sample is easy to recognise.
"""

import argparse
import tempfile
from pathlib import Path

import numpy as np
import torch
from diffusers.utils import make_image_grid
from PIL import Image, ImageDraw

from diffusers_fod import FoDGenerationPipeline
from diffusers_fod.training import DataArguments, ModelArguments, Recipe, RunArguments, Trainer, TrainingArguments

SIDE = 16
COLUMNS = 12


def draw_disc(rng: np.random.Generator) -> Image.Image:
    canvas = Image.new("RGB", (4 * SIDE, 4 * SIDE), "black")
    colour = rng.choice(["red", "lime", "dodgerblue"])
    ImageDraw.Draw(canvas).circle(rng.uniform(20, 44, 2).tolist(), rng.uniform(12, 20), fill=colour)
    return canvas.reduce(4)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--output_dir", type=Path, default=Path("fod-discs"))
    parser.add_argument("--max_train_steps", type=int, default=1500)
    options = parser.parse_args()

    rng = np.random.default_rng(0)
    discs = [draw_disc(rng) for _ in range(1000)]
    with tempfile.TemporaryDirectory() as folder:
        for index, disc in enumerate(discs):
            disc.save(Path(folder) / f"{index}.png")
        recipe = Recipe(
            data=DataArguments(train_data_dir=folder, unconditional=True, resolution=SIDE),
            model=ModelArguments(model_preset="small"),
            training=TrainingArguments(max_train_steps=options.max_train_steps, learning_rate=2e-3, loss="l2"),
            run=RunArguments(output_dir=str(options.output_dir), resume_from_checkpoint="latest"),
        )
        Trainer(recipe).train()

    pipe = FoDGenerationPipeline.from_pretrained(options.output_dir)
    images = discs[:COLUMNS]
    for sampler, steps in (("em", 100), ("mc", 20), ("nmc", 20)):
        images += pipe(COLUMNS, torch.Generator().manual_seed(0), steps, sampler=sampler).images
    make_image_grid(images, rows=4, cols=COLUMNS, resize=4 * SIDE).save(options.output_dir / "samples.png")
    print(f"Rows of {options.output_dir / 'samples.png'}: training images, EM, MC, NMC.")


if __name__ == "__main__":
    main()
