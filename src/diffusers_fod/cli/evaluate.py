"""`fod evaluate`."""

from argparse import Namespace
from typing import Any

from ..data import Degradation, Pair, clean_images, find_pairs, pair_folders, read_manifest
from ..diffusion.timeline import check_step_count
from ..evaluation import evaluate, format_table, load_fd_dino, load_fid, load_lpips, plot_sweep, sweep, write_json
from ..evaluation.report import check_plot_path


def run(options: Namespace) -> int:
    pairs = _pairs(options)
    pipelines = []
    if options.model:
        from .loading import load_pipelines

        pipelines = load_pipelines(options.model, options)
    elif options.plot or options.steps or options.sampler or options.seeds > 1 or options.strength != 1:
        raise ValueError("--plot, --steps, --sampler, --seeds and --strength need --model.")
    for pipeline in pipelines if options.plot else ():
        check_plot_path(options.plot)
        check_step_count(max(options.plot_steps), len(pipeline.scheduler))

    device = pipelines[0].device if pipelines else options.device or "cpu"
    shared: dict[str, Any] = {
        "noise_scale": options.noise_scale,
        "seed": options.seed,
        "seeds": options.seeds,
        "crop_border": options.crop_border,
        "size_mismatch": options.size_mismatch,
        "degradations": [Degradation.parse(text) for text in options.degradation],
        "lpips": load_lpips(options.lpips_weights, device) if options.lpips or options.lpips_weights else None,
        "fid": load_fid(options.fid_weights, device=device) if options.fid or options.fid_weights else None,
        "fd_dino": load_fd_dino(options.fd_dino, device) if options.fd_dino else None,
        "strength": options.strength,
        "progress": True,
    }
    report = evaluate(pairs, pipelines, num_inference_steps=options.steps, sampler=options.sampler, **shared)
    if pipelines:
        report["protocol"]["model"] = ", then ".join(options.model)
        if options.plot:
            report["sweep"] = sweep(pairs, pipelines, options.plot_steps, **shared)
    print(format_table(report))
    if options.json:
        write_json(report, options.json)
    if options.plot:
        plot_sweep(report["sweep"], options.plot)
    return 0


def _pairs(options: Namespace) -> list[Pair]:
    given = [name for name in ("lq", "gt", "pairs", "degradation") if getattr(options, name)]
    if given == ["lq", "gt"]:
        return pair_folders(options.lq, options.gt)
    if given == ["gt", "degradation"]:
        return clean_images(options.gt)
    if given == ["pairs"]:
        return find_pairs(options.pairs) if options.pairs.is_dir() else read_manifest(options.pairs)
    raise ValueError("Name the images as --lq and --gt, as --gt and --degradation, or as --pairs.")
