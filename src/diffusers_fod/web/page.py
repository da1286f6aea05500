"""A Gradio page for restoring photos."""

import os
import tempfile
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import fields
from pathlib import Path
from typing import Any

from ..auto import load_bundled
from ..hub.bundled import default_first
from ..utils.choices import AUTO, MASK_READINGS, SAMPLERS, USUAL_SENSITIVITY
from ..utils.errors import cause_of, is_out_of_memory
from ..utils.extras import require
from ..utils.limits import MAX_PIXELS
from .pictures import EDITOR_SIDE, as_address, pink, preview
from .visit import PhotoChanged, Settings, Visit
from .wording import as_text, model_list

_HOUR = 3600
_FORMATS = ("png", "same", "jpg", "webp", "avif", "jxl", "tif")
_STATIC = Path(__file__).parent / "static"


def build_app(pipelines: Mapping[str, Any] | None = None, max_pixels: int = MAX_PIXELS) -> Any:
    """A `gradio.Blocks` that offers `pipelines` by name, or by default every bundled model. It sends no analytics.

    If all the bundled models are on offer, it opens on `auto`.
    """
    gr = require("gradio", "app", "The web page")
    os.environ["GRADIO_RUN_HISTORY"] = "False"  # It would keep earlier photos in the browser. `launch` reads this.
    models = dict(pipelines or {name: load_bundled(name) for name in default_first()})
    names = [AUTO, *models] if set(default_first()) <= set(models) and AUTO not in models else list(models)

    def load(name: str) -> Any:
        return models[name] if name in models else load_bundled(name)

    def show(visit: Visit, path: str | None) -> tuple[Any, ...]:
        with _messages_on_the_page(gr, path):
            visit.open(path, max_pixels)
        small = visit.photo and preview(visit.photo, EDITOR_SIDE)
        return small, as_address(small) if small else ""

    def forget_result(visit: Visit) -> tuple[Any, ...]:
        visit.result = None
        return gr.Image(visible=True), gr.ImageSlider(None, visible=False), gr.Button(interactive=False), ""

    def restore(visit: Visit, *values: Any, progress: Any = gr.Progress()) -> Any:  # noqa: B008
        settings = Settings(*values)
        with _messages_on_the_page(gr, settings.mask_file):
            try:
                account = visit.restore(settings, load, progress)
            except PhotoChanged:
                return gr.skip()
        photo, result, found = visit.photo, visit.result, visit.found
        if photo is None or result is None:
            return gr.skip()
        pair = gr.ImageSlider((preview(photo).resize(result.size), preview(result)), visible=True)
        if visit.photo is not photo:
            return gr.skip()
        shown = "" if found is None else as_address(pink(found))
        return gr.Image(visible=False), pair, gr.Button(interactive=True), as_text(account), shown

    def save(visit: Visit, image_format: str, quality: int) -> str:
        with tempfile.TemporaryDirectory() as folder, _messages_on_the_page(gr):
            # Gradio's cache is cleaned by itself, so the file moves there before the folder goes.
            return file.move_resource_to_block_cache(visit.save(Path(folder), image_format, quality))

    with gr.Blocks(title="FoD restoration", analytics_enabled=False, delete_cache=(_HOUR, _HOUR)) as page:
        gr.Markdown("# FoD restoration\nRestored detail can be invented; do not take it for a record of the scene.")
        with gr.Row():
            with gr.Column(scale=2, min_width=280):
                # A plain file, because Gradio's image inputs drop bit depth, EXIF and colour profiles.
                upload = gr.File(label="Photo", height=130, elem_id="upload")
                start = gr.Button("Restore", variant="primary")
                download = gr.Button("Download at full size", interactive=False)
                account = gr.HTML(elem_id="account")
                controls = _folded_controls(gr, names)
            with gr.Column(scale=3, min_width=280):
                original = gr.Image(label="Your photo", format="png", interactive=False, elem_id="photo")
                comparison = gr.ImageSlider(
                    label="Before and after",
                    format="png",
                    interactive=False,
                    visible=False,
                    max_height=720,
                    elem_id="result",
                )
                gr.HTML((_STATIC / "editor.html").read_text("utf-8"))
        visit, file = gr.State(Visit()), gr.File(visible=False)
        controls["strokes"], for_the_editor, found = (gr.Textbox(visible=False) for _ in range(3))
        outcome, quiet = [original, comparison, download, account], {"show_progress": "hidden"}

        page.load(None, js=(_STATIC / "page.js").read_text("utf-8"))
        upload.change(None, js="() => fod.showPhoto('')")
        cleared = upload.change(forget_result, visit, outcome, **quiet)
        cleared = cleared.then(lambda: (None, None, ""), None, [controls["mask_file"], original, found], **quiet)
        cleared.then(show, [visit, upload], [original, for_the_editor]).success(
            None, for_the_editor, js="(address) => fod.showPhoto(address)"
        )
        start.click(forget_result, visit, outcome, **quiet).then(
            restore,
            [visit, *(controls[field.name] for field in fields(Settings))],
            [*outcome, found],
            js="(visit, strokes, ...others) => [visit, fod.strokes(), ...others]",
            concurrency_limit=1,  # A pipeline holds the state of one run.
            show_progress_on=original,
        ).success(None, found, js="(address) => fod.showFound(address)")
        download.click(save, [visit, controls["image_format"], controls["quality"]], file).success(
            None, file, js="(file) => fod.save(file)"
        )
    return page


