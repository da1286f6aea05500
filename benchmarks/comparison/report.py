"""The comparison's table and plot."""

from collections.abc import Mapping, Sequence
from itertools import cycle, groupby
from pathlib import Path
from typing import Any

from matplotlib.colors import TABLEAU_COLORS
from matplotlib.figure import Figure

Row = Mapping[str, Any]
METRICS = {"psnr_y": ("PSNR Y (dB)", 2), "ssim_y": ("SSIM Y", 3), "lpips": ("LPIPS", 3)}


def _label(row: Row) -> str:
    return f"{row['run']} {row['sampler'].upper()}".strip()


def table(rows: Sequence[Row]) -> str:
    """Markdown. A score is the mean ± standard deviation over sampling seeds."""
    headings = ["Method", "Calls", *(title for title, _ in METRICS.values()), "Seconds", "The paper's figures"]
    lines = [headings, ["---"] * len(headings)]
    for row in rows:
        scores = (
            f"{row[name]['mean']:.{digits}f} ± {row[name]['std']:.{digits}f}" for name, (_, digits) in METRICS.items()
        )
        paper = "{:.2f} / {:.3f} / {:.3f}".format(*row["paper"]) if row["paper"] else ""
        lines.append([_label(row), str(row["calls"]), *scores, f"{row['seconds']:.2f}", paper])
    return "".join(f"| {' | '.join(cells)} |\n" for cells in lines)


def plot(rows: Sequence[Row], path: Path) -> None:
    """The measured scores above the paper's, with one style for each method in both."""
    figure = Figure((13, 8), layout="constrained")
    measured, published = figure.subplots(2, len(METRICS), sharex=True, height_ratios=(3, 2))
    methods = [(label, list(group)) for label, group in groupby(rows, _label)]
    for column, (name, (title, _)) in enumerate(METRICS.items()):
        # Seven markers against ten colours, so that no two methods look alike.
        for (label, group), marker, colour in zip(methods, cycle("os^vDPX"), cycle(TABLEAU_COLORS), strict=False):
            style: dict[str, Any] = {"marker": marker, "color": colour, "alpha": 0.8}
            points = [(row["calls"], row[name]["mean"], row[name]["std"]) for row in group]
            measured[column].errorbar(*zip(*points, strict=True), label=label, **style)
            for row in group:
                if row["paper"]:
                    published[column].plot(row["calls"], row["paper"][column], **style)
        measured[column].set(title="Measured", ylabel=title)
        published[column].set(title="The paper's figures", ylabel=title, xscale="log", xlabel="Network calls")
    figure.legend(*measured[0].get_legend_handles_labels(), loc="outside right center")
    figure.savefig(path, dpi=110)
