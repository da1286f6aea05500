"""Scores restorations against ground truth."""

from .dino import load_fd_dino
from .metrics import distortion
from .perceptual import load_fid, load_lpips
from .protocol import evaluate, sweep
from .report import format_table, plot_sweep, write_json
from .unpaired import evaluate_unpaired

__all__ = [
    "distortion",
    "evaluate",
    "evaluate_unpaired",
    "format_table",
    "load_fd_dino",
    "load_fid",
    "load_lpips",
    "plot_sweep",
    "sweep",
    "write_json",
]
