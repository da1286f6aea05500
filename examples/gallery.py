"""Draws the README's gallery: each bundled model on a damaged photo from scikit-image, all public domain or CC0."""

import argparse
from pathlib import Path

import numpy as np
import torch
from PIL import Image, ImageDraw, ImageFont, ImageOps
from skimage import data

from diffusers_fod import FoDRestorationPipeline, Photo
from diffusers_fod.data.degradations import Degradation, degrade, stroke_mask
from diffusers_fod.images.comparison import trajectory_strip

SIDE, CAPTION = 288, 30
COLUMNS = {
    "photo": (data.astronaut()[20:220, 120:320], "sensor:12 jpeg:60"),
    "derain": (data.astronaut()[:320, 60:380], "rain:0.6"),
    "dejpeg": (data.chelsea(), "jpeg:8"),
    "lowlight": (data.coffee(), "lowlight:6"),
    "dehaze": (data.rocket(), "haze:1"),
    "inpaint": (data.astronaut()[190:, 60:382], None),
}


def before_and_after(name: str) -> tuple[Photo, Photo]:
    photo, degradation = COLUMNS[name]
    clean, rng = np.asarray(ImageOps.fit(Image.fromarray(photo), (SIDE, SIDE))), np.random.default_rng(0)
    if degradation:
        damaged, mask = degrade(clean, [Degradation.parse(text) for text in degradation.split()], rng), None
    else:
        holes = stroke_mask(SIDE, SIDE, 0.15, rng)
        damaged, mask = np.where(holes, np.uint8(255), clean), Image.fromarray(holes[..., 0])
    pipe = FoDRestorationPipeline.from_pretrained(name)
    restored = pipe(damaged, mask, generator=torch.Generator().manual_seed(0), output_type="photo").images[0]
    return Photo(damaged), restored


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("output", nargs="?", type=Path, default=Path("gallery.jpg"))
    options = parser.parse_args()
    before, after = zip(*map(before_and_after, COLUMNS), strict=True)
    sheet = ImageOps.expand(trajectory_strip(before, after).to_pil(), (0, CAPTION, 0, 0), "white")
    for name, centre in zip(COLUMNS, np.linspace(SIDE / 2, sheet.width - SIDE / 2, len(COLUMNS)), strict=True):
        ImageDraw.Draw(sheet).text((centre, CAPTION / 2), name, "black", ImageFont.load_default(20), "mm")
    sheet.save(options.output, quality=92, subsampling=0)


if __name__ == "__main__":
    main()
