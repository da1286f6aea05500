"""The command line's arguments."""

import argparse
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

from ... import __version__
from ...hub.bundled import bundled_models
from ...utils.choices import (
    AUTO,
    DEFAULT_MODEL,
    DEINTERLACINGS,
    ENLARGING_MODEL,
    GUIDANCE_SCALE,
    MASK_READINGS,
    SAMPLERS,
    SIZE_MISMATCHES,
)
from ...utils.formats import FORMAT_OF_ENDING
from ...utils.limits import MAX_PIXELS, MAX_STOPS

_MODEL_HELP = f"a bundled model ({', '.join(bundled_models())}), a pipeline folder, a Hub id, or weights as .pth"
_AXES_HELP = "of a TIFF or .npy that does not say: YXC, CYX, ZYX, TCYX and so on"
_OVERWRITE_HELP = "replace files that exist (never an input)"
_TRUST_HELP = "run the code that came with a custom network"
_CHAIN_HELP = f"{_MODEL_HELP}; repeat it to apply several in order"


def _at_least(lowest: float, number: Callable[[str], Any] = int) -> Callable[[str], Any]:
    def parse(text: str) -> Any:
        if not lowest <= (value := number(text)) < 2**63:
            raise argparse.ArgumentTypeError(f"must be {lowest} or more, got {text}")
        return value

    parse.__name__ = number.__name__
    return parse


def _within(lowest: float, highest: float, number: Callable[[str], Any] = int) -> Callable[[str], Any]:
    def parse(text: str) -> Any:
        if not lowest <= (value := number(text)) <= highest:
            raise argparse.ArgumentTypeError(f"must be from {lowest} to {highest}, got {text}")
        return value

    parse.__name__ = number.__name__
    return parse


def _seconds(text: str) -> float:
    if not re.fullmatch(r"(\d+:){0,2}(\d+\.?\d*|\.\d+)", text):
        raise argparse.ArgumentTypeError(f"must be seconds, or [hours:]minutes:seconds; got {text}")
    return sum(float(part) * 60**place for place, part in enumerate(reversed(text.split(":"))))


def _megapixels(text: str) -> int:
    return int(_at_least(0, float)(text) * 1e6)


def _path(text: str) -> Path:
    return Path(text).expanduser()


def build_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser("fod", description="Restore images with forward-only diffusion.")
    parser.add_argument("--version", action="version", version=f"diffusers-fod {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for name, summary, add_arguments in (
        ("restore", "restore photos and videos, or folders of them", _restore),
        ("sample", "generate images with an unconditional model", _sample),
        ("models", "list the bundled models, with the terms of their training data", lambda parser: None),
        ("evaluate", "score a model, or finished images, against ground truth", _evaluate),
        ("compare", "score several methods on the same pairs, in one table", _compare),
        ("export", "write a whole model as one ONNX file", _export),
        ("convert", "turn one of the authors' checkpoints into a pipeline folder", _convert),
        ("push", "upload a pipeline folder to the Hub", _push),
        ("app", "restore photos in a web page", _app),
    ):
        add_arguments(commands.add_parser(name, help=summary, description=summary, allow_abbrev=False))
    return parser


def _loading(add: Callable[..., Any]) -> None:
    add("--device", help="such as cpu, cuda:1 or mps (default: the best at hand)")
    add("--trust-remote-code", action="store_true", help=_TRUST_HELP)


