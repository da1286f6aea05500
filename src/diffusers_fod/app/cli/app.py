"""`fod app`."""

from argparse import Namespace

from ...hub.bundled import default_first
from ...utils.extras import require
from ..auto import is_auto
from ..web.page import build_app
from .loading import load_model


def run(options: Namespace) -> int:
    require("gradio", "app", "`fod app`")
    named = [name for name in options.model or () if not is_auto(name)]
    names = named if named == options.model else list(dict.fromkeys([*default_first(), *named]))
    page = build_app({name: load_model(name, options) for name in names}, options.max_pixels)
    page.launch(server_name=options.host, server_port=options.port, share=False, ssr_mode=False)
    return 0
