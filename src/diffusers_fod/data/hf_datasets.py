"""Pairs from the `datasets` library: the Hub, local Parquet files or an imagefolder, listed or streamed."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from .manifest import find_columns
from .pairing import Pair, PairingError

_IMAGE_COLUMNS = ("image", "img", "png", "jpg", "jpeg", "webp")
_MISSING = b"missing"  # It is no image, so the row counts as unreadable.


class DatasetPairs(Sequence[Pair]):
    """A data set's rows as pairs. Images stay encoded, so that they go through the package's own reader.

    Args:
        name: a Hub id, a local folder, a Parquet file, or a pattern of WebDataset shards.
        clean_only: a degraded column is not required.
        label_column: its class goes in front of each pair's name.
    """

    def __init__(
        self,
        name: str,
        config_name: str | None = None,
        split: str = "train",
        degraded_column: str | None = None,
        clean_column: str | None = None,
        clean_only: bool = False,
        streaming: bool = False,
        data_dir: str | None = None,
        cache_dir: str | None = None,
        label_column: str | None = None,
        token: str | None = None,
    ) -> None:
        import datasets

        self.name, self._download_config = name, datasets.DownloadConfig(token=token)
        if name.lower().endswith(".tar"):
            from .shards import column_of, load_shards

            rows = load_shards(name, streaming, cache_dir, token)
            degraded_column, clean_column = (given and column_of(given) for given in (degraded_column, clean_column))
        else:
            location = {"path": "parquet", "data_files": {split: name}} if Path(name).is_file() else {"path": name}
            options = {"streaming": streaming, "data_dir": data_dir, "cache_dir": cache_dir, "token": token}
            rows = datasets.load_dataset(**location, name=config_name, split=split, **options)
        available = list(rows.column_names or next(iter(rows), {}))
        self._columns = self._choose_columns(available, degraded_column, clean_column, clean_only)
        if label_column not in (None, *available):
            raise PairingError(f"{name} has the columns {available}, and no {label_column!r}; see --label_column.")
        self._label_column, self._label_names = (
            label_column,
            getattr((rows.features or {}).get(label_column), "names", None),
        )
        self._rows = rows.select_columns([column for column in (*self._columns, label_column) if column])
        for column in filter(None, self._columns):
            if isinstance((rows.features or {}).get(column), datasets.Image):
                self._rows = self._rows.cast_column(column, datasets.Image(decode=False))
        if not streaming and len(self._rows) == 0:
            raise PairingError(f"The {split} split of {name} has no rows.")

    def _choose_columns(
        self, available: list[str], degraded: str | None, clean: str | None, clean_only: bool
    ) -> tuple[str | None, str]:
        by_role = {name.rpartition(".")[0] or name: name for name in available}  # WebDataset's end in their format.
        roles = find_columns(by_role, None)
        guessed = roles and (by_role[roles[0]], by_role[roles[1]])
        clean = clean or (guessed[1] if guessed else next((name for name in _IMAGE_COLUMNS if name in available), None))
        degraded = degraded or (guessed[0] if guessed else None)
        if clean not in available or (degraded not in available and (degraded or not clean_only)):
            raise PairingError(
                f"{self.name} has the columns {available}, and needs a degraded (now {degraded!r}) and a clean one "
                f"(now {clean!r}). Name them with --degraded_column and --clean_column, or name a --degradation."
            )
        return degraded, str(clean)

    def _encoded(self, row: Mapping[str, Any], column: str, label: str) -> Path | bytes:
        cell = row[column]
        if isinstance(cell, Mapping):
            cell = cell.get("bytes") or cell.get("path")
        if cell is None or isinstance(cell, bytes):
            return cell or _MISSING
        if not isinstance(cell, str):
            raise PairingError(f"{label}: the column {column!r} holds no image.")
        if "://" not in cell:
            return Path(cell)
        from datasets.utils.file_utils import xopen

        with xopen(cell, "rb", download_config=self._download_config) as file:
            return file.read()

    def pair(self, row: Mapping[str, Any], label: str) -> Pair:
        degraded, clean = self._columns
        label = f"{self._class(row[self._label_column])}/{label}" if self._label_column else label
        return Pair(self._encoded(row, degraded, label) if degraded else None, self._encoded(row, clean, label), label)

    def _class(self, value: Any) -> str:
        value = value.decode().strip() if isinstance(value, bytes) else value
        if self._label_names and not 0 <= value < len(self._label_names):
            raise PairingError(f"{self.name} has a row with no class: its {self._label_column!r} is {value}.")
        return str(self._label_names[value] if self._label_names else value).replace("/", " or ")

    def classes(self) -> list[str]:
        """Returns the names of the classes, in the data set's own order if it has one."""
        if self._label_names:
            return list(map(self._class, range(len(self._label_names))))
        values = {row[self._label_column] for row in self._rows.select_columns([self._label_column])}
        numbers = (int(value) if isinstance(value, bytes) and value.strip().isdigit() else value for value in values)
        return list(map(self._class, sorted(numbers)))

    def __len__(self) -> int:
        return len(self._rows)

    def __getitem__(self, index: Any) -> Any:
        return self.pair(self._rows[index], f"{self.name}, row {index}")

    @property
    def shard_count(self) -> int:
        return self._rows.num_shards

    def shard(self, index: int) -> Any:
        """Returns one file of a stream, as an `IterableDataset`."""
        return self._rows.shard(self.shard_count, index)
