"""A Gradio page for restoring photos."""

import html
import tempfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import torch
from PIL import Image

from ..hub.bundled import bundled_models
from ..images import Photo, read_photo, write_photo
from ..pipeline import FoDRestorationPipeline
from ..utils.extras import require
from ..utils.options import SAMPLERS

_PREVIEW_SIDE = 1600
_HOUR = 3600


def _preview(photo: Photo) -> Image.Image:
    image = photo.astype(np.uint8).to_pil()
    image.thumbnail((_PREVIEW_SIDE, _PREVIEW_SIDE))
    return image


def _painted_mask(editor: Mapping[str, Any] | None, size: tuple[int, int]) -> Image.Image | None:
    """The brush strokes at the photo's own size, or None if there are none."""
    layers = [np.asarray(layer)[..., 3] > 0 for layer in (editor or {}).get("layers") or []]
    if not any(layer.any() for layer in layers):
        return None
    return Image.fromarray(np.any(layers, axis=0)).resize(size, Image.Resampling.NEAREST)


def build_app(pipelines: Mapping[str, FoDRestorationPipeline] | None = None) -> Any:
    """A `gradio.Blocks` that offers `pipelines` by name, or by default every bundled model. It sends no analytics."""
    gr = require("gradio", "app", "The web page")
    models = pipelines or {name: FoDRestorationPipeline.from_pretrained(name) for name in bundled_models()}

    @contextmanager
    def errors_on_the_page(upload: str) -> Iterator[None]:
        try:
            yield
        except (ValueError, OSError, FloatingPointError) as error:
            message = str(error).replace(upload, Path(upload).name)
            raise gr.Error(html.escape(message), print_exception=False) from error

    def defaults(name: str) -> tuple[str, Any]:
        pipeline = models[name]
        steps = gr.Slider(maximum=len(pipeline.scheduler), value=pipeline.config.default_num_inference_steps)
        return pipeline.scheduler.config.sampler, steps

    def show(upload: str | None) -> Image.Image | None:
        if upload is None:
            return None
        with errors_on_the_page(upload):
            return _preview(read_photo(upload))

    def restore(
        upload: str | None,
        editor: Any,
        name: str,
        sampler: str,
        steps: int,
        seed: int,
        progress: Any = gr.Progress(),  # noqa: B008
    ) -> tuple[Any, Any]:
        if upload is None:
            raise gr.Error("Upload a photo first.", print_exception=False)
        progress((0, steps))
        with errors_on_the_page(upload), tempfile.TemporaryDirectory() as folder:
            photo = read_photo(upload)
            mask = _painted_mask(editor, photo.size)
            if mask is None and models[name].config.mask_fill is not None:
                gr.Warning("This model fills holes. Paint over what it should fill.")
            (result,) = models[name](
                photo,
                mask,
                int(steps),
                sampler,
                torch.Generator().manual_seed(int(seed or 0)),
                output_type="photo",
                callback_on_step_end=lambda pipe, index, *_: progress((index + 1, steps)) and None,
            ).images
            path = Path(folder) / f"{Path(upload).stem}.png"
            write_photo(result, path)
            # Gradio's cache is cleaned by itself, so the file moves there before the folder goes.
            cached = download.move_resource_to_block_cache(path)
        return (_preview(photo), _preview(result)), gr.DownloadButton(value=cached, interactive=True)

    with gr.Blocks(title="FoD restoration", analytics_enabled=False, delete_cache=(_HOUR, _HOUR)) as page:
        gr.Markdown("# FoD restoration\nRestored detail can be invented; do not take it for a record of the scene.")
        with gr.Row():
            with gr.Column(scale=2):
                # A plain file, because Gradio's image inputs drop bit depth, EXIF and colour profiles.
                upload = gr.File(label="Photo", height=130, elem_id="upload")
                model = gr.Dropdown(list(models), value=next(iter(models)), label="Model")
                sampler = gr.Radio([(name.upper(), name) for name in SAMPLERS], label="Sampler")
                with gr.Row():
                    steps = gr.Slider(1, 100, step=1, label="Steps", scale=3)
                    seed = gr.Number(0, precision=0, minimum=0, label="Seed", min_width=80)
                start = gr.Button("Restore", variant="primary")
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
            with gr.Column(scale=3):
                comparison = gr.ImageSlider(label="Before and after", format="png", interactive=False, elem_id="result")
                download = gr.DownloadButton("Download at full size", interactive=False)
        gr.on([page.load, model.change], defaults, model, [sampler, steps])
        upload.change(show, upload, editor)
        # A pipeline holds the state of one run.
        start.click(restore, [upload, editor, model, sampler, steps, seed], [comparison, download], concurrency_limit=1)
    return page
