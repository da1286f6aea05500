"""Times `fod restore` from file to file, as a whole process, and reads its peak memory. Linux only."""

import argparse
import os
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from common import describe_hardware
from PIL import Image
from skimage import data

# `ru_maxrss` would start from this process's own peak.
PEAK = "import atexit; atexit.register(lambda: print(open('/proc/self/status').read().split('VmHWM:')[1].split()[0]));"
FOD = "import runpy; runpy.run_module('diffusers_fod', run_name='__main__')"
CASES = {
    "start": ((256, 256), []),
    "12": ((4000, 3000), []),
    "48": ((8000, 6000), []),
    "enlarge": ((1632, 1224), ["--scale", "4"]),
}


def run(code: str, *arguments: object, package: Path | None = None) -> tuple[float, float]:
    """Seconds and gigabytes."""
    started, environment = time.perf_counter(), os.environ | ({"PYTHONPATH": str(package)} if package else {})
    command = [sys.executable, "-c", PEAK + code, *map(str, arguments)]
    printed = subprocess.run(command, env=environment, capture_output=True, check=True).stdout
    return time.perf_counter() - started, int(printed.split()[-1]) * 1024 / 1e9


def save_photo(path: Path, size: tuple[int, int]) -> None:
    """With grain, since an enlarged photo would be too easy to encode."""
    grain = np.random.default_rng(0).integers(0, 12, (size[1], size[0], 1), np.uint8)
    Image.fromarray(np.asarray(Image.fromarray(data.rocket()).resize(size)) // 2 + grain).save(path, quality=92)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", default=list(CASES), help=f"of {', '.join(CASES)}")
    parser.add_argument(
        "--against", type=Path, metavar="SRC", help="another checkout's src, to time 12 megapixels beside"
    )
    parser.add_argument("--rounds", type=int, default=3, help="the start takes three times as many, and 48 one")
    options = parser.parse_args()
    print(describe_hardware())
    for case in options.cases:
        with tempfile.TemporaryDirectory() as folder:
            (size, flags), photo = CASES[case], Path(folder) / "photo.jpg"
            save_photo(photo, size)
            command = FOD, "restore", photo, "-o", Path(folder) / "out", "--overwrite", *flags
            contenders = {"ours": (command, None)}
            if case == "start":
                contenders["import torch"] = ("import torch",), None
            elif case == "12" and options.against:
                contenders["the other"] = command, options.against
            rounds = [
                {name: run(*words, package=package) for name, (words, package) in contenders.items()}
                for _ in range({"start": 3 * options.rounds, "48": 1}.get(case, options.rounds))
            ]
        seconds = {name: statistics.median(found[name][0] for found in rounds) for name in contenders}
        for name in contenders:
            peak = max(found[name][1] for found in rounds)
            ratio = f"; ours takes {seconds['ours'] / seconds[name]:.2f}x" * (name != "ours")
            print(
                f"{size[0]}×{size[1]} {' '.join(flags)} {name}: {seconds[name]:.2f} s, {peak:.2f} GB{ratio}", flush=True
            )


if __name__ == "__main__":
    main()
