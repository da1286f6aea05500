"""Draws the README's gallery: each bundled model on a damaged photo from scikit-image, all public domain or CC0."""

import argparse
from pathlib import Path

import numpy as np
import torch
from PIL import Image, ImageDraw, ImageFont, ImageOps
from skimage import data

from diffusers_fod import FoDRestorationPipeline
from diffusers_fod.data.degradations import Degradation, degrade, stroke_mask

SIDE, CAPTION, GAP, ZOOM = 288, 30, 4, 3
ROWS = ("damaged", "restored", f"one step, {ZOOM}x", f"default steps, {ZOOM}x")
# The photo, its damage, and the corner of the part that is enlarged.
COLUMNS = {
    "photo": (data.astronaut()[20:308, 80:368], "sensor:12 jpeg:60", (90, 20)),
    "upscale": (data.astronaut()[20:308, 80:368], "shrink:4 jpeg:85", (90, 60)),
    "derain": (data.chelsea(), "rain:0.8", (120, 110)),
    "dejpeg": (data.chelsea()[:SIDE, 120 : 120 + SIDE], "jpeg:10", (90, 20)),
    "lowlight": (data.coffee(), "lowlight:6", (150, 150)),
    "dehaze": (data.rocket(), "haze:1", (100, 170)),
    "inpaint": (data.astronaut()[:SIDE, 80:368], None, (100, 60)),
}


def column(name: str) -> list[Image.Image]:
    photo, degradation, (left, top) = COLUMNS[name]
    clean, rng = np.asarray(ImageOps.fit(Image.fromarray(photo), (SIDE, SIDE))), np.random.default_rng(0)
    if degradation:
        damaged, mask = degrade(clean, [Degradation.parse(text) for text in degradation.split()], rng), None
    else:
        holes = stroke_mask(SIDE, SIDE, 0.15, rng)
        damaged, mask = np.where(holes, np.uint8(255), clean), Image.fromarray(holes[..., 0])
    pipe = FoDRestorationPipeline.from_pretrained(name)
    first, default = (
        pipe(damaged, mask, steps, generator=torch.Generator().manual_seed(0)).images[0] for steps in (1, None)
    )
    part = left, top, left + SIDE // ZOOM, top + SIDE // ZOOM
    enlarged = (image.resize((SIDE, SIDE), Image.Resampling.NEAREST, part) for image in (first, default))
    return [Image.fromarray(damaged).resize((SIDE, SIDE), Image.Resampling.NEAREST), default, *enlarged]


def caption(text: str) -> Image.Image:
    strip = Image.new("RGB", (SIDE, CAPTION), "white")
    ImageDraw.Draw(strip).text((SIDE / 2, CAPTION / 2), text, "black", ImageFont.load_default(20), "mm")
    return strip


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("output", nargs="?", type=Path, default=Path("gallery.jpg"))
    options = parser.parse_args()
    edges = [CAPTION + index * (SIDE + GAP) for index in range(len(COLUMNS))]
    sheet = Image.new("RGB", (edges[-1] + SIDE, edges[len(ROWS) - 1] + SIDE), "white")
    for label, top in zip(ROWS, edges, strict=False):
        sheet.paste(caption(label).rotate(90, expand=True), (0, top))
    for name, left in zip(COLUMNS, edges, strict=True):
        for top, image in zip([0, *edges], [caption(name), *column(name)], strict=False):
            sheet.paste(image, (left, top))
    sheet.save(options.output, quality=92, subsampling=0)


if __name__ == "__main__":
    main()
