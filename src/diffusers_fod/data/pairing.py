"""Pairs degraded and clean files by name, in the layouts in which data sets are published."""

import os
import re
import unicodedata
import warnings
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from ..images import find_images
from ..utils.formats import SIDE_ENDINGS
from ..utils.paths import PathLike, refuse_address

FOLDER_NAMES = (
    ("lq", "gt"),
    ("lq", "hq"),
    ("lr", "hr"),
    ("low", "high"),
    ("low", "normal"),
    ("input", "target"),
    ("input", "gt"),
    ("hazy", "clear"),
    ("hazy", "gt"),
    ("blur", "sharp"),
    ("rain", "norain"),
    ("noisy", "gt"),
    ("noisy", "clean"),
    ("degraded", "clean"),
)
_DEGRADED_WORDS = {degraded for degraded, _ in FOLDER_NAMES}
_CLEAN_WORDS = {clean for _, clean in FOLDER_NAMES}
_LAYER_WORDS = {"rainstreak", "rainregion"}  # Rain100 keeps these layers beside its pairs.
_TEST_FOLDER = re.compile(r"(test|val|valid|validation|eval)(ing)?([\W_\d].*|[hl])?")
_LARGE_FOLDER = re.compile(r"(|.*[_\- ])(?:hr|gt|gtmod\d+)")

Tokens = tuple[str | int, ...]


class Pair(NamedTuple):
    """Two image files, or their bytes. `degraded` is None where it is to be made from `clean`."""

    degraded: Path | bytes | None
    clean: Path | bytes
    name: str


class PairingError(ValueError):
    """The data is not a set of pairs. The message lists the files."""


class NoPairsError(PairingError):
    """A folder's images show no sign of being pairs."""


def report(problems: Sequence[str], heading: str) -> None:
    """Raises one error that names the problems, if there are any."""
    if problems:
        raise PairingError(_listing(problems, heading))


def _listing(problems: Sequence[str], heading: str, shown: int = 50) -> str:
    rest = [f"... and {len(problems) - shown} more"] if len(problems) > shown else []
    return "\n  ".join([heading, *problems[:shown], *rest])


def _stem(path: Path) -> str:
    return unicodedata.normalize("NFC", path.stem).casefold()


def _tokens(path: Path) -> Tokens:
    """Splits a name into words and numbers; `rain-001` gives ("rain", 1)."""
    return tuple(int(token) if token.isdecimal() else token for token in re.findall(r"\d+|[^\W\d_]+", _stem(path)))


def _without_roles(path: Path) -> Tokens:
    return tuple(token for token in _tokens(path) if token not in _DEGRADED_WORDS | _CLEAN_WORDS)


def _shortened(path: Path) -> Iterator[Tokens]:
    """Yields the name with ever more suffixes removed: `0099_0.9_0.16` ends as `0099`, and `birdx4` as `bird`."""
    stem = _stem(path)
    for cut in reversed(list(re.finditer(r"[_\- ]|(?<=\d)x\d|x\d+$", stem))):
        if key := _without_roles(Path(f"{stem[: cut.start()]}.x")):
            yield key


class _Index:
    """An index of the clean files, under ever looser forms of their names."""

    _FORMS: tuple[Callable[[Path], Hashable], ...] = (lambda path: path.name, _stem, _without_roles)

    def __init__(self, paths: Iterable[Path]) -> None:
        self._tables: list[dict[Hashable, list[Path]]] = [defaultdict(list) for _ in self._FORMS]
        for path in paths:
            for table, form in zip(self._tables, self._FORMS, strict=True):
                table[form(path)].append(path)

    def candidates(self, path: Path) -> tuple[list[Path], int]:
        """Returns the clean files that the name can mean, and how loosely it had to be read for that."""
        lookups = [(table, form(path)) for table, form in zip(self._tables, self._FORMS, strict=True)]
        lookups += [(self._tables[-1], key) for key in _shortened(path)]
        found = ((table[key], min(rank, len(self._FORMS))) for rank, (table, key) in enumerate(lookups) if key in table)
        return next(found, ([], len(self._FORMS)))


