"""The training script with spawned loader workers, as on macOS and Windows. A worker says when it is starting."""

import multiprocessing
import os
import runpy
import sys
from pathlib import Path

if __name__ == "__main__":
    multiprocessing.set_start_method("spawn")
    sys.exit(runpy.run_path(str(Path(__file__).parents[2] / "examples" / "train_fod.py"))["main"]())
Path(os.environ["WORKER_IS_STARTING"]).touch()
