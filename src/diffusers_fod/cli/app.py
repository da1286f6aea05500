"""`fod app`."""

from argparse import Namespace

from ..hub.bundled import bundled_models
from ..utils.extras import require
from ..utils.options import DEFAULT_MODEL
from ..web.page import build_app
from .loading import load_pipeline


def run(options: Namespace) -> int:
    require("gradio", "app", "`fod app`")
    names = options.model or sorted(bundled_models(), key=lambda name: name != DEFAULT_MODEL)
    pipelines = {name: load_pipeline(name, options) for name in names}
    build_app(pipelines).launch(server_name=options.host, server_port=options.port, share=False, ssr_mode=False)
    return 0
