"""The page's own words for what the library says."""

import html
import re
from collections.abc import Iterable

from ...engine.chain import Chain
from ...engine.results import Restored
from ...hub.bundled import bundled_models, purpose_and_terms
from ...utils.choices import AUTO
from ..auto import Choice

_IN_PLACE_OF_FLAGS = {
    r"`mask_from` \(--mask-from\)": "“Mask from”",
    r"(; |, or )raise (it with )?`max_pixels` \(--max-megapixels\)": "",
    r"lower the scale": "lower “Enlarge”",
    r"`scale`": "“Enlarge”",
    r"Each `upscale` in a row.*": "Add upscale under “Then, in order”.",
    r" Try float32 without fast inference \(--no-fast\)\.": "",
    r"(?<=: ).*-restored(-\d+)?\.\w+: (cannot be written: )?": "",
    r"`return_uncertainty`": "“Uncertainty”",
    r"; write (PNG.*)": r"; under “Format”, choose \1",
}


def as_text(text: str) -> str:
    """Returns a message as safe HTML, with no flag that the visitor never saw."""
    for pattern, words in _IN_PLACE_OF_FLAGS.items():
        text = re.sub(pattern, words, text)
    return html.escape(text)


def model_list(names: Iterable[str]) -> str:
    """Returns HTML with a line on what each bundled model among `names` is for."""
    lines = {name: "{} Terms: {}.".format(*purpose_and_terms(name)) for name in bundled_models()}
    lines[AUTO] = "Chooses among brighten, dejpeg, microscopy and photo, whose terms then apply."
    return "".join(f"<p><b>{name}</b>: {html.escape(lines[name])}</p>" for name in names if name in lines)


def describe_run(chain: Chain, choice: Choice | None, result: Restored, unconfirmed: int) -> str:
    """Describes what a run did with one photo."""
    said = [f"Found: {', '.join(choice.findings)}."] if choice and choice.findings else []
    if chain.options.strength == 0:
        said.append("Strength is 0, so nothing was restored.")
    elif chain.names:
        said.append(f"Ran {', then '.join(chain.names)}.")
    else:
        said.append("No model was run." if choice and choice.suggestions else "Nothing was found to mend.")
    if (holes := result.holes) is not None:
        covers = f"The mask covered {100 * holes.mean():.2g}% of the photo."
        said.append(covers if holes.any() else "No cracks were filled. Raise “Sensitivity”, or paint a mask.")
    if unconfirmed:
        said.append(f"{unconfirmed} wide mark(s) may belong to the picture, and are filled only if you paint them.")
    if chain.sizing.max_scale > 1:
        said.append("The result has {}×{} pixels.".format(*result.photo.size))
    return " ".join([*said, *(f"It {doubt}." for doubt in (choice.doubts if choice else ()))])