def _running(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("running the network").add_argument
    _loading(add)
    add("--no-fast", dest="fast", action="store_false", help="plain float32, with no fast inference")
    add("--tile-size", type=_at_least(0), metavar="N", help="always tile at this size; 0 never (default: the model's)")
    limit: dict[str, Any] = {"dest": "max_pixels", "type": _megapixels, "default": MAX_PIXELS}
    add("--max-megapixels", metavar="X", help=f"of any image (default: {MAX_PIXELS / 1e6:g})", **limit)


def _steps(add: Callable[..., Any]) -> None:
    add(
        "--steps",
        dest="num_inference_steps",
        type=_at_least(1),
        metavar="N",
        help="evaluations of the network; 1 is the most faithful",
    )
    add(
        "--detail", type=_within(0, 1, float), metavar="X", help="0 is the first step's faithful estimate, 1 the last's"
    )
    add("--sampler", choices=SAMPLERS)
    add("--noise-scale", type=_at_least(0, float), metavar="X", help="multiplies the noise; 0 is deterministic")


def _sampling(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("sampling (defaults are the model's)").add_argument
    _steps(add)
    add("--strength", type=_within(0, 1, float), default=1.0, metavar="X", help="0 is the input, 1 the full result")
    add("--seed", type=_at_least(0), default=0, metavar="N", help="the seed of every image's noise (default: 0)")
    _running(parser)


def _restore(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("inputs", nargs="+", metavar="INPUT", help="image and video files, folders, and patterns such as *.jpg")
    add(
        "--model",
        action="append",
        metavar="NAME",
        help=f"{AUTO} to choose for each photo, or {_CHAIN_HELP}; NAME:0.5 is half strength (default: {DEFAULT_MODEL})",
    )
    add("-o", "--output", required=True, metavar="FOLDER", help="gets <stem>.png for each image; or one input's file")
    add("--format", choices=("same", *FORMAT_OF_ENDING), type=str.lower, metavar="F", help="%(choices)s (default: png)")
    add("--quality", type=_within(1, 100), metavar="N", help="of lossy formats and of video, from 1 to 100")
    add(
        "--exposure", type=_within(-MAX_STOPS, MAX_STOPS, float), default=0.0, metavar="STOPS", help="lighter or darker"
    )
    add(
        "--adjust-tones", action="store_true", help=f"let {AUTO} run brighten and dehaze wherever it would suggest them"
    )
    add("--json", type=_path, metavar="FILE", help="write down what was done with each input")
    add("--axes", type=str.upper, help=_AXES_HELP)
    add("--skip-existing", action="store_true", help="keep the files that exist, and restore the other inputs")
    add("--overwrite", action="store_true", help=_OVERWRITE_HELP)
    add("--compare", action="store_true", help="also write <stem>.compare.png, before beside after")
    add(
        "--uncertainty",
        dest="return_uncertainty",
        action="store_true",
        help="also write <stem>.uncertainty.tif and .png, for a model with a learned variance",
    )
    add("--trajectory", choices=("strip", "gif"), help="also write each step's state and estimate")
    add = (
        parser.add_argument_group("enlarging", f"adds {ENLARGING_MODEL}, unless a --model enlarges")
        .add_mutually_exclusive_group()
        .add_argument
    )
    add("--scale", type=_at_least(0, float), metavar="X", help="the factor: above 1, and up to the model's own")
    add("--width", type=_at_least(1), metavar="N", help="the result's width in pixels")
    add("--height", type=_at_least(1), metavar="N", help="the result's height in pixels")
    add = parser.add_argument_group("video").add_argument
    add("--start", type=_seconds, default=0.0, metavar="TIME", help="restore a sample from here: 90, or 1:30")
    add("--duration", type=_seconds, metavar="TIME", help="the sample's length")
    add(
        "--deinterlace",
        choices=DEINTERLACINGS,
        default="auto",
        help="top or bottom is the first field (default: as marked)",
    )
    add("--ignore-damage", action="store_true", help="go on past damaged frames, as players do")
    add = parser.add_argument_group("masks").add_argument
    add("--mask", type=_path, metavar="FILE|FOLDER", help="what it marks is filled; in a folder, masks go by name")
    add("--mask-from", choices=MASK_READINGS, default="auto", help="the part of a mask to fill (default: auto)")
    add("--invert-mask", action="store_true", help="fill everything else: black, as in RePaint's masks")
    add("--mask-grow", type=_at_least(0), default=0, metavar="PIXELS", help="also fill this far around the mask")
    add("--fill-transparent", action="store_true", help="fill each photo's own transparency, and make it opaque")
    add("--sensitivity", type=_within(0, 1, float), metavar="X", help="how much repair finds, 0 to 1 (default: 0.5)")
    add("--save-mask", action="store_true", help="also write <stem>.mask.png, white where it filled")
    _sampling(parser)


def _sample(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--model", required=True, metavar="NAME", help="a pipeline folder or a Hub id")
    add("-o", "--output", required=True, type=_path, metavar="FOLDER", help="gets <seed>.png for each image")
    add("--count", type=_within(1, 10**6), default=1, metavar="N", help="default: 1")
    add("--grid", action="store_true", help="write one grid.png in place of a file each")
    add("--overwrite", action="store_true", help=_OVERWRITE_HELP)
    add("--batch-size", type=_within(1, 4096), default=32, metavar="N", help="default: 32")
    add("--steps", dest="num_inference_steps", type=_at_least(1), metavar="N", help="default: the model's")
    add("--sampler", choices=SAMPLERS, help="default: the model's")
    add("--noise-scale", type=_at_least(0, float), metavar="X", help="multiplies the noise of the steps")
    add("--label", dest="class_labels", metavar="CLASS", help="a class's name or number, for a model that has classes")
    add("--guide", metavar="NAME", help="a weaker model of the same pictures, whose faults the samples move away from")
    add("--guidance-scale", type=_at_least(0, float), metavar="X", help=f"1 is unguided (default: {GUIDANCE_SCALE})")
    add("--seed", type=_at_least(0), default=0, metavar="N", help="the first image's; the others count on (default: 0)")
    _loading(add)


def _evaluate(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--model", action="append", metavar="NAME", help=f"{_CHAIN_HELP}; with none, --lq is scored as it is")
    add("--unpaired", action="store_true", help="--lq and --gt are two sets, for --fid or --fd-dino alone")
    add("--plot", type=_path, metavar="FILE", help="plot quality against steps for each sampler")
    _scoring(parser)


def _compare(parser: argparse.ArgumentParser) -> None:
    add, methods = parser.add_argument, dict[str, Any](dest="methods", action="append", default=[])
    add("--model", metavar="NAME", help=f"{_MODEL_HELP}; repeat it for each method", **methods)
    add("--results", type=_path, metavar="FOLDER", help="another method's finished images; may be repeated", **methods)
    add("--csv", type=_path, metavar="FILE", help="write the table for a spreadsheet")
    add("--latex", type=_path, metavar="FILE", help="write the table for a paper")
    add("--plot", type=_path, metavar="FILE", help="plot LPIPS against PSNR, over each model's step counts")
    add("--crops", type=_path, metavar="FILE", help="draw the details in which the methods differ most")
    _scoring(parser)


def _export(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--model", default=DEFAULT_MODEL, metavar="NAME", help=f"{_MODEL_HELP} (default: {DEFAULT_MODEL})")
    add("-o", "--output", required=True, type=_path, metavar="FILE.onnx")
    add("--overwrite", action="store_true", help=_OVERWRITE_HELP)
    add("--trust-remote-code", action="store_true", help=_TRUST_HELP)
    _steps(parser.add_argument_group("sampling (defaults are the model's)").add_argument)
    parser.set_defaults(device="cpu", fast=False, tile_size=None)


def _scoring(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--lq", type=_path, metavar="FOLDER", help="degraded images")
    add("--gt", type=_path, metavar="FOLDER", help="clean images")
    add("--pairs", type=_path, metavar="PATH", help="in place of --lq and --gt: one paired folder, or a list of pairs")
    add("--degradation", nargs="+", default=[], metavar="NAME[:LOW[:HIGH]]", help="in place of --lq: degrade --gt")
    add(
        "--data-range",
        "--data_range",
        nargs=2,
        type=float,
        metavar=("LOW", "HIGH"),
        help="of measured data (default: the model's)",
    )
    add("--axes", type=str.upper, help=_AXES_HELP)
    add("--size-mismatch", choices=SIZE_MISMATCHES, default="error", help="for pairs of unequal size")
    add("--crop-border", type=_at_least(0), default=0, metavar="N", help="pixels left out at each edge (default: 0)")
    add("--seeds", type=_at_least(1), default=1, metavar="N", help="repeat with N seeds and report the spread")
    add("--lpips", action="store_true", help="add LPIPS")
    add("--lpips-weights", type=_path, metavar="FILE", help="add LPIPS, with these AlexNet weights")
    add("--fid", action="store_true", help="add FID")
    add("--fid-weights", type=_path, metavar="FILE", help="add FID, with these Inception weights")
    add(
        "--fd-dino",
        nargs="?",
        const="facebook/dinov2-small",
        metavar="MODEL",
        help="add the Fréchet distance of DINOv2 features on patches",
    )
    add("--json", type=_path, metavar="FILE", help="write the report")
    add("--overwrite", action="store_true", help=_OVERWRITE_HELP)
    add(
        "--plot-steps",
        nargs="+",
        type=_at_least(1),
        default=[1, 2, 5, 10, 20],
        metavar="N",
        help="default: 1 2 5 10 20",
    )
    _sampling(parser)


def _convert(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("checkpoint", type=_path, metavar="CHECKPOINT")
    add("-o", "--output", required=True, type=_path, metavar="FOLDER")
    add("--weights", choices=("ema", "model"), default="ema", help="default: ema")
    add = parser.add_argument_group("for a checkpoint that has no `args`").add_argument
    add("--prediction", choices=("sflow", "flow", "final"))
    add("--diffusion-type", choices=("sde", "ode"))
    add("--num-sampling-steps", type=_at_least(1), metavar="T")
    add("--image-size", type=_at_least(1), metavar="N", help="the side of an unconditional model's samples")


def _push(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("folder", metavar="FOLDER")
    parser.add_argument("repo_id", metavar="USER/MODEL")
    parser.add_argument("--private", action="store_true", help="make a new repository private, and refuse a public one")
    parser.add_argument("--create-pr", action="store_true", help="open a pull request, which needs no write access")


def _app(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--model", action="append", metavar="NAME", help=f"{_MODEL_HELP}; may be repeated (default: all bundled)")
    add("--host", default="127.0.0.1", help="default: 127.0.0.1, this machine only")
    add("--port", type=_at_least(1), help="default: the first free one from 7860")
    _running(parser)
