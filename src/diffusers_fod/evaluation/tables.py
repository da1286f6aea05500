"""Writes a comparison as a table: for the terminal, a spreadsheet or a paper."""

import csv
import io
import math
from collections.abc import Mapping
from typing import Any

from .protocol import Report
from .report import LABELS, decimals

_LATEX = {character: f"\\{character}" for character in "&%$#_{}"} | {"[": "{[}", "*": "{*}", "\n": " "}
_LATEX |= {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}", "±": r"$\pm$"}
_LATEX |= {"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}", "Δ": r"$\Delta$"}


def _shared_metrics(report: Report) -> list[str]:
    means = [method["mean"] for method in report["methods"]]
    return [name for name in means[0] if all(name in mean for mean in means)]


def _rows(report: Report) -> list[list[str]]:
    """Returns a heading, each method's means, and below them its differences from the first method."""
    metrics = _shared_metrics(report)
    rows = [["method", *(LABELS[name] for name in metrics), "seconds"]]
    for method in report["methods"]:
        means = (f"{method['mean'][name]:.{decimals(name)}f}" for name in metrics)
        rows.append([method["name"], *means, "" if method["seconds"] is None else f"{method['seconds']:.3f}"])
        if difference := method.get("difference"):
            rows.append(["  Δ", *(_interval(difference.get(name), decimals(name)) for name in metrics), ""])
    return rows


def _interval(difference: Mapping[str, float] | None, digits: int) -> str:
    if not difference:
        return ""
    margin = difference["high"] - difference["mean"]
    return f"{difference['mean']:+.{digits}f}" + (f" ± {margin:.{digits}f}" if math.isfinite(margin) else "")


def format_comparison(report: Report) -> str:
    rows, first = _rows(report), report["methods"][0]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = ["  ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])]).rstrip() for row in rows]
    note = (
        f"Δ is the difference from {first['name']}, with a 95% interval: a paired t over {len(first['images'])} images."
    )
    return "\n".join(lines + [note] * (len(rows) > 2))


def comparison_latex(report: Report) -> str:
    heading, *rows = (
        " & ".join(cell.translate(str.maketrans(_LATEX)) for cell in row) + r" \\" for row in _rows(report)
    )
    columns = "l" + "r" * (len(_shared_metrics(report)) + 1)
    return "\n".join([rf"\begin{{tabular}}{{{columns}}}", heading, r"\hline", *rows, r"\end{tabular}", ""])


def comparison_csv(report: Report) -> str:
    """Returns a row for each method, with unrounded numbers."""
    rows: list[dict[str, Any]] = []
    for method in report["methods"]:
        name, differences = method["name"], method.get("difference", {})
        is_formula = name.lstrip().startswith(("=", "+", "-", "@"))  # A spreadsheet would run it.
        rows.append({"name": "'" * is_formula + name, **method["mean"], "seconds": method["seconds"]})
        rows[-1] |= {f"{metric}_difference_{key}": part[key] for metric, part in differences.items() for key in part}
    writer = csv.DictWriter(
        text := io.StringIO(), list(dict.fromkeys(key for row in rows for key in row)), lineterminator="\n"
    )
    writer.writeheader()
    writer.writerows(rows)
    return text.getvalue()
