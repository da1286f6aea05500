"""What fast inference, feature reuse and tiling cost in quality, on trained weights."""

import argparse

import torch

from diffusers_fod import FoDRestorationPipeline
from diffusers_fod.data import find_pairs
from diffusers_fod.evaluation import Method, compare, format_comparison, load_lpips
from diffusers_fod.utils.devices import best_device

VARIANTS = {
    "plain": lambda pipe: None,
    "fast": lambda pipe: pipe.enable_fast_inference(),
    "bf16": lambda pipe: pipe.enable_fast_inference(dtype=torch.bfloat16),
    "reuse": lambda pipe: (pipe.enable_fast_inference(), pipe.enable_feature_reuse()),
    "tiled": lambda pipe: (pipe.enable_fast_inference(), pipe.enable_tiling(256)),
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("pairs", help="a paired folder")
    parser.add_argument("--model", default="derain")
    parser.add_argument("--steps", type=int)
    parser.add_argument("--noise-scale", type=float)
    parser.add_argument("--variants", nargs="+", choices=VARIANTS, default=list(VARIANTS))
    options = parser.parse_args()
    methods, sampling = [], {"num_inference_steps": options.steps, "noise_scale": options.noise_scale}
    for variant in options.variants:
        pipe = FoDRestorationPipeline.from_pretrained(options.model).to(best_device())
        pipe.set_progress_bar_config(disable=True)
        VARIANTS[variant](pipe)
        methods.append(Method(variant, pipe, options=sampling))
    print(format_comparison(compare(find_pairs(options.pairs), methods, lpips=load_lpips())))


if __name__ == "__main__":
    main()
