"""Degraded crops a second from one core, for the first stage of some bundled models' recipes."""

import argparse
import itertools
import time
from pathlib import Path

import torch
from common import describe_hardware

from diffusers_fod.data.crops import image_cache
from diffusers_fod.data.loader import mixed_batches
from diffusers_fod.data.sources import Mixture
from diffusers_fod.training import parse_recipe
from diffusers_fod.training.inputs import SourceFinder, make_cropper
from diffusers_fod.utils.devices import keep_freed_memory

RECIPES = Path(__file__).parents[1] / "examples" / "recipes"
BATCH = 8


def mixture_of(name: str, pictures: str) -> Mixture:
    flags = {"photo": [f"--train_data_dir={pictures}"]}.get(name, ["--folders", f"pictures={pictures}"])
    recipe, finder = parse_recipe([str(RECIPES / f"{name}.yaml"), *flags]), SourceFinder()
    sources, cache = recipe.stages[0].weighted_data(), image_cache(recipe.run.image_cache_megabytes)
    croppers = [make_cropper(source.data, 3, cache=cache, scale=finder.scale(recipe)) for source in sources]
    return Mixture([finder(source.data) for source in sources], croppers, [source.weight for source in sources])


def crops_a_second(mixture: Mixture, count: int) -> float:
    started = time.process_time()
    for _ in itertools.islice(mixed_batches(mixture, BATCH, seed=0), count // BATCH):
        pass
    return count / (time.process_time() - started)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("pictures", help="the folder of that name that examples/prepare_data.py builds")
    parser.add_argument("--crops", type=int, default=2000)
    options = parser.parse_args()
    torch.set_num_threads(1)
    keep_freed_memory()  # As train_fod.py does.
    print(describe_hardware())
    for name in ("photo", "upscale"):
        mixture = mixture_of(name, options.pictures)
        crops_a_second(mixture, options.crops)  # Decodes the pictures, which then stay in memory.
        rate = crops_a_second(mixture, options.crops)
        print(f"{name}: {rate:.0f} crops of {mixture.croppers[0].resolution} pixels a second")


if __name__ == "__main__":
    main()
