"""Restores a photo with the default model and writes a before/after picture.

With no photo, it takes scikit-image's portrait of Eileen Collins (NASA, public domain), made noisy and compressed.
"""

import argparse
import itertools
import sys
from pathlib import Path

import numpy as np
from skimage import data

from diffusers_fod import Photo, write_photo
from diffusers_fod.app.cli import main as fod
from diffusers_fod.data.degradations import Degradation, degrade


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("image", nargs="?", type=Path, help="a photo of your own")
    parser.add_argument("-o", "--output", type=Path, default=Path("demo-output"))
    options = parser.parse_args()

    # No file is replaced, so each further run gets a numbered subfolder.
    folders = itertools.chain([options.output], (options.output / str(number) for number in itertools.count(2)))
    output = next(folder for folder in folders if not any(folder.glob("*")))
    image = options.image.expanduser() if options.image else output / "input" / "astronaut.png"
    if not options.image:
        damage = [Degradation.parse(text) for text in ("sensor:9", "jpeg:50")]
        damaged = degrade(data.astronaut(), damage, np.random.default_rng(0))
        write_photo(Photo(damaged), image)
    status = fod(["restore", "--compare", "-o", str(output), "--", str(image)])
    if status == 0:
        print(f"Before and after: {output / image.stem}.compare.png")
    return status


if __name__ == "__main__":
    sys.exit(main())
