"""One visitor's photos, and what the page's buttons do with them."""

import shutil
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from ...images import Photo, write_photo
from ...images.inputs import in_own_units
from ...utils.errors import cause_of, is_out_of_memory
from ...utils.formats import SIDE_ENDINGS
from ..auto import Loader
from .upload import Settings, Upload


class Session:
    """Holds the `uploads`, the `chosen` one, and the `trouble` that belongs to none of them."""

    def __init__(self) -> None:
        self.uploads, self.trouble = list[Upload](), ""
        self.chosen: Upload | None = None
        self.shown: Any = None  # What the pictures in the browser were made from.

    def open(self, paths: Sequence[str], load: Loader, max_pixels: int) -> None:
        """Takes the files that are images. If there are any, they replace the earlier photos."""
        uploads, self.trouble = [], ""
        for path in map(Path, paths):
            with reported_to(self, path):
                uploads.append(Upload(path, load, max_pixels))
        if uploads:
            self.uploads, self.chosen = uploads, uploads[0]

    def restore(self, uploads: Sequence[Upload], settings: Settings, progress: Callable[[float], Any]) -> None:
        """Restores each photo whose result is not up to date. One that fails does not stop the others."""
        self.trouble = "" if uploads else "Upload a photo first, or again if the server has been restarted."
        for index, upload in enumerate(uploads):

            def watched(steps: Sequence[Any], index: int = index) -> Iterator[Any]:
                for done, step in enumerate(steps):
                    progress((index + done / len(steps)) / len(uploads))
                    if uploads[index] not in self.uploads:
                        raise ValueError("Other photos were uploaded.")
                    yield step

            upload.trouble = ""
            if upload.made_from != upload.inputs(settings):
                with reported_to(upload):
                    upload.restore(settings, watched)

    def save(self, folder: Path, settings: Settings) -> Path | None:
        """Writes the results, and returns the one file or a zip file of them all."""
        (folder := folder / "restored").mkdir()
        for number, upload in enumerate(self.uploads, 1):
            if result := upload.result:
                path, upload.trouble = folder / upload.result_name(settings), ""
                if path.stem.casefold() in {other.stem.casefold() for other in folder.iterdir()}:
                    path = path.with_stem(f"{path.stem}-{number}")
                with reported_to(upload):
                    write_photo(result.photo, path, settings.get("quality"))
                    if result.uncertainty is not None:
                        deviations = Photo(in_own_units(result.uncertainty, result.photo))
                        write_photo(deviations, path.with_suffix(f".{SIDE_ENDINGS['deviation']}"))
        if len(files := list(folder.iterdir())) > 1:
            return Path(shutil.make_archive(str(folder), "zip", folder))
        return files[0] if files else None


@contextmanager
def reported_to(owner: Session | Upload, path: Path | None = None) -> Iterator[None]:
    """Adds any warning or error to the owner's `trouble`. Gradio would cover the result with a bare "Error"."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        try:
            yield
        except (ValueError, OSError, ImportError, FloatingPointError) as error:
            warnings.warn(str(error), stacklevel=1)
        except Exception as error:
            advice = " Try a smaller photo, or `fod app --tile-size 256`." * is_out_of_memory(error)
            warnings.warn(f"That failed: {cause_of(error).rstrip('.')}.{advice}", stacklevel=1)
    for text in (str(warning.message) for warning in caught if warning.category is UserWarning):
        owner.trouble += f"{text.replace(str(path), path.name) if path else text}\n"
