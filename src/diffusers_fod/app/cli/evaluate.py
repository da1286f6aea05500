"""`fod evaluate`."""

from argparse import Namespace
from pathlib import Path
from typing import Any

from ...data import Degradation, Pair, clean_images, find_pairs, pair_folders, read_manifest
from ...data.pairing import images_in
from ...diffusion.timeline import check_step_count
from ...evaluation import (
    evaluate,
    evaluate_unpaired,
    format_table,
    load_fd_dino,
    load_fid,
    load_lpips,
    plot_sweep,
    sweep,
    write_json,
)
from ...evaluation.protocol import Report, ShareWork
from ...evaluation.report import check_plot_path
from ...hub.locations import files_of_models
from ...utils.devices import check_device
from ...utils.files import check_creatable
from ...utils.paths import real_path
from ..guard import WriteGuard
from .loading import load_model
from .processes import map_together, place_among_processes, wait_for_the_others


def run(options: Namespace) -> int:
    pairs = _pairs(options)
    read = [options.pairs, options.lpips_weights, options.fid_weights, *(file for pair in pairs for file in pair[:2])]
    read += [*files_of_models(options.model or ()), *(Path(options.fd_dino).glob("*") if options.fd_dino else ())]
    outputs = [path for path in (options.json, options.plot) if path]
    if len(set(map(real_path, outputs))) < len(outputs):
        raise ValueError(f"--json and --plot both name {options.json}.")
    guard = WriteGuard([path for path in read if isinstance(path, Path)], options.overwrite)
    for path in outputs:
        check_creatable(path)
    guard.check(outputs)
    rank, processes, device = place_among_processes()
    options.device = options.device or (device and str(device))
    # A distance between sets needs all the features in one place.
    is_shared = processes > 1 and not (options.fid or options.fid_weights or options.fd_dino or options.unpaired)
    if rank == 0:
        _show(_evaluate(options, pairs, map_together if is_shared else map), options, guard)
    elif is_shared:
        _evaluate(options, pairs, map_together)
    if processes > 1:
        wait_for_the_others()
    return 0


def _show(report: Report, options: Namespace, guard: WriteGuard) -> None:
    print(format_table(report))
    for path, write, content in ((options.json, write_json, report), (options.plot, plot_sweep, report.get("sweep"))):
        if path:
            with guard.writing(path.with_suffix("")):
                write(content, path)


def _evaluate(options: Namespace, pairs: list[Pair], share_work: ShareWork) -> Report:
    if options.unpaired:
        return _evaluate_unpaired(options)
    pipelines = []
    if options.model:
        pipelines = [load_model(name, options) for name in options.model]
    elif options.plot or options.seeds > 1:
        raise ValueError("--plot and --seeds need --model.")
    for pipeline in pipelines if options.plot else ():
        check_plot_path(options.plot)
        check_step_count(max(options.plot_steps), pipeline.scheduler.settings.num_train_timesteps)

    device = pipelines[0].device if pipelines else check_device(options.device or "cpu")
    shared: dict[str, Any] = {
        "noise_scale": options.noise_scale,
        "seed": options.seed,
        "seeds": options.seeds,
        "crop_border": options.crop_border,
        "size_mismatch": options.size_mismatch,
        "degradations": [Degradation.parse(text) for text in options.degradation],
        "lpips": load_lpips(options.lpips_weights, device) if options.lpips or options.lpips_weights else None,
        "strength": options.strength,
        "detail": options.detail,
        "data_range": options.data_range,
        "axes": options.axes,
        "share_work": share_work,
        **_set_options(options, device),
    }
    report = evaluate(
        pairs, pipelines, num_inference_steps=options.num_inference_steps, sampler=options.sampler, **shared
    )
    if options.plot:
        report["sweep"] = sweep(pairs, pipelines, options.plot_steps, **shared)
    return report


def _evaluate_unpaired(options: Namespace) -> Report:
    if options.model or options.plot or options.lpips or options.lpips_weights:
        raise ValueError("--unpaired compares two folders as they are; leave out --model, --plot and --lpips.")
    sets = images_in(options.lq), images_in(options.gt)
    return evaluate_unpaired(*sets, **_set_options(options, check_device(options.device or "cpu")))


def _set_options(options: Namespace, device: Any) -> dict[str, Any]:
    return {
        "fid": load_fid(options.fid_weights, device=device) if options.fid or options.fid_weights else None,
        "fd_dino": load_fd_dino(options.fd_dino, device) if options.fd_dino else None,
        "progress": True,
        "max_pixels": options.max_pixels,
    }


def _pairs(options: Namespace) -> list[Pair]:
    given = [name for name in ("lq", "gt", "pairs", "degradation") if getattr(options, name)]
    if options.unpaired:
        if given != ["lq", "gt"]:
            raise ValueError("--unpaired takes the two sets as --lq and --gt.")
        return clean_images(options.lq) + clean_images(options.gt)
    if given == ["lq", "gt"]:
        return pair_folders(options.lq, options.gt)
    if given == ["gt", "degradation"]:
        return clean_images(options.gt)
    if given == ["pairs"]:
        return find_pairs(options.pairs) if options.pairs.is_dir() else read_manifest(options.pairs)
    raise ValueError("Name the images as --lq and --gt, as --gt and --degradation, or as --pairs.")
