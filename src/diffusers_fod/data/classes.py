"""The class of a clean image is the first part of its name: its subfolder, or its label in a data set."""

from collections.abc import Iterable

from .pairing import Pair, PairingError


def class_of(pair: Pair) -> str:
    folder, found, _ = pair.name.partition("/")
    if not found:
        raise PairingError(f"{pair.name} has no class. With --class_conditional, put each image in its class's folder.")
    return folder


def classes_of(pairs: Iterable[Pair]) -> list[str]:
    return sorted(set(map(class_of, pairs)))
