"""What `fod evaluate` and `fod compare` share: their flags for data and metrics, and the writing of their files."""

from argparse import Namespace
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

from ...data import Degradation, Pair, clean_images, find_pairs, pair_folders, read_manifest
from ...data.pairing import images_in
from ...evaluation import load_fd_dino, load_fid, load_lpips
from ...evaluation.figures import check_plot_path
from ...evaluation.protocol import ShareWork
from ...hub.locations import files_of_models
from ...utils.devices import best_device, check_device
from ...utils.files import check_creatable
from ...utils.paths import real_path
from ..guard import WriteGuard
from .processes import map_together, place_among_processes, wait_for_the_others

Outcome = tuple[str, Mapping[str, Callable[[Path], None]]]  # The table, and for each output's flag what writes it.


def run_scoring(
    flags: Namespace,
    methods: Sequence[str | Path],
    output_flags: Sequence[str],
    score: Callable[[Namespace, list[Pair], ShareWork], Outcome],
) -> int:
    """Checks the outputs, scores in all processes, and writes. `methods` are models' names, and folders of results."""
    pairs, outputs = _pairs(flags), {name: path for name in output_flags if (path := getattr(flags, name))}
    read = [flags.pairs, flags.lpips_weights, flags.fid_weights, *(file for pair in pairs for file in pair[:2])]
    for item in methods:
        read += images_in(item) if isinstance(item, Path) else files_of_models([item])
    read += Path(flags.fd_dino).glob("*") if flags.fd_dino else ()
    if len(set(map(real_path, outputs.values()))) < len(outputs):
        raise ValueError(f"Two of --{', --'.join(outputs)} name one file.")
    for name, path in outputs.items():
        check_creatable(path)
        if name in ("plot", "crops"):
            check_plot_path(path)
    guard = WriteGuard([path for path in read if isinstance(path, Path)], flags.overwrite)
    guard.check(list(outputs.values()))
    rank, processes, device = place_among_processes()
    flags.device = flags.device or (device and str(device))
    # A distance between sets needs all the features in one place.
    is_shared = processes > 1 and not (flags.fid or flags.fid_weights or flags.fd_dino or flags.unpaired)
    if rank == 0 or is_shared:
        table, writers = score(flags, pairs, map_together if is_shared else map)
    if rank == 0:
        print(table)
        for name, path in outputs.items():
            with guard.writing(path.with_suffix("")):
                writers[name](path)
    if processes > 1:
        wait_for_the_others()
    return 0


def sampling_options(flags: Namespace) -> dict[str, Any]:
    """Returns the arguments of `evaluate` that need a model."""
    return {
        name: getattr(flags, name) for name in ("num_inference_steps", "sampler", "noise_scale", "strength", "detail")
    }


def metric_options(flags: Namespace, share_work: ShareWork) -> dict[str, Any]:
    """Returns the arguments of `evaluate` that say how any method is scored."""
    as_given = ("seed", "seeds", "crop_border", "size_mismatch", "data_range", "axes")
    return {
        "degradations": [Degradation.parse(text) for text in flags.degradation],
        "lpips": load_lpips(flags.lpips_weights, _device(flags)) if flags.lpips or flags.lpips_weights else None,
        "share_work": share_work,
        **{name: getattr(flags, name) for name in as_given},
        **set_metrics(flags),
    }


def set_metrics(flags: Namespace) -> dict[str, Any]:
    """Returns the arguments that `evaluate_unpaired` takes too."""
    return {
        "fid": load_fid(flags.fid_weights, device=_device(flags)) if flags.fid or flags.fid_weights else None,
        "fd_dino": load_fd_dino(flags.fd_dino, _device(flags)) if flags.fd_dino else None,
        "progress": True,
        "max_pixels": flags.max_pixels,
    }


def _device(flags: Namespace) -> Any:
    return check_device(flags.device) if flags.device else best_device()


def _pairs(flags: Namespace) -> list[Pair]:
    given = [name for name in ("lq", "gt", "pairs", "degradation") if getattr(flags, name)]
    if flags.unpaired:
        if given != ["lq", "gt"]:
            raise ValueError("--unpaired takes the two sets as --lq and --gt.")
        return clean_images(flags.lq) + clean_images(flags.gt)
    if given == ["lq", "gt"]:
        return pair_folders(flags.lq, flags.gt)
    if given == ["gt", "degradation"]:
        return clean_images(flags.gt)
    if given == ["pairs"]:
        return find_pairs(flags.pairs) if flags.pairs.is_dir() else read_manifest(flags.pairs)
    raise ValueError("Name the images as --lq and --gt, as --gt and --degradation, or as --pairs.")
