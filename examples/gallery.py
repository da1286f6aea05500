"""Draws the README's gallery: bundled models on damaged photos from scikit-image, all public domain or CC0."""

import argparse
from pathlib import Path

import numpy as np
import torch
from PIL import Image, ImageDraw, ImageFont, ImageOps
from skimage import data

from diffusers_fod import FoDRestorationPipeline
from diffusers_fod.data.degradations import Degradation, degrade

SIDE, CAPTION, GAP = 288, 30, 4
ROWS = ("damaged", "restored")
# The photo and its damage.
COLUMNS = {
    "photo": (data.astronaut()[20:308, 80:368], "sensor:12 jpeg:60"),
    "upscale": (data.astronaut()[20:308, 80:368], "shrink:4 jpeg:85"),
    "microscopy": (np.dstack([data.cell()[230:518, 262:550]] * 3), "noise:25"),
    "brighten": (data.coffee(), "exposure:3.5 sensor:1"),
    "repair": (data.astronaut()[:SIDE, 80:368], "saturate:0 grain:2 cracks:0.7 cracks:0.5"),
    "dejpeg": (data.chelsea()[:SIDE, 120 : 120 + SIDE], "jpeg:10"),
    "dehaze": (data.rocket(), "haze:1"),
    "derain": (data.chelsea(), "rain:0.8"),
}


def column(name: str) -> list[Image.Image]:
    photo, damage = COLUMNS[name]
    clean = np.asarray(ImageOps.fit(Image.fromarray(photo), (SIDE, SIDE)))
    damaged = degrade(clean, [Degradation.parse(text) for text in damage.split()], np.random.default_rng(0))
    if name == "microscopy":
        damaged = damaged[..., 0]
    restored = FoDRestorationPipeline.from_pretrained(name)(damaged, generator=torch.Generator().manual_seed(0))
    return [Image.fromarray(damaged).resize((SIDE, SIDE), Image.Resampling.NEAREST), restored.images[0]]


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