def _match(
    degraded: list[Path], clean: list[Path], degraded_root: Path, clean_root: Path, name_root: Path
) -> tuple[list[Pair], list[str]]:
    def subfolder(path: Path, root: Path) -> str:
        return path.parent.relative_to(root).as_posix().casefold()

    grouped = defaultdict(list)
    for path in clean:
        grouped[subfolder(path, clean_root)].append(path)
    indexes = {folder: _Index(paths) for folder, paths in grouped.items()}
    pairs, problems, used = [], [], set()
    looseness: dict[Path, int] = {}
    for path in degraded:
        # Subfolders with no clean counterpart (one for each noise level, say) draw on the clean folder's top level.
        index = indexes.get(subfolder(path, degraded_root), indexes.get("."))
        found, looseness[path] = (index or _Index([])).candidates(path)
        if looseness[path] > 1 and path.name.endswith(tuple(f".{ending}" for ending in SIDE_ENDINGS.values())):
            continue  # `fod restore` wrote it beside a result.
        used.update(found)
        if len(found) == 1:
            pairs.append(Pair(path, found[0], path.relative_to(name_root).as_posix()))
        elif found:
            problems.append(f"{path}: ambiguous, could be {' or '.join(map(str, found))}")
        else:
            problems.append(f"{path}: no clean image of that name")
    problems += [f"{path}: no degraded image of that name" for path in clean if path not in used]
    return _without_strays(pairs, looseness), problems


def _without_strays(pairs: list[Pair], looseness: Mapping[Any, int]) -> list[Pair]:
    """Leaves out a file whose clean image has a closer partner in the same folder: a mask, or half of a pair."""
    rivals = defaultdict(list)
    for pair in pairs:
        rivals[pair.clean, Path(pair.name).parent].append(pair)
    strays: dict[Pair, Pair] = {}
    for group in rivals.values():
        closest = min(group, key=lambda pair: looseness[pair.degraded])
        strays |= {pair: closest for pair in group if looseness[pair.degraded] > looseness[closest.degraded]}
    if strays:
        lines = [
            f"{pair.degraded!s}: {pair.clean!s} is the partner of {other.degraded!s}" for pair, other in strays.items()
        ]
        heading = "Left out, with no clean image of their own (a list of pairs can include them):"
        warnings.warn(_listing(lines, heading), stacklevel=4)
    return [pair for pair in pairs if pair not in strays]


def images_in(folder: PathLike) -> list[Path]:
    refuse_address(folder)
    if not Path(folder).is_dir():
        raise PairingError(f"{folder} is not a folder.")
    if not (paths := find_images(Path(folder))):
        raise PairingError(f"{folder} holds no images.")
    return paths


def clean_images(folder: PathLike) -> list[Pair]:
    """Returns every image below `folder`, as a pair whose degraded half is still to be made."""
    return [Pair(None, path, path.relative_to(folder).as_posix()) for path in images_in(folder)]


def pair_folders(degraded_dir: PathLike, clean_dir: PathLike) -> list[Pair]:
    """Pairs the images below two folders. Raises `PairingError` naming every unmatched or ambiguous file."""
    degraded, clean = Path(degraded_dir), Path(clean_dir)
    pairs, problems = _match(images_in(degraded), images_in(clean), degraded, clean, degraded)
    report(problems, f"Cannot pair {degraded} with {clean}:")
    return pairs


def match_results(pairs: Sequence[Pair], folder: PathLike) -> list[Pair]:
    """Returns the pairs with a method's results in place of their degraded halves.

    A result is named after the degraded or the clean image, perhaps with a suffix such as `_SwinIR`.
    """
    results = images_in(folder)
    problems: list[str] = []
    for half in (0, 1):
        files: list[Any] = [pair[half] or pair.clean for pair in pairs]
        root = Path(os.path.commonpath([file.absolute().parent for file in files]))
        found, unmatched = _match(
            results, sorted({file.absolute() for file in files}), Path(folder), root, Path(folder)
        )
        result_of = {pair.clean: pair.degraded for pair in found}
        if not unmatched and len(result_of) == len(found) == len(pairs):
            return [pair._replace(degraded=result_of[file.absolute()]) for pair, file in zip(pairs, files, strict=True)]
        problems = problems or unmatched
    raise PairingError(_listing(problems, f"{folder} does not hold one result for each of the {len(pairs)} pairs."))


