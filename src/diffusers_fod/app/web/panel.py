"""The HTML around Restore: the photos, all that will be done, and what has happened. page.js serves the buttons."""

from collections.abc import Iterator, Mapping

from .session import Session
from .upload import Settings, Upload
from .wording import as_text

_OFFERS = {"brighten": "Brighten it", "dehaze": "Clear the haze", "repair": "Fill the cracks"}


def _button(action: str, text: str, more: str = "") -> str:
    return f'<button data-action="{as_text(action)}" {more}>{as_text(text)}</button>'


def photo_list(session: Session) -> str:
    return "".join(
        _button(f"choose {item.key}", item.name, f'aria-pressed="{str(item is session.chosen).lower()}"')
        for item in session.uploads
    )


def plan(upload: Upload | None, settings: Settings, labels: Mapping[str, str], usual_model: str) -> str:
    """Lists all that Restore will do with a photo. Each item but the usual model has a button that removes it."""
    items = [("" if settings["model"] == usual_model else "reset model", f"Run {settings['model']}")]
    items += [(f"drop {name}", f"Then {name}") for name in settings.get("then", ())]
    items += _own_items(upload, settings) if upload else ()
    for name in (name for name in settings if name not in ("model", "then")):
        value = ("off", "on")[settings[name]] if isinstance(settings[name], bool) else settings[name]
        items.append((f"reset {name}", f"{labels[name]}: {value}"))
    rows = (as_text(text) + (act and _button(act, "×", f'aria-label="Remove {as_text(text)}"')) for act, text in items)
    return f"<b>What will be done</b><ul><li>{'<li>'.join(rows)}</ul>"


def _own_items(upload: Upload, settings: Settings) -> Iterator[tuple[str, str]]:
    for name in upload.model_names(settings)[1 + len(settings.get("then", ())) :]:
        yield f"drop {name}", f"Then {name}, for this photo"
    if upload.cracks_layer(settings):
        yield "stop searching", "Search for cracks, and fill them"
    if upload.mask(settings).any():
        fills = any(model.fills_holes for model in upload.models(settings))
        yield "clear", "Fill what is pink; other models change the whole photo" if fills else "Change only what is pink"


def account(session: Session, settings: Settings) -> str:
    """Says what went wrong with any photo, and what became of the chosen one."""
    troubles = [session.trouble, *(f"{item.name}: {item.trouble}" for item in session.uploads if item.trouble)]
    parts = [f'<p role="alert">{as_text(text)}</p>' for text in troubles if text]
    if (upload := session.chosen) and upload.result:
        parts.append(f"<p>{as_text(upload.status)}</p>")
        if upload.made_from != upload.inputs(settings):
            parts.append("<p><b>This result is out of date. Press Restore.</b></p>")
        offers = (name for name in upload.suggestions if name not in upload.model_names(settings))
        parts += [_button(f"accept {name}", _OFFERS[name]) for name in offers]
    return "".join(parts)
