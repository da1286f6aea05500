"""Shows an evaluation as a table, JSON or a plot."""

import json
import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from ..utils.extras import require
from ..utils.files import atomic, write_text
from ..utils.paths import PathLike
from .protocol import Report

_LABELS = {"psnr": "PSNR", "psnr_y": "PSNR-Y", "ssim": "SSIM", "ssim_y": "SSIM-Y", "lpips": "LPIPS", "fid": "FID"}
_LABELS |= {"fd_dino": "FD-DINO", "within_50": "IN 50%", "within_90": "IN 90%"}


def format_table(report: Report) -> str:
    """A row for each image, the mean, and the spread and the sweep where the report has them."""
    rows = [(row["name"], row) for row in report["images"]] + [("mean", report["mean"])]
    if "spread" in report:
        for statistic in ("mean", "std"):
            values = {name: spread[statistic] for name, spread in report["spread"].items()}
            rows.append((f"{statistic} over {report['protocol']['seeds']} seeds", values))
    for point in report.get("sweep", ()):
        rows.append(("{sampler} × {num_inference_steps}".format(**point["protocol"]), point["mean"]))
    width = max(len(label) for label, _ in rows) + 1
    lines = ["image".ljust(width) + "".join(f"{_LABELS[name]:>9}" for name in report["mean"])]
    for label, values in rows:
        digits = {
            name: 2 if name.startswith(("psnr", "fid", "fd_")) else 4 for name in report["mean"] if name in values
        }
        lines.append(label.ljust(width) + "".join(f"{values[name]:9.{count}f}" for name, count in digits.items()))
    if "fd_dino" in report["mean"]:
        lines.append(
            "FD-DINO rests on {fd_dino_patches} patches; compare it only on the same images.".format(
                **report["protocol"]
            )
        )
    return "\n".join(lines)


def _finite(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _finite(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_finite(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def write_json(report: Report, path: PathLike) -> None:
    """JSON has no infinity, so the PSNR of identical images is written as null."""
    write_text(path, json.dumps(_finite(report), indent=2) + "\n")


def check_plot_path(path: PathLike) -> str:
    """Returns the plot's format. Lets a caller fail before a long sweep rather than after it."""
    require("matplotlib", "plot", "Plotting")
    if (image_format := Path(path).suffix[1:].lower()) not in ("png", "svg", "pdf"):
        raise ValueError(f"{path}: a plot's name must end in .png, .svg or .pdf.")
    return image_format


def plot_sweep(points: Sequence[Report], path: PathLike) -> None:
    """Draws quality against steps, a line for each sampler, with error bars where there are several seeds."""
    image_format = check_plot_path(path)
    from matplotlib.figure import Figure

    metrics = [name for name in ("psnr_y", "ssim_y", "lpips", "fid", "fd_dino") if name in points[0]["mean"]]
    figure = Figure(figsize=(4 * len(metrics), 3.4), layout="constrained")
    for axes, metric in zip(figure.subplots(1, len(metrics)), metrics, strict=True):
        samplers = dict.fromkeys(point["protocol"]["sampler"] for point in points)
        for sampler, marker in zip(samplers, "o^x", strict=False):
            line = [point for point in points if point["protocol"]["sampler"] == sampler]
            steps = [point["protocol"]["num_inference_steps"] for point in line]
            spreads = [point.get("spread", {}).get(metric, {"mean": point["mean"][metric], "std": 0}) for point in line]
            values, errors = ([spread[key] for spread in spreads] for key in ("mean", "std"))
            axes.errorbar(steps, values, errors, marker=marker, label=sampler.upper())
        axes.set(xscale="log", xlabel="steps", ylabel=_LABELS[metric], xticks=steps, xticklabels=steps)
        axes.minorticks_off()
        axes.grid(alpha=0.3)
    figure.axes[0].legend()
    with atomic(path) as partial:
        figure.savefig(partial, format=image_format, dpi=120)
