"""Draws evaluations and comparisons. It needs the `plot` extra."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from scipy.ndimage import uniform_filter

from ..data import Pair
from ..images.photo import Pixels, to_unit, with_channels
from ..utils.extras import require
from ..utils.files import atomic
from ..utils.paths import PathLike
from .comparison import Method
from .protocol import Report
from .report import LABELS

_CROP_ROWS, _CROP_SIDE = 3, 72


def check_plot_path(path: PathLike) -> str:
    """Returns a figure's format. Call it early, to fail before a long evaluation and not after it."""
    require("matplotlib", "plot", "Plotting")
    if (image_format := Path(path).suffix[1:].lower()) not in ("png", "svg", "pdf"):
        raise ValueError(f"{path}: a plot's name must end in .png, .svg or .pdf.")
    return image_format


@contextmanager
def _drawing(path: PathLike, rows: int, columns: int, inches: tuple[float, float]) -> Iterator[Any]:
    """Yields a grid of axes, each `inches` in size, and then saves the figure."""
    image_format = check_plot_path(path)
    from matplotlib import rc_context
    from matplotlib.figure import Figure

    with rc_context({"text.parse_math": False}), atomic(path) as partial:  # A name with $ in it stays text.
        figure = Figure(figsize=(inches[0] * columns, inches[1] * rows), layout="constrained")
        yield figure.subplots(rows, columns, squeeze=False)
        figure.savefig(partial, format=image_format, dpi=150)


def plot_sweep(points: Sequence[Report], path: PathLike) -> None:
    """Draws quality against steps, a line for each sampler, with error bars where there are several seeds."""
    metrics = [name for name in ("psnr_y", "ssim_y", "lpips", "fid", "fd_dino") if name in points[0]["mean"]]
    samplers = dict.fromkeys(point["protocol"]["sampler"] for point in points)
    with _drawing(path, 1, len(metrics), (4, 3.4)) as (row,):
        for axes, metric in zip(row, metrics, strict=True):
            for sampler, marker in zip(samplers, "o^x", strict=False):
                line = [point for point in points if point["protocol"]["sampler"] == sampler]
                steps = [point["protocol"]["num_inference_steps"] for point in line]
                spreads = [
                    point.get("spread", {}).get(metric, {"mean": point["mean"][metric], "std": 0}) for point in line
                ]
                values, errors = ([spread[key] for spread in spreads] for key in ("mean", "std"))
                axes.errorbar(steps, values, errors, marker=marker, label=sampler.upper())
            axes.set(xscale="log", xlabel="steps", ylabel=LABELS[metric], xticks=steps, xticklabels=steps)
            axes.minorticks_off()
            axes.grid(alpha=0.3)
        row[0].legend()


def plot_tradeoff(report: Report, path: PathLike) -> None:
    """Draws each method's LPIPS against its PSNR, with a curve through the step counts of its `sweep`."""
    with _drawing(path, 1, 1, (6, 4.5)) as ((axes,),):
        markers = []
        for method in report["methods"]:
            markers += axes.plot(method["mean"]["psnr"], method["mean"]["lpips"], "o", markersize=9)
            curve = {point["steps"]: (point["psnr"], point["lpips"]) for point in method.get("sweep", ())}
            axes.plot(*np.reshape([*curve.values()], (-1, 2)).T, ".-", color=markers[-1].get_color())
            for steps, place in curve.items():
                axes.annotate(steps, place, (5, 5), textcoords="offset points", color=markers[-1].get_color())
        axes.set(xlabel="PSNR in dB (higher is better)", ylabel="LPIPS (lower is better)")
        axes.grid(alpha=0.3)
        # A legend leaves out a name that begins with an underscore.
        axes.legend(markers, [f" {method['name']}" for method in report["methods"]])


def plot_crops(
    pairs: Sequence[Pair], methods: Sequence[Method], report: Report, path: PathLike, options: Mapping[str, Any]
) -> None:
    """Draws one enlarged detail from each method, for the images and the places where the methods differ most."""
    scores = np.nan_to_num([[row["psnr"] for row in method["images"]] for method in report["methods"]], posinf=100)
    chosen = np.argsort(-np.ptp(scores, axis=0), kind="stable")[:_CROP_ROWS].tolist()
    titles = ["input", *(method["name"] for method in report["methods"]), "truth"]
    options = {**options, "fid": None, "fd_dino": None, "lpips": None, "share_work": map, "seeds": 1}
    with _drawing(path, len(chosen), len(titles), (1.9, 2.1)) as rows:
        for row, index in zip(rows, chosen, strict=True):
            shown: list[Any] = []
            for method in (Method("input"), *methods):
                method.evaluate(pairs, **options, indices=[index], on_image=lambda *item, to=shown: to.append(item))
            images = [*(item[2].pixels for item in shown), shown[0][3].pixels]
            for axes, title, crop in zip(row, titles, _where_they_differ(images), strict=True):
                axes.imshow(crop, interpolation="nearest")
                axes.set(xticks=[], yticks=[])
                axes.set_title(title[-28:], fontsize=8)
            row[0].set_ylabel(report["methods"][0]["images"][index]["name"][-28:], fontsize=7)


def _where_they_differ(images: Sequence[Pixels]) -> Pixels:
    """Returns one RGB window of the input, each result and the truth: that in which the results differ most."""
    height, width = np.min([image.shape[:2] for image in images], axis=0)
    colours = 3 if images[-1].shape[2] == 3 else 1
    stack = np.stack([with_channels(to_unit(image[:height, :width, :colours]), 3) for image in images])
    compared, side = stack[1:-1] if len(stack) > 3 else stack[1:], min(_CROP_SIDE, height, width)
    spread = uniform_filter(compared.var(0).sum(2), side, origin=-(side // 2))[: height - side + 1, : width - side + 1]
    top, left = np.unravel_index(spread.argmax(), spread.shape)
    return stack[:, top : top + side, left : left + side].clip(0, 1)
