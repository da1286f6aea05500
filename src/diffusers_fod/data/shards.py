"""Reads WebDataset shards. The loader in `datasets` fixes the members' names, endings included, from five samples."""

import itertools
import tarfile
from collections.abc import Iterator, Sequence
from pathlib import PurePosixPath
from typing import Any

import datasets
from braceexpand import braceexpand
from datasets.data_files import DataFilesList
from datasets.utils.file_utils import xopen

from ..images.files.discovery import SUFFIXES
from ..utils.errors import cause_of
from .pairing import PairingError

_SAMPLES_FOR_COLUMNS = 100


def column_of(ending: str) -> str:
    """Returns the column for what follows a member's key: "lq" for `lq.PNG`, "image" for `jpg`, and "cls" for `cls`."""
    role, _, suffix = ending.casefold().rpartition(".")
    return role or "image" if f".{suffix}" in SUFFIXES else ending.casefold()


def load_shards(pattern: str, streaming: bool, cache_dir: str | None, token: str | None) -> Any:
    """Returns a `Dataset` or an `IterableDataset` of the members' bytes. A member that a sample lacks is None."""
    parts, config = list(braceexpand(pattern, escape=False)), datasets.DownloadConfig(token=token)
    if not (files := DataFilesList.from_patterns(parts, download_config=config)):
        raise PairingError(f"No shard matches {pattern}.")
    columns = {name for row in itertools.islice(_samples(files, token), _SAMPLES_FOR_COLUMNS) for name in row}
    features = datasets.Features({name: datasets.Value("binary") for name in sorted(columns)})
    arguments = {
        "shards": list(files),
        "token": token,
        "columns": tuple(features),
        "version": str(files.origin_metadata),
    }
    if streaming:
        return datasets.IterableDataset.from_generator(_rows, features, arguments)
    try:
        return datasets.Dataset.from_generator(_rows, features, cache_dir, gen_kwargs=arguments)
    except datasets.exceptions.DatasetGenerationError as error:
        raise error.__cause__ or error from None


def _rows(shards: Sequence[str], token: str | None, columns: Sequence[str], version: str) -> Iterator[dict[str, Any]]:
    """Yields the shards' rows. `version` is unused, but renews `datasets`' cache when a shard has changed."""
    for sample in _samples(shards, token):
        yield {name: sample.get(name) for name in columns}


def _samples(shards: Sequence[str], token: str | None) -> Iterator[dict[str, bytes]]:
    for shard in shards:
        count = 0
        try:
            with xopen(shard, "rb", download_config=datasets.DownloadConfig(token=token)) as file:
                for _, members in itertools.groupby(_members(file), lambda member: member[0]):
                    count += 1
                    yield {column: content for _, column, content in members}
        except (tarfile.TarError, OSError, EOFError) as error:
            raise PairingError(f"The shard {shard} is damaged ({cause_of(error)}). Replace or remove it.") from error
        if not count:
            raise PairingError(f"The shard {shard} holds no samples. Replace or remove it.")


def _members(file: Any) -> Iterator[tuple[PurePosixPath, str, bytes]]:
    """Yields each member's key, column and content."""
    with tarfile.open(fileobj=file, mode="r|*") as archive:
        for member in archive:
            key, _, ending = (path := PurePosixPath(member.name)).name.partition(".")
            if member.isfile() and key and ending:
                yield path.parent / key, column_of(ending), archive.extractfile(member).read()  # type: ignore[union-attr]
