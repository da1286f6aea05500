"""A Gradio page for restoring photos."""

import json
import os
import tempfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from ...hub.bundled import default_first
from ...images import read_photo
from ...images.comparison import heat_map
from ...images.inputs import in_own_units
from ...utils.choices import AUTO, SCIENTIFIC_MODEL
from ...utils.extras import require
from ...utils.limits import MAX_PIXELS
from ..auto import load_bundled
from . import panel
from .controls import folded_controls
from .pictures import EDITOR_SIDE, as_address, pink, preview
from .session import Session, reported_to
from .upload import Settings

_HOUR = 3600
_STATIC = Path(__file__).parent / "static"
# Gradio adds the outputs' values to the arguments, and its fifth release misplaces the inputs if those come back.
_WITH_MESSAGE = "(session, _, ...values) => [session, fod.message({}), ...values.slice(0, {})]"


def build_app(pipelines: Mapping[str, Any] | None = None, max_pixels: int = MAX_PIXELS) -> Any:
    """Returns a `gradio.Blocks` that offers `pipelines` by name, or by default every bundled model.

    It sends no analytics. If all the bundled models are on offer, it opens on `auto`.
    """
    gr = require("gradio", "app", "The web page")
    os.environ["GRADIO_RUN_HISTORY"] = "False"  # It would keep earlier photos in the browser. `launch` reads this.
    models = dict(pipelines or {name: load_bundled(name) for name in default_first()})
    names = [AUTO, *models] if set(default_first()) <= set(models) and AUTO not in models else list(models)

    def load(name: str) -> Any:
        return models[name] if name in models else load_bundled(name)

    def received(session: Session, message: str, *values: Any) -> tuple[Settings, str, str]:
        """Takes each photo's edits from page.js. Returns the settings, and the verb and object of any action."""
        given = json.loads(message)
        for item in session.uploads:
            item.edits = given["edits"].get(item.key, [])
        chosen = zip(controls.items(), values, strict=True)
        changed = {name: value for (name, control), value in chosen if value not in (control.value, None)}
        verb, _, name = given["action"].partition(" ")
        return {"model": names[0]} | changed, verb, name

    def read_mask(session: Session, path: str | None, mask_from: str) -> None:
        if item := session.chosen:
            item.trouble = ""
            with reported_to(item, Path(path) if path else None):
                item.mask_file = read_photo(path, max_pixels) if path else item.mask_file
                item.read_mask(mask_from)

    def act(session: Session, *values: Any) -> dict[Any, Any]:
        settings, verb, name = received(session, *values)
        if verb == "choose":
            session.chosen = next((item for item in session.uploads if item.key == name), session.chosen)
        elif verb == "drop":
            if session.chosen and name in session.chosen.accepted:
                session.chosen.accepted.remove(name)
            return {controls["then"]: [other for other in settings.get("then", ()) if other != name]}
        elif verb == "reset":
            return {controls[name]: controls[name].value}
        elif verb == "stop":
            return {controls["search"]: False}
        return gr.skip()

    def restore(session: Session, progress: Any = gr.Progress(), *values: Any) -> Any:  # noqa: B008
        settings, verb, name = received(session, *values)
        uploads = session.uploads
        if verb == "accept" and session.chosen:
            session.chosen.accepted.append(name)
            uploads = [session.chosen]
        session.restore(uploads, settings, progress)
        return gr.skip()

    def save(session: Session, *values: Any) -> str | None:
        with tempfile.TemporaryDirectory() as folder:
            path = session.save(Path(folder), received(session, *values)[0])
            # Gradio's cache is cleaned by itself, so the file moves there before the folder goes.
            return file.move_resource_to_block_cache(path) if path else None

    def show(session: Session, *values: Any) -> dict[Any, Any]:
        """Draws the whole page from the session and the controls, after every change to either."""
        settings, item = received(session, *values)[0], session.chosen
        labels = {name: control.label for name, control in controls.items()}
        shown = {photos: panel.photo_list(session), plan: panel.plan(item, settings, labels, names[0])}
        shown[account] = panel.account(session, settings)
        shown[download] = gr.Button(interactive=any(other.result for other in session.uploads))
        if not item:
            return shown
        photo, result, holes = item.photo, item.result, item.mask(settings, with_strokes=False)
        editor = {"key": item.key, "layers": item.shown_layers(settings), "layer": as_address(pink(holes))}
        editor["growth"] = settings.get("mask_grow", 0) / max(photo.size)
        if session.shown != (latest := (item.key, item.made_from)):  # The pictures are large, so they go only once.
            session.shown, small, errors = latest, preview(photo, photo, EDITOR_SIDE), result and result.uncertainty
            pair = result and (preview(photo, photo).resize(result.photo.size), preview(result.photo, photo))
            heat = None if result is None or errors is None else heat_map(in_own_units(errors, result.photo)).to_pil()
            editor["photo"], shown[original] = as_address(small), gr.Image(small, visible=not pair)
            shown[comparison] = gr.ImageSlider(pair, visible=bool(pair))
            shown[uncertainty] = gr.Image(heat, visible=heat is not None)
        return shown | {for_editor: json.dumps(editor), mask_file: gr.UploadButton(visible=True)}

    with gr.Blocks(title="FoD restoration", analytics_enabled=False, delete_cache=(_HOUR, _HOUR)) as page:
        gr.Markdown("# FoD restoration\nRestored detail can be invented; do not take it for a record of the scene.")
        with gr.Row():
            # The pictures come first, so that on a phone no message can push them about.
            with gr.Column(scale=3, min_width=280):
                # Plain files, because Gradio's image inputs drop bit depth, EXIF and colour profiles.
                upload = gr.File(label="Photos", file_count="multiple", height=130, elem_id="upload")
                photos, picture = gr.HTML(elem_id="photos"), {"format": "png", "interactive": False, "visible": False}
                original = gr.Image(label="Your photo", elem_id="photo", **picture)
                comparison = gr.ImageSlider(label="Before and after", max_height=720, elem_id="result", **picture)
                uncertainty = gr.Image(label="Uncertainty", elem_id="uncertainty", **picture)
                gr.HTML((_STATIC / "editor.html").read_text("utf-8"))
                mask_file = gr.UploadButton("Mask from a file", size="sm", visible=False, elem_id="mask-file")
            with gr.Column(scale=2, min_width=280):
                plan, start = gr.HTML(elem_id="plan"), gr.Button("Restore", variant="primary", elem_id="restore")
                account, download = gr.HTML(elem_id="account"), gr.Button("Download at full size", interactive=False)
                controls = folded_controls(gr, names)
        session, file = gr.State(Session()), gr.File(visible=False)
        message, for_editor = gr.Textbox(visible=False), gr.Textbox(visible=False)
        refresher, actor = gr.Button(elem_id="refresh"), gr.Button(elem_id="act")  # page.js presses these.
        inputs, quiet = [session, message, *controls.values()], {"show_progress": "hidden"}
        plain, acting = (
            {"inputs": inputs, "js": _WITH_MESSAGE.format(takes, len(controls))} for takes in ("false", "true")
        )

        views = [photos, plan, account, download, original, comparison, uncertainty, for_editor, mask_file]
        triggers = [refresher.click, *(control.change for control in controls.values())]
        shows = gr.on(triggers, show, outputs=views, trigger_mode="always_last", **plain, **quiet)
        shows.then(None, for_editor, js="(editor) => fod.show(editor)")
        model, mask_from = controls["model"], controls["mask_from"]
        model.change(lambda name: name == SCIENTIFIC_MODEL, model, controls["return_uncertainty"], **quiet)
        saves = download.click(save, outputs=file, **plain)
        saves.success(None, file, js="(file) => fod.save(file)")
        for event in (
            page.load(None, js=(_STATIC / "page.js").read_text("utf-8")),
            # The box is emptied, so that it takes the next photo as it took this one.
            upload.upload(lambda session, paths: session.open(paths, load, max_pixels), [session, upload], upload),
            mask_file.upload(read_mask, [session, mask_file, mask_from]),
            mask_from.change(lambda session, part: read_mask(session, None, part), [session, mask_from]),
            actor.click(act, outputs=list(controls.values()), trigger_mode="multiple", **acting, **quiet),
            start.click(restore, outputs=account, concurrency_limit=1, **acting),  # One run takes every core.
            saves,
        ):
            event.then(None, js="() => fod.refresh()")
    return page
