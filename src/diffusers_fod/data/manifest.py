"""Reads a CSV or JSON Lines list of pairs."""

import csv
import io
import json
import re
import unicodedata
from collections.abc import Iterable, Iterator
from pathlib import Path

from ..images.files.discovery import SUFFIXES
from ..utils.files import read_text
from ..utils.paths import PathLike
from .pairing import FOLDER_NAMES, Pair, PairingError, report

Row = tuple[int, str, str]
Columns = tuple[str, str] | None
_KNOWN_COLUMNS = (*FOLDER_NAMES, ("source", "target"), ("input", "ground truth"), ("conditioning", ""))


def read_manifest(path: PathLike, columns: Columns = None, encoding: str | None = None) -> list[Pair]:
    """Reads pairs whose paths are absolute or relative to the list.

    Args:
        columns: the degraded and the clean column. By default a known pair of names such as `lq` and `gt`; a CSV
            file with two columns and no header has the degraded image first.
        encoding: a legacy code page such as "cp1252". UTF-8, UTF-16 and UTF-32 are recognised.
    """
    file = Path(path)
    try:
        text = read_text(file, encoding)
    except UnicodeError as error:
        raise PairingError(f"{error} Or name its code page, such as --manifest_encoding cp1252.") from error
    is_json = text.lstrip().startswith(("{", "["))
    pairs, problems = [], []
    for line, degraded, clean in _json_rows(file, text, columns) if is_json else _csv_rows(file, text, columns):
        paths = [_locate(file.parent, cell) for cell in (degraded, clean)]
        for cell, found in zip((degraded, clean), paths, strict=True):
            if not found.is_file():
                problems.append(f"line {line}: " + (f"no such file: {cell}" if cell else "a path is missing"))
        pairs.append(Pair(paths[0], paths[1], degraded.replace("\\", "/")))
    report(problems if pairs else ["it lists no pairs"], f"Cannot use {file}:")
    return pairs


def _locate(folder: Path, cell: str) -> Path:
    portable = cell.replace("\\", "/")
    spellings = (cell, portable, unicodedata.normalize("NFC", portable), unicodedata.normalize("NFD", portable))
    return next((folder / text for text in spellings if (folder / text).is_file()), folder / portable)


def _plain(name: str) -> str:
    return " ".join(
        word for word in re.split(r"[\W_]+", name.casefold()) if word not in ("path", "file", "name", "image", "")
    )


def find_columns(names: Iterable[str], columns: Columns) -> tuple[str, str] | None:
    """Returns the degraded and the clean column among `names`, whatever their letter case."""
    if columns:
        given = {name.strip().casefold(): name for name in names}
        degraded, clean = (column.strip().casefold() for column in columns)
        return (given[degraded], given[clean]) if degraded in given and clean in given else None
    plain = {_plain(name): name for name in names if name}
    return next(((plain[low], plain[high]) for low, high in _KNOWN_COLUMNS if low in plain and high in plain), None)


def _no_columns(file: Path, line: int, names: Iterable[str], columns: Columns) -> PairingError:
    wanted = " and ".join(columns or ("degraded", "clean"))
    return PairingError(
        f"{file}, line {line}: expected the columns {wanted}, found {list(names)}. "
        "Name them with --degraded_column and --clean_column."
    )


def _json_rows(file: Path, text: str, columns: Columns) -> Iterator[Row]:
    decoder, position, line = json.JSONDecoder(), 0, 1
    content = re.compile(r"[^\s\ufeff\x1a]")
    while start := content.search(text, position):
        line += text.count("\n", position, start.start())
        try:
            value, position = decoder.raw_decode(text, start.start())
        except json.JSONDecodeError as error:
            hint = " Write a backslash as \\\\ or /." if "escape" in error.msg else ""
            raise PairingError(f"{file}, line {error.lineno}: not valid JSON: {error.msg}.{hint}") from error
        for record in value if isinstance(value, list) else [value]:
            names = list(record) if isinstance(record, dict) else []
            if not (found := find_columns(names, columns)):
                raise _no_columns(file, line, names, columns)
            yield line, str(record[found[0]] or "").strip(), str(record[found[1]] or "").strip()
        line += text.count("\n", start.start(), position)


def _csv_rows(file: Path, text: str, columns: Columns) -> list[Row]:
    tables = [_table(file, text, delimiter) for delimiter in ",;\t|"]
    for table in tables:
        for position, (_, header) in enumerate(table[:20]):  # A title or Excel's `sep=` may stand above the header.
            if found := find_columns(header, columns):
                low, high = (header.index(name) for name in found)
                rows = ((line, cells + [""] * len(header)) for line, cells in table[position + 1 :] if cells != header)
                return [(line, cells[low], cells[high]) for line, cells in rows]
    for table in tables:
        filled = [(line, [cell for cell in cells if cell]) for line, cells in table]
        if filled and not columns and [Path(cell).suffix.lower() in SUFFIXES for cell in filled[0][1]] == [True, True]:
            return [(line, cells[0], ",".join(cells[1:])) for line, cells in filled]
    if not tables[0]:
        return []
    line, header = max((table[0] for table in tables if table), key=lambda row: len(row[1]))
    raise _no_columns(file, line, header, columns)


def _table(file: Path, text: str, delimiter: str) -> list[tuple[int, list[str]]]:
    reader = csv.reader(io.StringIO(text.rstrip("\x1a"), newline=""), delimiter=delimiter, skipinitialspace=True)
    try:
        rows = [(reader.line_num, [cell.replace("\ufeff", "").strip() for cell in cells]) for cells in reader]
    except csv.Error as error:
        raise PairingError(f"{file}, line {reader.line_num}: {error}.") from error
    return [(line, cells) for line, cells in rows if any(cells) and not cells[0].lower().startswith("sep=")]
