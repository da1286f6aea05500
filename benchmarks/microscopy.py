"""Sets `microscopy` beside a Gaussian blur, non-local means, and the saved results of any other method.

python benchmarks/microscopy.py FMD_testset/raw FMD_testset/gt --results noise2void-out

The two classical methods get the setting that is best for each picture, which is chosen by looking at its truth.
"""

import argparse
import statistics
import tempfile
from collections import defaultdict
from functools import partial
from pathlib import Path

import numpy as np
from common import describe_hardware, interleave
from scipy.ndimage import gaussian_filter
from skimage.restoration import denoise_nl_means

from diffusers_fod import FoDRestorationPipeline, Photo, read_photo, write_photo
from diffusers_fod.data import Pair, pair_folders
from diffusers_fod.evaluation import Method, compare, format_comparison
from diffusers_fod.images.photo import Pixels, from_unit, to_unit
from diffusers_fod.utils.devices import best_device, keep_freed_memory


def blur(noisy: Pixels, width: float) -> Pixels:
    return gaussian_filter(noisy, (width, width, 0))


def non_local_means(noisy: Pixels, strength: float, noise: float = 0.05) -> Pixels:
    """scikit-image's fast mode, with patches of 5 and a search distance of 6, which is quicker than its defaults."""
    return np.dstack(
        [denoise_nl_means(plane, 5, 6, strength * noise, sigma=noise) for plane in noisy.transpose(2, 0, 1)]
    )


def write_tuned(pair: Pair, folder: Path) -> None:
    photo, clean = read_photo(pair.degraded), to_unit(read_photo(pair.clean).pixels)
    noisy = to_unit(photo.pixels)
    candidates = {
        "blur": [blur(noisy, width) for width in np.geomspace(0.5, 6, 14)],
        "non-local means": [non_local_means(noisy, strength, (noisy - clean).std()) for strength in (0.6, 1, 1.5)],
    }
    for name, results in candidates.items():
        best = min(results, key=lambda result: np.mean((result - clean) ** 2))
        write_photo(Photo(from_unit(best, photo.pixels.dtype)), folder / name / pair.name)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("noisy", type=Path)
    parser.add_argument("clean", type=Path)
    parser.add_argument("--model", default="microscopy")
    parser.add_argument("--results", type=Path, action="append", default=[], help="another method's; may be repeated")
    options = parser.parse_args()
    keep_freed_memory()  # As the command does.
    pairs, pipe = pair_folders(options.noisy, options.clean), FoDRestorationPipeline.from_pretrained(options.model)
    pipe.to(best_device()).enable_fast_inference()
    pipe.set_progress_bar_config(disable=True)
    with tempfile.TemporaryDirectory() as folder:
        for pair in pairs:
            write_tuned(pair, Path(folder))
        methods = [Method(name, results=Path(folder, name)) for name in ("blur", "non-local means")]
        methods += [Method(options.model, pipe), *(Method(str(path), results=path) for path in options.results)]
        report = compare(pairs, [*methods, Method("unrestored")])
    print(format_comparison(report))
    for method in report["methods"]:  # FMD's names begin with the kind of microscope.
        kinds = defaultdict(list)
        for row in method["images"]:
            kinds[row["name"].partition("_")[0]].append(row["psnr"])
        print(f"{method['name']}:", ", ".join(f"{kind} {statistics.fmean(kinds[kind]):.2f}" for kind in kinds))
    print(f"The 90% intervals hold {report['methods'][2]['mean']['within_90']:.1%} of the true values.")

    noisy = to_unit(read_photo(pairs[0].degraded).pixels)
    work = {"ours": partial(pipe, noisy, output_type="np"), "non-local means": partial(non_local_means, noisy, 1)}
    print(describe_hardware(), {name: round(seconds, 4) for name, seconds in interleave(work, rounds=9).items()})


if __name__ == "__main__":
    main()
