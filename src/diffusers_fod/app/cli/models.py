"""`fod models`."""

from argparse import Namespace

from ...hub.bundled import bundled_models, purpose_and_terms


def run(options: Namespace) -> int:
    for name, folder in bundled_models().items():
        purpose, terms = purpose_and_terms(name)
        megabytes = sum(path.stat().st_size for path in folder.rglob("*.safetensors")) / 1e6
        print(f"{name:9} {terms:14} {megabytes:.1f} MB  {purpose}")
    return 0
