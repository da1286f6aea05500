"""Builds the folders that the bundled models' recipes train on, from local copies of the public sets.

python examples/prepare_data.py -o data --cid22 CID22-512/training --clic clic2025 --gb82 gb82/png

A folder is built if the sets that it needs are named. recipes/README.md says where each set comes from.
"""

import argparse
import shutil
import sys
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from drawings import KINDS, drawing

from diffusers_fod import Photo, read_photo, write_photo
from diffusers_fod.data import find_pairs
from diffusers_fod.data.pairing import images_in
from diffusers_fod.utils.files import atomic

OPEN = ("cid22", "clic", "gb82")
FOLDERS = {
    "pictures": OPEN,  # Open licences, for fine detail, with generated drawings.
    "scenes": (*OPEN, "flowers"),  # Open licences, whole, for tone.
    "research": (*OPEN, "bsds"),
    "lol": ("lol",),
    "rain": ("rain100h",),
    "faces": ("celeba",),
}
SETS = {
    "cid22": "CID22's training pictures",
    "clic": "CLIC 2025",
    "gb82": "GB82's PNG files",
    "flowers": "TensorFlow's flower_photos",
    "bsds": "BSDS500, without Rain100H's backgrounds",
    "lol": "LOL's our485",
    "rain100h": "Rain100H's training pairs",
    "celeba": "CelebA-HQ at 256×256",
}
TILE_SIDE, DRAWINGS_OF_A_KIND, DRAWING_SIDE = 680, 18, 1024
TRAINING_FACES = 29_000  # The later ones are for measuring.
FLOWER_STRIDE = 5  # All of them would outnumber every other subject thirteen to one.

Entry = tuple[str, Path | np.ndarray]


def tiles(path: Path) -> Iterator[np.ndarray]:
    """Files are drawn evenly, so a large photo is cut up to get the share that its pixels deserve."""
    pixels = read_photo(path).pixels
    for band in np.array_split(pixels, max(round(pixels.shape[0] / TILE_SIDE), 1)):
        yield from np.array_split(band, max(round(pixels.shape[1] / TILE_SIDE), 1), axis=1)


def entries(folder: str, name: str, source: Path) -> Iterator[Entry]:
    if name in ("lol", "rain100h"):
        for pair in find_pairs(source):
            yield from ((f"{side}/{pair.clean.name}", path) for side, path in zip(("LQ", "GT"), pair, strict=False))
        return
    chosen = {"celeba": slice(TRAINING_FACES), "flowers": slice(None, None, FLOWER_STRIDE)}.get(name, slice(None))
    for path in images_in(source)[chosen]:
        if name == "clic" and folder != "scenes":
            yield from ((f"clic/{path.stem[:16]}-{index}.png", tile) for index, tile in enumerate(tiles(path)))
        else:
            yield f"{name}/{path.name}", path


def drawings(count: int) -> Iterator[Entry]:
    for number, kind in enumerate(KINDS):
        for index in range(count):
            yield f"drawn/{kind}-{index}.png", drawing(kind, DRAWING_SIDE, np.random.default_rng([number, index]))


def build(destination: Path, sources: dict[str, Path], drawing_count: int) -> int:
    parts = [entries(destination.name, name, source) for name, source in sources.items()]
    parts += [drawings(drawing_count)] if destination.name == "pictures" else []
    with atomic(destination) as partial:
        for name, content in (entry for part in parts for entry in part):
            (partial / name).parent.mkdir(parents=True, exist_ok=True)
            if isinstance(content, Path):
                shutil.copyfile(content, partial / name)
            else:
                write_photo(Photo(np.ascontiguousarray(content)), partial / name)
    return len(images_in(destination))


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("-o", "--output", type=Path, required=True, help="gets " + ", ".join(FOLDERS))
    parser.add_argument("--drawings", type=int, default=DRAWINGS_OF_A_KIND, help="generated pictures of each kind")
    for name, description in SETS.items():
        parser.add_argument(f"--{name}", type=Path, metavar="FOLDER", help=description)
    options = vars(parser.parse_args())
    try:
        for folder, names in FOLDERS.items():
            destination = options["output"] / folder
            if destination.exists():
                print(f"{destination}: exists, and is left as it is")
            elif missing := [f"--{name}" for name in names if not options[name]]:
                print(f"{destination}: needs {' '.join(missing)}")
            else:
                count = build(destination, {name: options[name] for name in names}, options["drawings"])
                print(f"{destination}: {count} images")
    except (ValueError, OSError, ImportError) as error:
        print(f"error: {error}", file=sys.stderr)
        return 1
    return 0


if __name__ == "__main__":
    sys.exit(main())
