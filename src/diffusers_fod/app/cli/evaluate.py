"""`fod evaluate`."""

from argparse import Namespace
from functools import partial

from ...data import Pair
from ...data.pairing import images_in
from ...diffusion.timeline import check_step_count
from ...evaluation import evaluate, evaluate_unpaired, format_table, plot_sweep, sweep, write_json
from ...evaluation.protocol import ShareWork
from .loading import load_model
from .scoring import Outcome, metric_options, run_scoring, sampling_options, set_metrics


def run(flags: Namespace) -> int:
    return run_scoring(flags, flags.model or [], ("json", "plot"), _evaluate)


def _evaluate(flags: Namespace, pairs: list[Pair], share_work: ShareWork) -> Outcome:
    if flags.unpaired:
        if flags.model or flags.plot or flags.lpips or flags.lpips_weights:
            raise ValueError("--unpaired compares two folders as they are; leave out --model, --plot and --lpips.")
        report = evaluate_unpaired(images_in(flags.lq), images_in(flags.gt), **set_metrics(flags))
        return format_table(report), {"json": partial(write_json, report)}
    if not flags.model and (flags.plot or flags.seeds > 1):
        raise ValueError("--plot and --seeds need --model.")
    models = [load_model(name, flags) for name in flags.model or ()]
    for model in models if flags.plot else ():
        check_step_count(max(flags.plot_steps), model.scheduler.settings.num_train_timesteps)
    options = metric_options(flags, share_work) | sampling_options(flags)
    report = evaluate(pairs, models, **options)
    if flags.plot:
        del options["num_inference_steps"], options["sampler"]
        report["sweep"] = sweep(pairs, models, flags.plot_steps, **options)
    chain = f"One chain: {report['protocol']['model']}. To score each model by itself, use `fod compare`.\n"
    writers = {"json": partial(write_json, report), "plot": partial(plot_sweep, report.get("sweep", ()))}
    return chain * (len(models) > 1) + format_table(report), writers
