"""Trains the network by which `--model auto` tells dark and hazy photos from sound ones. This file is its recipe.

python examples/train_judge.py data -o bundled-auto

`data` holds the folders `scenes` and `pictures`, which examples/prepare_data.py builds.
"""

import argparse
import hashlib
import json
import time
from pathlib import Path

import numpy as np
import torch
import torch.nn.functional as F
from PIL import Image
from safetensors.torch import save
from tqdm.auto import tqdm

from diffusers_fod import read_photo
from diffusers_fod.app.judge import VERDICTS, Judge
from diffusers_fod.data import Degradation, clean_images
from diffusers_fod.data.degradations import degrade
from diffusers_fod.data.sources import ListedSource
from diffusers_fod.images.photo import from_unit, to_unit, with_channels
from diffusers_fod.networks.tone import THUMBNAIL_SIDE
from diffusers_fod.training.run.record import listing, package_commit
from diffusers_fod.utils.devices import keep_freed_memory

SAMPLES, STEPS, BATCH, LEARNING_RATE, WEIGHT_DECAY, SEED = 90_000, 4500, 64, 3e-3, 0.1, 0
# The share of a photo's side that a thumbnail shows.
WHOLE, CLOSE_UP, EITHER = (0.5, 1), (0.14, 0.33), (0.2, 1)
KINDS = [  # Verdict, weight, view, damage.
    ("sound", 16, WHOLE, "saturate:0.3:1|none brighten:0.24:0.34"),
    ("sound", 5, WHOLE, "saturate:0.3:1|none brighten:0.52:0.62 backlight:0.1:0.6"),
    ("sound", 26, CLOSE_UP, "saturate:0.1:1|none exposure:0:1|none|none"),
    ("dark", 9, WHOLE, "night:0:0.75 deep_shadows:1.4:2.4 exposure:0:1.5|none|none|none"),
    ("dark", 10, WHOLE, "saturate:0.2:0.8 brighten:0.36:0.52 backlight:0.12:0.88 deep_shadows:1.1:2.9"),
    ("dark", 10, WHOLE, "saturate:0.3:1|none brighten:0.4:0.46 exposure:2:4.5|deep_shadows:2.2:3.5"),
    ("dark", 6, EITHER, "saturate:0.2:1 brighten:0.42:0.48 exposure:3.5:7.5"),
    ("hazy", 9, WHOLE, "saturate:0.3:1|none haze:0.4:1.6|distance_haze:0.3:1.5"),
    ("hazy", 9, WHOLE, "saturate:0.1:1|none brighten:0.38:0.48 sky:0.05:0.6 ground_haze:0.5:2 gamma:1:1.7|none"),
]
# Most of `scenes` is flowers, which are seen from near by already.
FLOWER_SHARE, DRAWING_SHARE = 0.25, 0.06
# A picture with a lower mean, or with nothing lighter, is too dark to look at whatever it shows.
LEAST_MEAN, LEAST_HIGHLIGHT = 0.09, 0.33
SMALL_SIDE = 192


def opened(folder: Path) -> list[tuple[Image.Image, Image.Image]]:
    """Each picture with a small copy, from which wide views are cut faster."""
    pixels = (with_channels(to_unit(read_photo(pair.clean).pixels), 3) for pair in clean_images(folder))
    pictures = (Image.fromarray(from_unit(values, np.uint8)) for values in pixels)
    return [(picture, picture.resize((SMALL_SIDE, SMALL_SIDE), Image.Resampling.BOX)) for picture in pictures]


