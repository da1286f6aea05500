"""Shows an evaluation as a table or as JSON."""

import json
import math
from typing import Any

from ..utils.files import write_text
from ..utils.paths import PathLike
from .metrics import mean_and_interval
from .protocol import Report

LABELS = {"psnr": "PSNR", "psnr_y": "PSNR-Y", "ssim": "SSIM", "ssim_y": "SSIM-Y", "lpips": "LPIPS", "fid": "FID"}
LABELS |= {"fd_dino": "FD-DINO", "within_50": "IN 50%", "within_90": "IN 90%"}


def decimals(metric: str) -> int:
    return 2 if metric.startswith(("psnr", "fid", "fd_")) else 4


def format_table(report: Report) -> str:
    """Returns a row for each image, the mean, and the spread and the sweep where the report has them."""
    rows = [(row["name"], row) for row in report["images"]] + [("mean", report["mean"])]
    if "spread" in report:
        # The seeds' spread is tiny. Alone, it would pass for the uncertainty of the mean, which the images decide.
        scored = (name for name in report["mean"] if name in report["images"][0])
        intervals = {name: mean_and_interval([row[name] for row in report["images"]]) for name in scored}
        rows.append(("± 95% over images", {name: item["high"] - item["mean"] for name, item in intervals.items()}))
        for statistic in ("mean", "std"):
            values = {name: spread[statistic] for name, spread in report["spread"].items()}
            rows.append((f"{statistic} over {report['protocol']['seeds']} seeds", values))
    for point in report.get("sweep", ()):
        rows.append(("{sampler} × {num_inference_steps}".format(**point["protocol"]), point["mean"]))
    width = max(len(label) for label, _ in rows) + 1
    lines = ["image".ljust(width) + "".join(f"{LABELS[name]:>9}" for name in report["mean"])]
    for label, values in rows:
        cells = (f"{values[name]:9.{decimals(name)}f}" for name in report["mean"] if name in values)
        lines.append(label.ljust(width) + "".join(cells))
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
    """Writes a report. JSON has no infinity, so the PSNR of identical images is written as null."""
    write_text(path, json.dumps(_finite(report), indent=2) + "\n")
