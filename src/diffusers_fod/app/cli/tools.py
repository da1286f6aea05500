"""The short commands. Each imports what it needs when it runs, so that `fod models` stays instant."""

import logging
import warnings
from argparse import Namespace

from ...hub.bundled import bundled_models, default_first, purpose_and_terms
from ...utils.choices import AUTO
from ...utils.extras import require
from ...utils.files import check_creatable


def models(options: Namespace) -> int:
    for name, folder in bundled_models().items():
        purpose, terms = purpose_and_terms(name)
        megabytes = sum(path.stat().st_size for path in folder.rglob("*.safetensors")) / 1e6
        print(f"{name:10} {terms:14} {megabytes:.1f} MB  {purpose}")
    return 0


def convert(options: Namespace) -> int:
    from ...hub.convert import convert_checkpoint

    names = ("prediction", "diffusion_type", "num_sampling_steps", "image_size")
    overrides = {name: getattr(options, name) for name in names}
    pipeline = convert_checkpoint(options.checkpoint, options.output, options.weights, **overrides)
    print(f"Saved a {type(pipeline).__name__} of {pipeline.unet.num_parameters():,} parameters in {options.output}")
    return 0


def export(options: Namespace) -> int:
    from ...engine.options import Options
    from ...hub.locations import files_of_models
    from ..export.graph import export_onnx
    from ..guard import WriteGuard
    from .loading import given_options, load_model

    if options.output.suffix.lower() != ".onnx" or options.model == AUTO:
        raise ValueError(f"--output must name an .onnx file, and --model one model, which {AUTO} is not.")
    guard = WriteGuard(files_of_models([options.model]), options.overwrite)
    check_creatable(options.output)
    guard.check([options.output])
    logging.getLogger("torch.onnx").setLevel(logging.ERROR)
    with guard.writing(options.output.with_suffix("")) as placed, warnings.catch_warnings(action="ignore"):
        export_onnx(load_model(options.model, options), options.output, Options(**given_options(options)))
    print(f"Wrote {placed.get(options.output, options.output)}")
    return 0


def push(options: Namespace) -> int:
    from ...hub.pushing import push_folder

    commit = push_folder(options.folder, options.repo_id, private=options.private or None, create_pr=options.create_pr)
    print(commit.pr_url or commit.commit_url)
    return 0


def app(options: Namespace) -> int:
    from ..auto import is_auto
    from ..web.page import build_app
    from .loading import load_model

    require("gradio", "app", "`fod app`")
    named = [name for name in options.model or () if not is_auto(name)]
    names = named if named == options.model else list(dict.fromkeys([*default_first(), *named]))
    page = build_app({name: load_model(name, options) for name in names}, options.max_pixels)
    page.launch(server_name=options.host, server_port=options.port, share=False, ssr_mode=False)
    return 0
