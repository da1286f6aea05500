"""Writes a pipeline's README."""

import html
import json
import re
from collections.abc import Mapping
from typing import Any

from huggingface_hub import ModelCardData

from ..utils.paths import escaped

_TAGS = ["diffusers", "diffusers-fod", "fod", "forward-only-diffusion"]
_TRUST = ", trust_remote_code=True"
_RESTORATION_USAGE = """from diffusers_fod import FoDRestorationPipeline

pipe = FoDRestorationPipeline.from_pretrained({name})
pipe("photo.png").images[0].save("restored.png")"""
_GENERATION_USAGE = """from diffusers_fod import FoDGenerationPipeline

pipe = FoDGenerationPipeline.from_pretrained({name})
pipe().images[0].save("sample.png")"""


def _as_text(value: object) -> str:
    """Keeps a user's text from being read as Markdown or HTML."""
    one_line = " ".join(escaped(str(value)).split())
    return re.sub(r"([\\`*_\[\]|!~$])", r"\\\1", html.escape(one_line, quote=False))


def _table(heading: str, rows: Mapping[str, Any]) -> str:
    lines = (f"| {_as_text(name)} | {_as_text(value)} |" for name, value in rows.items())
    return "\n".join([f"| {heading} | Value |", "| --- | --- |", *lines])


def model_card(
    name: str,
    recipe: Mapping[str, Any],
    metrics: Mapping[str, float] | None = None,
    protocol: str = "",
    unconditional: bool = False,
    has_own_code: bool = False,
    more_sections: str = "",
) -> str:
    """Returns the card's Markdown.

    `name` is what `from_pretrained` takes, and `protocol` says how `metrics` were measured.
    """
    data = ModelCardData(
        library_name="diffusers",
        pipeline_tag="unconditional-image-generation" if unconditional else "image-to-image",
        tags=_TAGS if unconditional else [*_TAGS, "image-restoration"],
    )
    usage = (_GENERATION_USAGE if unconditional else _RESTORATION_USAGE).format(
        name=json.dumps(escaped(name), ensure_ascii=False) + (_TRUST if has_own_code else "")
    )
    measured = "No metrics were measured for these weights."
    if metrics:
        measured = (
            f"{_as_text(protocol)}\n\n{_table('Metric', {key: f'{value:.4f}' for key, value in metrics.items()})}"
        )
    return f"""---
{data.to_yaml()}
---

# {_as_text(name)}

A forward-only diffusion (FoD) model for the `diffusers-fod` package. The method is from Luo, Gustafsson, Sjölund and
Schön, "Efficient Image Restoration with State-Dependent Forward Diffusion", TMLR 2026.

## Usage

diffusers alone cannot load it. Install `diffusers-fod` first, with `pip install .` in a clone of its repository.

```python
{usage}
```

## Metrics

{measured}

{more_sections}## Recipe

{_table("Setting", recipe)}

## Limits

Restored detail can be invented: the output is a plausible image, not a record of the scene. Do not use it as evidence
or for diagnosis. The model knows only the kind of images and damage that it was trained on.
"""


def renamed_card(card: str, name: str, subfolder: str | None = None) -> str:
    """Points the title and the usage example of one of our cards at `name`. Any other card is returned as it is."""
    usage = re.search(
        r'^pipe = \w+Pipeline\.from_pretrained\((".*?")(, subfolder=".*")?(, trust_\w+=True)?\)$', card, re.MULTILINE
    )
    if usage is None or "diffusers_fod" not in card:
        return card
    old_title = f"\n# {_as_text(usage[1][1:-1])}\n"
    arguments = json.dumps(name, ensure_ascii=False) + (f", subfolder={json.dumps(subfolder)}" if subfolder else "")
    card = f"{card[: usage.start(1)]}{arguments}{usage[3] or ''}){card[usage.end() :]}"
    return card.replace(old_title, f"\n# {_as_text(name)}\n", 1)