def thumbnails(data: Path, count: int, rng: np.random.Generator) -> tuple[torch.Tensor, torch.Tensor]:
    """(N, 3, 64, 64) 8-bit samples, and the index of each one's verdict."""
    photos = [photo for name in ("cid22", "clic", "gb82") for photo in opened(data / "scenes" / name)]
    flowers, drawings = opened(data / "scenes" / "flowers"), opened(data / "pictures" / "drawn")
    damage = [[Degradation.parse(text) for text in kind[3].split()] for kind in KINDS]
    weights = np.array([kind[1] for kind in KINDS])
    samples, verdicts = [], []
    for kind in tqdm(rng.choice(len(KINDS), count, p=weights / weights.sum()), "generating", disable=None):
        verdict, _, view, _ = KINDS[kind]
        pool = flowers if view == WHOLE and rng.random() < FLOWER_SHARE else photos
        pool = drawings if verdict == "sound" and rng.random() < DRAWING_SHARE else pool
        picture = pool[rng.integers(len(pool))][view == WHOLE]
        side = min(picture.size) * rng.uniform(*view)
        corner = rng.uniform(0, np.subtract(picture.size, side))
        window = picture.resize((THUMBNAIL_SIDE,) * 2, Image.Resampling.BOX, (*corner, *(corner + side)))
        values = to_unit(np.asarray(window))[..., rng.permutation(3) if rng.random() < 0.15 else slice(None)]
        values = degrade(values, damage[kind], rng)
        is_black = values.mean() < LEAST_MEAN or np.quantile(values, 0.995) < LEAST_HIGHLIGHT
        samples.append(from_unit(values, np.uint8))
        verdicts.append(VERDICTS.index("dark" if is_black else verdict))
    return torch.from_numpy(np.stack(samples)).permute(0, 3, 1, 2), torch.tensor(verdicts)


def trained(samples: torch.Tensor, verdicts: torch.Tensor, steps: int) -> Judge:
    judge = Judge().to(memory_format=torch.channels_last)
    optimizer = torch.optim.AdamW(judge.parameters(), weight_decay=WEIGHT_DECAY, fused=True)
    for step in tqdm(range(steps), "training", disable=None):
        optimizer.param_groups[0]["lr"] = LEARNING_RATE * min((step + 1) / 200, 1 - step / steps)
        rows = torch.randint(len(samples), (BATCH,))
        batch = samples[rows] / 127.5 - 1
        F.cross_entropy(judge(batch.flip(3) if step % 2 else batch), verdicts[rows]).backward()
        optimizer.step()
        optimizer.zero_grad()
    return judge


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("data", type=Path)
    parser.add_argument("-o", "--output", type=Path, required=True, help="a new folder")
    parser.add_argument("--samples", type=int, default=SAMPLES)
    parser.add_argument("--steps", type=int, default=STEPS)
    options = parser.parse_args()
    if options.output.exists():
        parser.error(f"{options.output} exists. Name a new folder.")
    if min(options.samples, options.steps) < 1:
        parser.error("--samples and --steps must be 1 or more.")
    keep_freed_memory()
    torch.manual_seed(SEED)
    started = time.perf_counter()
    try:
        samples = thumbnails(options.data, options.samples, np.random.default_rng(SEED))
    except (ValueError, OSError) as error:
        parser.error(str(error))
    weights = save({name: value.contiguous() for name, value in trained(*samples, options.steps).state_dict().items()})
    record = {
        "weights_sha256": hashlib.sha256(weights).hexdigest(),
        "recipe_sha256": hashlib.sha256(Path(__file__).read_text("utf-8").encode()).hexdigest(),
        "samples": options.samples,
        "steps": options.steps,
        "seed": SEED,
        "minutes": round((time.perf_counter() - started) / 60, 1),
        "commit": package_commit(),
        "versions": {"torch": torch.__version__, "numpy": np.__version__, "pillow": Image.__version__},
        "data": {name: listing(ListedSource(clean_images(options.data / name))) for name in ("scenes", "pictures")},
    }
    options.output.mkdir(parents=True)
    (options.output / "judge.safetensors").write_bytes(weights)
    (options.output / "training_record.json").write_text(json.dumps(record, indent=2) + "\n", "utf-8")


if __name__ == "__main__":
    main()
