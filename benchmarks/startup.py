"""What the command costs beyond importing diffusers."""

import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

from common import describe_hardware, interleave
from PIL import Image
from skimage import data


def main() -> None:
    print(describe_hardware())
    with tempfile.TemporaryDirectory() as folder:
        photo = Path(folder) / "photo.jpg"
        Image.fromarray(data.rocket()).resize((256, 256)).save(photo)
        commands = {
            "fod --help": ["-m", "diffusers_fod", "--help"],
            "import diffusers' classes": ["-c", "from diffusers import DiffusionPipeline, UNet2DModel"],
            "fod restore, 256×256": [
                "-m",
                "diffusers_fod",
                "restore",
                "--model=photo",
                photo,
                "-o",
                Path(folder) / "out",
            ],
        }
        run = partial(subprocess.run, check=True, capture_output=True)
        seconds = interleave({name: partial(run, [sys.executable, *line]) for name, line in commands.items()}, rounds=5)
    for name, value in seconds.items():
        print(f"{name:26} {value:6.2f} s")


if __name__ == "__main__":
    main()
