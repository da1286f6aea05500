"""A Gradio page for restoring photos."""

import json
import os
import tempfile
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import fields
from functools import partial
from pathlib import Path
from typing import Any

from ...hub.bundled import default_first
from ...utils.choices import AUTO
from ...utils.errors import cause_of, is_out_of_memory
from ...utils.extras import require
from ...utils.limits import MAX_PIXELS
from ..auto import load_bundled
from .controls import folded_controls
from .mask import MaskSettings
from .pictures import EDITOR_SIDE, as_address, pink, preview
from .session import PhotoChanged, Session, Settings
from .wording import as_text

_HOUR = 3600
_OFFERS = {"brighten": "Brighten it", "dehaze": "Clear the haze", "repair": "Fill the cracks"}
_STATIC = Path(__file__).parent / "static"


def build_app(pipelines: Mapping[str, Any] | None = None, max_pixels: int = MAX_PIXELS) -> Any:
    """Returns a `gradio.Blocks` that offers `pipelines` by name, or by default every bundled model.

    It sends no analytics.

    If all the bundled models are on offer, it opens on `auto`.
    """
    gr = require("gradio", "app", "The web page")
    os.environ["GRADIO_RUN_HISTORY"] = "False"  # It would keep earlier photos in the browser. `launch` reads this.
    models = dict(pipelines or {name: load_bundled(name) for name in default_first()})
    names = [AUTO, *models] if set(default_first()) <= set(models) and AUTO not in models else list(models)

    def load(name: str) -> Any:
        return models[name] if name in models else load_bundled(name)

    def open_photos(session: Session, paths: list[str], mask_file: str | None) -> list[Any]:
        kept_mask = None if session.uploads else mask_file  # One that came before any photo is meant for this.
        with _messages_on_the_page(gr):
            session.open(paths)
        small = preview(session.uploads[0].photo, EDITOR_SIDE) if session.uploads else None
        names = ", ".join(upload.name for upload in session.uploads)
        shown = [gr.Image(small, visible=True), gr.ImageSlider(None, visible=False), gr.Button(interactive=False)]
        # The box is emptied, so that it takes the next photo as it took this one.
        return [*shown, as_text(names), *offers(session), None, kept_mask, False, as_address(small) if small else ""]

    def offers(session: Session) -> list[Any]:
        return [gr.Button(visible=name in session.suggestions) for name in _OFFERS]

    def show_mask(session: Session, *values: Any) -> str:
        settings, holes = MaskSettings(*values), None
        with _messages_on_the_page(gr, settings.mask_file):
            holes = session.shown_mask(settings)
        growth = settings.mask_grow / max(session.uploads[0].photo.size) if session.uploads else 0
        address = as_address(pink(holes)) if holes is not None and holes.any() else ""
        return json.dumps({"address": address, "growth": growth})

    def forget_mask(session: Session) -> tuple[None, bool]:
        session.found = None
        return None, False

    def restore(session: Session, image_format: str, *values: Any, progress: Any = gr.Progress()) -> Any:  # noqa: B008
        settings = Settings(*values)
        with _messages_on_the_page(gr, settings.mask_file):
            try:
                accounts = session.restore(settings, image_format, load, progress)
            except PhotoChanged:
                return gr.skip()
        uploads, results = session.uploads, session.results
        pair = results and (preview(uploads[0].photo).resize(results[0].size), preview(results[0]))
        if not pair or session.uploads is not uploads:
            return gr.skip()
        shown = [gr.Image(visible=False), gr.ImageSlider(pair, visible=True), gr.Button(interactive=True)]
        return [*shown, "<br>".join(map(as_text, accounts)), *offers(session)]

    def save(session: Session, image_format: str, quality: int) -> str:
        with tempfile.TemporaryDirectory() as folder, _messages_on_the_page(gr):
            # Gradio's cache is cleaned by itself, so the file moves there before the folder goes.
            return file.move_resource_to_block_cache(session.save(Path(folder), image_format, quality))

    with gr.Blocks(title="FoD restoration", analytics_enabled=False, delete_cache=(_HOUR, _HOUR)) as page:
        gr.Markdown("# FoD restoration\nRestored detail can be invented; do not take it for a record of the scene.")
        with gr.Row():
            with gr.Column(scale=2, min_width=280):
                # Plain files, because Gradio's image inputs drop bit depth, EXIF and colour profiles.
                upload = gr.File(label="Photos", file_count="multiple", height=130, elem_id="upload")
                start = gr.Button("Restore", variant="primary", elem_id="restore")
                download = gr.Button("Download at full size", interactive=False)
                account = gr.HTML(elem_id="account")
                suggested = {name: gr.Button(label, visible=False) for name, label in _OFFERS.items()}
                controls = folded_controls(gr, names)
            with gr.Column(scale=3, min_width=280):
                picture = {"format": "png", "interactive": False}
                original = gr.Image(label="Your photo", elem_id="photo", **picture)
                comparison = gr.ImageSlider(
                    label="Before and after", visible=False, max_height=720, elem_id="result", **picture
                )
                gr.HTML((_STATIC / "editor.html").read_text("utf-8"))
                clear = gr.Button("Clear the mask", elem_id="clear-mask")
        session, file = gr.State(Session(max_pixels)), gr.File(visible=False)
        controls["strokes"], small_photo, layer = (gr.Textbox(visible=False) for _ in range(3))
        of_mask, of_run = ([controls[field.name] for field in fields(kind)] for kind in (MaskSettings, Settings))
        outcome, quiet = [original, comparison, download, account, *suggested.values()], {"show_progress": "hidden"}

        def then_show_mask(event: Any) -> None:
            event(show_mask, [session, *of_mask], layer, **quiet).then(None, layer, js="(layer) => fod.showMask(layer)")

        def then_restore(event: Any) -> None:
            run = event(
                restore,
                [session, controls["image_format"], *of_run],
                outcome,
                js="(session, format, strokes, ...others) => [session, format, fod.begin(others), ...others]",
                concurrency_id="restore",
                concurrency_limit=1,  # One run already takes every core.
                show_progress_on=[original, comparison],
            )
            run.success(None, js="() => fod.finish()")
            then_show_mask(run.success)

        page.load(None, js=(_STATIC / "page.js").read_text("utf-8"))
        mask_file, adjusts_tones = controls["mask_file"], controls["adjust_tones"]
        opened = upload.upload(
            open_photos, [session, upload, mask_file], [*outcome, upload, mask_file, adjusts_tones, small_photo]
        )
        opened.then(None, small_photo, js="(address) => fod.showPhoto(address)")
        then_show_mask(opened.then)
        for control in of_mask[1:]:
            then_show_mask(partial(control.change, trigger_mode="always_last"))
        clear.click(None, js="() => fod.clearMask()")
        then_show_mask(clear.click(forget_mask, session, [mask_file, controls["fill_transparent"]], **quiet).then)
        gr.on([control.change for control in of_run[1:]], None, of_run[1:], js="(...values) => fod.notice(values)")
        then_restore(start.click)
        then_restore(
            gr.on([suggested[name].click for name in ("brighten", "dehaze")], lambda: True, None, adjusts_tones).then
        )
        then_restore(suggested["repair"].click(lambda then: [*then, "repair"], controls["then"], controls["then"]).then)
        download.click(save, [session, controls["image_format"], controls["quality"]], file).success(
            None, file, js="(file) => fod.save(file)"
        )
    return page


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
