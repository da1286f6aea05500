"""`fod models`."""

import re
from argparse import Namespace

from ..hub.bundled import bundled_models


def run(options: Namespace) -> int:
    for name, folder in bundled_models().items():
        card = (folder / "README.md").read_text("utf-8")
        first_sentence = re.findall(r"^# .+\n\n(.+?\.)\s", card, re.MULTILINE)[0]
        megabytes = sum(path.stat().st_size for path in folder.rglob("*.safetensors")) / 1e6
        terms = re.findall(r"^Terms: \*\*(.+?)\*\*", card, re.MULTILINE)[0]
        print(f"{name:9} {terms:14} {megabytes:.1f} MB  {first_sentence}")
    return 0
