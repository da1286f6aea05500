"""The page's own words for what the library says."""

import html
import re
from collections.abc import Iterable
from pathlib import Path

from ...engine.chain import Chain
from ...hub.bundled import bundled_models, purpose_and_terms
from ...images.photo import Photo, Pixels
from ...utils.choices import AUTO
from ..auto import Choice

_IN_PLACE_OF_FLAGS = {
    r"`mask_from` \(--mask-from\)": "“Mask from”",
    r"(; |, or )raise (it with )?`max_pixels` \(--max-megapixels\)": "",
    r"lower the scale": "lower “Enlarge”",
    r"`scale`": "“Enlarge”",
    r"Each `upscale` in a row.*": "Add upscale under “Then, in order”.",
    r" Try float32 without fast inference \(--no-fast\)\.": "",
    r"^.*-restored\.\w+: (cannot be written: )?": "",
    r"; write (PNG.*)": r"; under “Format”, choose \1",
}


def as_text(message: object, paths: Iterable[str | None] = ()) -> str:
    """Returns a message as safe HTML, with no flag or folder that the visitor never saw."""
    text = str(message)
    for path in filter(None, paths):
        text = text.replace(path, Path(path).name)
    for pattern, words in _IN_PLACE_OF_FLAGS.items():
        text = re.sub(pattern, words, text)
    return html.escape(text)


def model_list(names: Iterable[str]) -> str:
    """Returns HTML with a line on what each bundled model among `names` is for."""
    lines = {name: "{} Terms: {}.".format(*purpose_and_terms(name)) for name in bundled_models()}
    lines[AUTO] = "Chooses among brighten, dehaze, dejpeg and photo, whose terms then apply."
    return "".join(f"<p><b>{name}</b>: {html.escape(lines[name])}</p>" for name in names if name in lines)


def describe_run(chain: Chain, choice: Choice | None, holes: Pixels | None, photo: Photo, result: Photo) -> str:
    """Describes what a run did with one photo."""
    sentences = []
    if choice:
        findings = " and ".join(choice.findings)
        sentences.append(f"The photo looks {findings}." if findings else "Nothing was found to mend.")
    if chain.options.strength == 0:
        sentences.append("Strength is 0, so nothing was restored.")
    else:
        sentences += [f"Ran {', then '.join(chain.names)}."] if chain.names else []
        if holes is not None and not holes.any():
            sentences.append("No cracks were found, so nothing was filled. Raise “Sensitivity”, or paint a mask.")
        elif holes is not None:
            effect = (
                "was filled" if any(model.fills_holes for model in chain.models) else "limited the result to that part"
            )
            fraction = f"{holes.mean():.1%}" if holes.mean() >= 0.001 else "under 0.1%"
            sentences.append(f"The mask covers {fraction} of the photo, and {effect}.")
    if result.size != photo.size:
        sentences.append("The result has {}×{} pixels.".format(*result.size))
    return " ".join([*sentences, *(f"It {doubt}." for doubt in (choice.doubts if choice else ()))])