def _folded_controls(gr: Any, names: list[str]) -> dict[str, Any]:
    """By the names that `Settings` gives them."""
    made = {}
    with gr.Accordion("Model, size and light", open=False):
        made["model"] = gr.Dropdown(names, value=names[0], label="Model")
        made["then"] = gr.Dropdown(names, value=[], multiselect=True, label="Then, in order")
        made["scale"] = gr.Slider(
            1, 4, 1, step=0.25, label="Enlarge", info="1 keeps the size, unless the model enlarges."
        )
        made["exposure"] = gr.Slider(-3, 3, 0, step=0.25, label="Exposure", info="Stops lighter or darker.")
        made["strength"] = gr.Slider(0, 1, 1, step=0.05, label="Strength", info="0 is your photo, 1 the full result.")
        gr.HTML(model_list(names), elem_id="models")
    with gr.Accordion("Masks and cracks", open=False):
        made["sensitivity"] = gr.Slider(
            0, 1, USUAL_SENSITIVITY, step=0.05, label="Sensitivity", info="How much repair finds."
        )
        made["mask_grow"] = gr.Slider(0, 50, 0, step=1, label="Grow the mask", info="Pixels, to cover a scratch's rim.")
        made["fills_transparency"] = gr.Checkbox(label="Fill the photo's transparent parts")
        made["mask_file"] = gr.File(label="Mask from a file", height=130, elem_id="mask-file")
        made["mask_from"] = gr.Dropdown(MASK_READINGS, value="auto", label="Mask from", info="The file's part to fill.")
    with gr.Accordion("Output and sampling", open=False):
        made["image_format"] = gr.Dropdown(_FORMATS, value="png", label="Format", info="same keeps the photo's.")
        made["quality"] = gr.Slider(1, 100, 95, step=1, label="Quality", info="Of JPEG, WebP, AVIF and JPEG XL.")
        made["steps"] = gr.Slider(
            0, 20, 0, step=1, label="Steps", info="0 is the model's default, 1 the most faithful."
        )
        samplers = [("Default", ""), *((name.upper(), name) for name in SAMPLERS)]
        made["sampler"] = gr.Radio(samplers, value="", label="Sampler")
        made["seed"] = gr.Number(0, precision=0, label="Seed")
    return made


@contextmanager
def _messages_on_the_page(gr: Any, *paths: str | None) -> Iterator[None]:
    try:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", UserWarning)
            yield
    except (ValueError, OSError, ImportError, FloatingPointError) as error:
        gone = [Path(path).name for path in paths if path and not os.path.exists(path)]
        message = f"{gone[0]} has been cleared from the server. Upload it again." if gone else error
        raise gr.Error(as_text(message, paths), print_exception=False) from error
    except Exception as error:  # Gradio would show a bare "Error".
        advice = (
            " Try a smaller photo, or start `fod app` with a smaller --tile-size." if is_out_of_memory(error) else ""
        )
        raise gr.Error(as_text(f"That failed: {cause_of(error).rstrip('.')}.{advice}", paths)) from error
    for warning in caught:
        if warning.category is UserWarning:
            gr.Warning(as_text(warning.message, paths), duration=30)
