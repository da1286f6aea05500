"""Keeps a long run's work on disk, so that the same command goes on where it stopped.

Frames are encoded in segments of a fixed length. Those of the open segment are also kept as they were restored, and
are encoded again after a restart. So a restart loses one batch, and gives the file of an unbroken run.
"""

import hashlib
import json
import os
import shutil
import tempfile
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import torch

from ...engine.chain import Chain
from ...utils.files import locked
from ...utils.paths import real_path
from .encoding import Encoded, Picture

_SEGMENT_FRAMES, _SEGMENT_PIXELS = (24, 250), 200_000_000
_WORTH_KEEPING_SECONDS = 20


def segment_length(size: tuple[int, int]) -> int:
    return int(np.clip(_SEGMENT_PIXELS // (size[0] * size[1]), *_SEGMENT_FRAMES))


def digest_of(chain: Chain, settings: Mapping[str, Any]) -> str | None:
    """Returns a hash of all that decides the frames, or None where that cannot be known, as with a callback."""
    digest = hashlib.sha256()
    try:
        for model in chain.models:
            config = {key: value for key, value in model.network.config.items() if not key.startswith("_")}
            running = model.scheduler.settings, model.settings, model.speed, model.device, model.network.dtype
            digest.update(json.dumps([config, repr(running)], sort_keys=True).encode())
            for weight in model.network.state_dict().values():
                digest.update(weight.float().numpy(force=True).tobytes())
        digest.update(json.dumps([vars(chain.options), list(chain.own_options), settings], sort_keys=True).encode())
    except (TypeError, AttributeError, RuntimeError):
        return None
    return digest.hexdigest()


class Journal:
    """The finished frames of a video, on disk.

    Attributes:
        frames: how many are done.
        last_pts: the time of the latest.
        state: what the frames' restorer must remember of them.
        tail: the packets of the last segment, which is not full.
    """

    def __init__(self, folder: Path, segment: int) -> None:
        self._folder, self._segment, self.tail = folder, segment, list[Encoded]()
        self.frames = self._segment_start
        while self._frame_file(self.frames).exists():
            self.frames += 1
        latest = self._read(self._frame_file(self.frames - 1)) if self.frames else {}
        self.last_pts, self.state = latest.get("pts"), latest.get("state")
        for _ in self.open_segment():  # Meets any damage now, not after hours.
            pass

    def _frame_file(self, index: int) -> Path:
        return self._folder / f"frame-{index}"

    def _read(self, path: Path) -> Any:
        return torch.load(path, weights_only=True)

    def _write(self, path: Path, content: Any, must_last: bool = False) -> None:
        with (self._folder / "next").open("wb") as file:
            torch.save(content, file)
            if must_last:
                file.flush()
                os.fsync(file.fileno())
        (self._folder / "next").replace(path)

    @property
    def _segment_start(self) -> int:
        return len(list(self._folder.glob("segment-*"))) * self._segment

    def open_segment(self) -> Iterator[Picture]:
        """Yields the frames that are done, and in no segment yet."""
        for index in range(self._segment_start, self.frames):
            saved = self._read(self._frame_file(index))
            planes = [plane.numpy().view(saved["dtype"]) for plane in saved["planes"]]
            yield Picture(planes, saved["pts"], saved["duration"])

    def add_frame(self, picture: Picture, state: Any) -> None:
        planes = [torch.from_numpy(np.ascontiguousarray(plane).view(np.uint8)) for plane in picture.planes]
        content = picture._asdict() | {"planes": planes, "dtype": picture.planes[0].dtype.str, "state": state}
        self._write(self._frame_file(self.frames), content)
        self.frames += 1

    def add_segment(self, packets: Sequence[Encoded]) -> None:
        start, rows = self._segment_start, [[_tensor(item.content), _tensor(item.alpha), *item[2:]] for item in packets]
        self._write(self._folder / f"segment-{start // self._segment:06}", rows, must_last=True)
        for index in range(max(start - 1, 0), self.frames - 1):  # The latest stays, for its time and state.
            self._frame_file(index).unlink(missing_ok=True)

    def packets(self) -> Iterator[Encoded]:
        for path in sorted(self._folder.glob("segment-*")):
            for content, alpha, *rest in self._read(path):
                yield Encoded(content.numpy().tobytes(), alpha.numpy().tobytes(), *rest)
        yield from self.tail


def _tensor(content: bytes) -> torch.Tensor:
    return torch.from_numpy(np.frombuffer(content, np.uint8).copy())


@contextmanager
def journal_for(source: Path, target: Path, digest: str | None, segment: int) -> Iterator[Journal]:
    """Opens the journal in a hidden folder beside `target`, and removes it unless there is work worth resuming."""
    name = hashlib.sha256(b"\0".join(os.fsencode(real_path(path)) for path in (source, target))).hexdigest()[:32]
    folder = target.with_name(f".resume-{name[:16]}")
    work, began, is_kept = folder / (digest or "once")[:32], time.monotonic(), False
    # The lock file lies elsewhere, since it must stay and the folder is to go.
    with locked(Path(tempfile.gettempdir()) / f"diffusers-fod-{name}.lock", f"another run is writing {target}"):
        folder.mkdir(parents=True, exist_ok=True)
        for other in folder.iterdir():
            if other.is_dir() and (other != work or not digest):
                shutil.rmtree(other)
        work.mkdir(exist_ok=True)
        try:
            journal = Journal(work, segment)
        except Exception:  # A power cut can leave half a file.
            shutil.rmtree(work)
            work.mkdir()
            journal = Journal(work, segment)
        was_resumed = journal.frames > 0
        try:
            yield journal
        except BaseException as error:
            is_long = was_resumed or time.monotonic() - began > _WORTH_KEEPING_SECONDS
            is_kept = bool(digest and journal.frames) and (is_long or isinstance(error, KeyboardInterrupt))
            raise
        finally:
            if not is_kept:
                shutil.rmtree(folder, ignore_errors=True)