def find_pairs(folder: PathLike) -> list[Pair]:
    """Pairs the images below one folder: in sibling folders such as LQ and GT at any depth, or by their names."""
    root = Path(folder)
    images = images_in(root)
    remaining = set(images)
    pairs, problems = [], []
    sets = _role_folders(root, remaining)
    for degraded_dir, clean_dir in sets:
        degraded, clean = ([path for path in images if path.is_relative_to(side)] for side in (degraded_dir, clean_dir))
        found, unpaired = _match(degraded, clean, degraded_dir, clean_dir, root)
        pairs += found
        problems += unpaired
        remaining -= {*degraded, *clean}
    if sets:
        # Other siblings of a paired folder (GoPro's blur_gamma) are other versions; half a pair is a mistake.
        for orphan in sorted({root / parent for path in remaining for parent in path.relative_to(root).parents}):
            holds_pairs = any(folder.is_relative_to(orphan) for folder, _ in sets)
            if orphan.name.casefold() in _DEGRADED_WORDS | _CLEAN_WORDS and not holds_pairs:
                problems.append(f"{orphan}: no partner folder beside it")
    else:
        pairs, problems = _match_flat(root, sorted(remaining))
    report(problems, f"Cannot pair the images in {root}:")
    return one_split(pairs, root)


def one_split(pairs: list[Pair], root: PathLike) -> list[Pair]:
    """Refuses pairs of which only some lie in a folder such as `test` or `val`."""
    held_out = {
        part for pair in pairs for part in Path(pair.name).parts[:-1] if _TEST_FOLDER.fullmatch(part.casefold())
    }
    if held_out and any(held_out.isdisjoint(Path(pair.name).parts) for pair in pairs):
        raise PairingError(
            f"{root} holds training pairs and held-out ones ({', '.join(sorted(held_out))}); name one split."
        )
    return pairs


def _role_folders(root: Path, images: Iterable[Path]) -> list[tuple[Path, Path]]:
    children: dict[Path, dict[str, Path]] = defaultdict(dict)
    for folder in {root / parent for path in images for parent in path.relative_to(root).parents} - {root}:
        children[folder.parent][folder.name.casefold()] = folder
    sets = []
    for parent, names in sorted(children.items()):
        found = [(names[low], names[high]) for low, high in FOLDER_NAMES if low in names and high in names]
        found = found or _enlarging_folders(names)
        if len(found) > 1:
            options = " and ".join(f"{low.name}/{high.name}" for low, high in found)
            raise PairingError(f"{parent} is ambiguous: it holds {options}. Name the two folders outright.")
        sets += found
    return sets


def _enlarging_folders(names: Mapping[str, Path]) -> list[tuple[Path, Path]]:
    """Pairs folders as DIV2K and BasicSR name them: `HR` or `DIV2K_train_HR` beside `LR_bicubic` or `LRbicx4`."""
    clean = [(match[1], path) for name, path in names.items() if (match := _LARGE_FOLDER.fullmatch(name))]
    return [(path, large) for start, large in clean for name, path in names.items() if name.startswith(f"{start}lr")]


def _match_flat(root: Path, paths: list[Path]) -> tuple[list[Pair], list[str]]:
    paths = [path for path in paths if _LAYER_WORDS.isdisjoint(_tokens(path))]
    clean = [path for path in paths if not _CLEAN_WORDS.isdisjoint(_tokens(path))]
    degraded = sorted(set(paths) - set(clean))
    if not clean or all(_DEGRADED_WORDS.isdisjoint(_tokens(path)) for path in degraded):
        layouts = ", ".join(f"{low}/{high}" for low, high in FOLDER_NAMES)
        raise NoPairsError(
            f"Found no pairs in {root}. Expected two folders, or file names, marked {layouts}. "
            "For clean images alone, name a degradation (--degradation)."
        )
    pairs, problems = _match(degraded, clean, root, root, root)
    if not pairs:
        raise NoPairsError(f"Found no pairs in {root}: no degraded image's name matches a clean one's.")
    return pairs, problems


def class_of(pair: Pair) -> str:
    folder, found, _ = pair.name.partition("/")
    if not found:
        raise PairingError(f"{pair.name} has no class. With --class_conditional, put each image in its class's folder.")
    return folder


def classes_of(pairs: Iterable[Pair]) -> list[str]:
    return sorted(set(map(class_of, pairs)))
