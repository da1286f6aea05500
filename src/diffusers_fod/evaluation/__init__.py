"""Scores restorations against ground truth."""

from .comparison import Method, compare
from .dino import load_fd_dino
from .figures import plot_sweep
from .metrics import distortion
from .perceptual import load_fid, load_lpips
from .protocol import evaluate, sweep
from .report import format_table, write_json
from .tables import format_comparison
from .unpaired import evaluate_unpaired

__all__ = [
    "Method",
    "compare",
    "distortion",
    "evaluate",
    "evaluate_unpaired",
    "format_comparison",
    "format_table",
    "load_fd_dino",
    "load_fid",
    "load_lpips",
    "plot_sweep",
    "sweep",
    "write_json",
]
