"""Restores a photo with ONNX Runtime alone, from the file that `fod export` writes.

fod export --model photo -o photo.onnx
python examples/onnx_restore.py photo.png restored.png --onnx photo.onnx
"""

import argparse
from pathlib import Path

import numpy as np
import onnxruntime
from PIL import Image, ImageOps


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("image", type=Path)
    parser.add_argument("output", type=Path)
    parser.add_argument("--onnx", type=Path, required=True)
    options = parser.parse_args()
    if options.output.exists():
        raise SystemExit(f"{options.output} exists; name another output.")

    pixels = np.asarray(ImageOps.exif_transpose(Image.open(options.image)).convert("RGB"), np.float32) / 255
    session = onnxruntime.InferenceSession(options.onnx)
    (restored,) = session.run(["restored"], {"image": pixels.transpose(2, 0, 1)[None]})
    Image.fromarray(np.rint(restored[0].transpose(1, 2, 0) * 255).astype(np.uint8)).save(options.output)


if __name__ == "__main__":
    main()
