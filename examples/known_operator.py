"""Enlarges with `superres`, and makes the result agree with its input: shrunk again, it gives that input back.

python examples/known_operator.py small.png large.png

For a blur or a sensor of your own, replace `measure`, and `spread` with something close to its inverse.
"""

import argparse
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import torch
import torch.nn.functional as F

from diffusers_fod import FoDRestorationPipeline, Photo, read_photo, write_photo


def measure(image: torch.Tensor) -> torch.Tensor:
    """The known operator: here bicubic shrinking by four."""
    return F.interpolate(image, scale_factor=1 / 4, mode="bicubic", antialias=True)


def spread(residual: torch.Tensor) -> torch.Tensor:
    return F.interpolate(residual, scale_factor=4, mode="bicubic", antialias=True)


def projection_onto(photo: Photo) -> Callable[..., dict[str, torch.Tensor]]:
    """Returns a callback that moves each step's estimate to a nearby image whose measurement is `photo`."""
    measured = torch.from_numpy(photo.astype(np.float32).pixels).permute(2, 0, 1)[None] * 2 - 1

    def project(pipe: Any, index: int, t: torch.Tensor, tensors: dict[str, torch.Tensor]) -> dict[str, torch.Tensor]:
        estimate = tensors["pred_original_sample"]
        for _ in range(8):  # Iterative back-projection.
            estimate = (estimate + spread(measured.to(estimate) - measure(estimate))).clamp(-1, 1)
        return {"pred_original_sample": estimate}

    return project


def enlarge(pipe: FoDRestorationPipeline, photo: Photo) -> Photo:
    return pipe(
        photo,
        generator=torch.Generator().manual_seed(0),
        callback_on_step_end=projection_onto(photo),
        callback_on_step_end_tensor_inputs=["pred_original_sample"],
        output_type="photo",
    ).images[0]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("image", type=Path)
    parser.add_argument("output", type=Path)
    options = parser.parse_args()
    if options.output.exists():
        raise SystemExit(f"{options.output} exists; name another output.")
    write_photo(enlarge(FoDRestorationPipeline.from_pretrained("superres"), read_photo(options.image)), options.output)


if __name__ == "__main__":
    main()
