"""A Gradio page for restoring photos."""

import html
import tempfile
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from PIL import Image

from ..hub.bundled import default_first
from ..images import read_photo, write_photo
from ..images.discovery import own_ending
from ..images.writer import check_writable
from ..pipeline import FoDRestorationPipeline
from ..utils.extras import require
from ..utils.options import MASK_READINGS, MAX_PIXELS, SAMPLERS
from .actions import EDITOR_SIDE, gather_holes, preview, restore_with_progress

_HOUR = 3600
_FORMATS = ("png", "same", "jpg", "webp", "avif", "jxl", "tif")


def build_app(pipelines: Mapping[str, FoDRestorationPipeline] | None = None, max_pixels: int = MAX_PIXELS) -> Any:
    """A `gradio.Blocks` that offers `pipelines` by name, or by default every bundled model. It sends no analytics."""
    gr = require("gradio", "app", "The web page")
    models = pipelines or {name: FoDRestorationPipeline.from_pretrained(name) for name in default_first()}

    @contextmanager
    def messages_on_the_page(*paths: str | None) -> Iterator[None]:
        def as_text(message: object) -> str:
            text = str(message)
            for path in filter(None, paths):
                text = text.replace(str(path), Path(path).name)
            return html.escape(text)

        try:
            with warnings.catch_warnings(record=True) as caught:
                warnings.simplefilter("always", UserWarning)
                yield
        except (ValueError, OSError, ImportError, FloatingPointError) as error:
            raise gr.Error(as_text(error), print_exception=False) from error
        for warning in caught:
            if warning.category is UserWarning:
                gr.Warning(as_text(warning.message), duration=30)

    def defaults(name: str) -> tuple[str, Any]:
        pipeline = models[name]
        default = pipeline.config.default_num_inference_steps
        most = min(len(pipeline.scheduler), max(10, 4 * default))
        return pipeline.scheduler.config.sampler, gr.Slider(maximum=most, value=default)

    def show(path: str | None) -> Image.Image | None:
        if path is None:
            return None
        with messages_on_the_page(path):
            return preview(read_photo(path, max_pixels), EDITOR_SIDE)

    def restore(given: dict[Any, Any], progress: Any = gr.Progress()) -> tuple[Any, Any]:  # noqa: B008
        if given[upload] is None:
            raise gr.Error("Upload a photo first.", print_exception=False)
        source, chain = Path(given[upload]), [models[name] for name in (given[model], *(given[then] or ()))]
        ending = own_ending(source) if given[image_format] == "same" else given[image_format]
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder) / f"{source.stem}.{ending}"
            with messages_on_the_page(str(source), given[mask], str(path)):
                photo, fills = read_photo(source, max_pixels), given[transparent]
                check_writable(photo.made_opaque() if fills and given[strength] == 1 else photo, path)
                holes = gather_holes(photo, given[editor], given[mask], given[reading], fills, int(given[mask_grow]))
                if holes is None and any(pipeline.config.mask_fill is not None for pipeline in chain):
                    warnings.warn("This model fills holes. Paint over what it should fill.", stacklevel=1)
                options = {"seed": int(given[seed] or 0), "strength": given[strength], "fills_transparency": fills}
                options["max_pixels"] = max_pixels
                result = restore_with_progress(
                    chain, photo, holes, int(given[steps]), given[sampler], progress, **options
                )
                write_photo(result, path, int(given[quality]))
            # Gradio's cache is cleaned by itself, so the file moves there before the folder goes.
            cached = download.move_resource_to_block_cache(path)
        return (preview(photo).resize(result.size), preview(result)), gr.DownloadButton(value=cached, interactive=True)

    with gr.Blocks(title="FoD restoration", analytics_enabled=False, delete_cache=(_HOUR, _HOUR)) as page:
        gr.Markdown("# FoD restoration\nRestored detail can be invented; do not take it for a record of the scene.")
        with gr.Row():
            with gr.Column(scale=2, min_width=280):
                # A plain file, because Gradio's image inputs drop bit depth, EXIF and colour profiles.
                upload = gr.File(label="Photo", height=130, elem_id="upload")
                with gr.Row():
                    model = gr.Dropdown(list(models), value=next(iter(models)), label="Model", min_width=120)
                    then = gr.Dropdown(list(models), value=[], multiselect=True, label="Then, in order", min_width=120)
                strength = gr.Slider(0, 1, 1, step=0.05, label="Strength", info="0 is your photo, 1 the full result.")
                steps = gr.Slider(
                    1, 100, step=1, label="Steps", info="1 is the most faithful; more look more realistic."
                )
                start = gr.Button("Restore", variant="primary")
            with gr.Column(scale=3, min_width=280):
                comparison = gr.ImageSlider(
                    label="Before and after", format="png", interactive=False, max_height=720, elem_id="result"
                )
                download = gr.DownloadButton("Download at full size", interactive=False)
        with gr.Row():
            with gr.Column(scale=3, min_width=280):
                editor = gr.ImageEditor(
                    label="Optional mask: paint what is to be restored",
                    sources=(),
                    transforms=(),
                    layers=False,
                    brush=gr.Brush(colors=["#ff00ff"], color_mode="fixed"),
                    interactive=True,
                    format="png",
                    elem_id="mask",
                )
            with gr.Column(scale=2, min_width=280):
                mask_grow = gr.Slider(0, 50, 0, step=1, label="Grow the mask", info="Pixels, to cover a scratch's rim.")
                transparent = gr.Checkbox(label="Fill the photo's transparent parts")
                with gr.Accordion("Mask from a file", open=False):
                    mask = gr.File(label="Mask", height=130, elem_id="mask-file")
                    reading = gr.Dropdown(MASK_READINGS, value="auto", label="Mask from", info="The part to fill.")
                with gr.Accordion("Output and sampling", open=False):
                    image_format = gr.Dropdown(_FORMATS, value="png", label="Format", info="same keeps the photo's.")
                    quality = gr.Slider(1, 100, 95, step=1, label="Quality", info="Of JPEG, WebP, AVIF and JPEG XL.")
                    sampler = gr.Radio([(name.upper(), name) for name in SAMPLERS], label="Sampler")
                    seed = gr.Number(0, precision=0, minimum=0, label="Seed")
        gr.on([page.load, model.change], defaults, model, [sampler, steps])
        upload.change(show, upload, editor)
        controls = {upload, model, then, strength, steps, editor, mask_grow, transparent, mask, reading}
        controls |= {image_format, quality, sampler, seed}
        # A pipeline holds the state of one run.
        start.click(restore, controls, [comparison, download], concurrency_limit=1)
    return page
