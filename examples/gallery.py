"""Draws the README's gallery: each bundled model on a damaged photo from scikit-image, all public domain or CC0."""

import argparse
from pathlib import Path

import numpy as np
import torch
from PIL import Image, ImageDraw, ImageFont, ImageOps
from skimage import data

from diffusers_fod import FoDRestorationPipeline
from diffusers_fod.data.degradations import Degradation, degrade, stroke_mask

SIDE, GAP, CAPTION = 288, 4, 30
COLUMNS = {
    "derain": (data.astronaut()[:320, 60:380], "rain:0.6"),
    "dejpeg": (data.chelsea(), "jpeg:8"),
    "lowlight": (data.coffee(), "lowlight:6"),
    "dehaze": (data.rocket(), "haze:1"),
    "inpaint": (data.astronaut()[190:, 60:382], None),
}


def before_and_after(name: str) -> tuple[Image.Image, Image.Image]:
    photo, degradation = COLUMNS[name]
    clean, rng = np.asarray(ImageOps.fit(Image.fromarray(photo), (SIDE, SIDE))), np.random.default_rng(0)
    if degradation:
        damaged, mask = degrade(clean, [Degradation.parse(degradation)], rng), None
    else:
        holes = stroke_mask(SIDE, SIDE, 0.15, rng)
        damaged, mask = np.where(holes, np.uint8(255), clean), Image.fromarray(holes[..., 0])
    pipe = FoDRestorationPipeline.from_pretrained(name)
    return Image.fromarray(damaged), pipe(damaged, mask, generator=torch.Generator().manual_seed(0)).images[0]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("output", nargs="?", type=Path, default=Path("gallery.jpg"))
    options = parser.parse_args()
    sheet = Image.new("RGB", (len(COLUMNS) * (SIDE + GAP) - GAP, CAPTION + 2 * SIDE + GAP), "white")
    for column, name in enumerate(COLUMNS):
        left = column * (SIDE + GAP)
        ImageDraw.Draw(sheet).text((left + SIDE / 2, CAPTION / 2), name, "black", ImageFont.load_default(20), "mm")
        for row, picture in enumerate(before_and_after(name)):
            sheet.paste(picture, (left, CAPTION + row * (SIDE + GAP)))
    sheet.save(options.output, quality=92, subsampling=0)


if __name__ == "__main__":
    main()
