"""Swaps `FoDScheduler` into a pretrained diffusion pipeline, where it takes DDIM's steps."""

import argparse

import numpy as np
import torch
from diffusers import DDIMScheduler, DDPMPipeline

from diffusers_fod import FoDScheduler


def main() -> float:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--model", default="google/ddpm-cifar10-32")
    parser.add_argument("--steps", type=int, default=20)
    options = parser.parse_args()
    pipe, images = DDPMPipeline.from_pretrained(options.model), []
    config = pipe.scheduler.config
    for scheduler in (DDIMScheduler, FoDScheduler):
        pipe.scheduler = scheduler.from_config(config, clip_sample=False)
        images.append(pipe(1, torch.Generator().manual_seed(0), options.steps, output_type="np").images)
    difference = float(np.abs(images[0] - images[1]).max())
    print(f"The largest difference from DDIM, in an image from 0 to 1: {difference:.1e}")
    return difference


if __name__ == "__main__":
    main()
