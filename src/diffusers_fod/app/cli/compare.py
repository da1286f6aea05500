"""`fod compare`."""

from argparse import Namespace
from functools import partial
from pathlib import Path

from ...data import Pair
from ...evaluation import Method, compare, format_comparison, write_json
from ...evaluation.figures import plot_crops, plot_tradeoff
from ...evaluation.protocol import ShareWork
from ...evaluation.tables import comparison_csv, comparison_latex
from ...utils.files import write_text
from .loading import load_model
from .scoring import Outcome, metric_options, run_scoring, sampling_options


def run(flags: Namespace) -> int:
    if not flags.methods:
        raise ValueError("Name the methods, with --model and --results.")
    flags.lpips, flags.unpaired = flags.lpips or bool(flags.plot), False
    return run_scoring(flags, flags.methods, ("json", "csv", "latex", "plot", "crops"), _compare)


def _compare(flags: Namespace, pairs: list[Pair], share_work: ShareWork) -> Outcome:
    methods = [
        Method(str(item), results=item)
        if isinstance(item, Path)
        else Method(item, load_model(item, flags), options=sampling_options(flags))
        for item in flags.methods
    ]
    options = metric_options(flags, share_work)
    report = compare(pairs, methods, **options)
    options["data_range"] = report["methods"][0]["protocol"].get("data_range")
    for method, entry in zip(methods, report["methods"], strict=True) if flags.plot else ():
        horizon = method.pipeline.scheduler.settings.num_train_timesteps if method.pipeline else 1
        for steps in sorted(count for count in set(flags.plot_steps) if count <= horizon > 1):
            point = method._replace(options={**method.options, "num_inference_steps": steps}).evaluate(pairs, **options)
            entry.setdefault("sweep", []).append({"steps": steps, **point["mean"]})
    return format_comparison(report), {
        "json": partial(write_json, report),
        "csv": lambda path: write_text(path, comparison_csv(report)),
        "latex": lambda path: write_text(path, comparison_latex(report)),
        "plot": partial(plot_tradeoff, report),
        "crops": lambda path: plot_crops(pairs, methods, report, path, options),
    }
