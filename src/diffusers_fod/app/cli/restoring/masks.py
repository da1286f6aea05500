"""The masks of `fod restore`: one for all photos, a folder of them, or each photo's own transparency."""

import re
import unicodedata
from argparse import Namespace
from collections import defaultdict
from collections.abc import Mapping
from pathlib import Path

from ....images import Photo, find_images, read_photo
from ....images.masks import find_holes
from ....images.photo import Pixels
from ....utils.formats import SIDE_ENDINGS
from ....utils.paths import real_path

_MARKED = re.compile(r"^mask[-_. ]|[-_. ]mask\d*$")


def _name(text: str) -> str:
    return unicodedata.normalize("NFC", text).casefold()


class Masks:
    """The masks of one command. It checks the flags, and reads a single mask at once.

    Attributes:
        photos: the inputs that are no masks, each with its subfolder.
        inputs: all that may be read as a mask.
    """

    def __init__(self, options: Namespace, files: Mapping[Path, Path]) -> None:
        self._options = options
        self.is_given = bool(options.mask or options.fill_transparent)
        for flag, is_set in (("--invert-mask", options.invert_mask), ("--mask-from", options.mask_from != "auto")):
            if is_set and not options.mask:
                raise ValueError(f"{flag} needs --mask.")
        if options.mask_grow and not self.is_given:
            raise ValueError("--mask-grow needs a mask.")
        self._single = (
            read_photo(options.mask, options.max_pixels) if options.mask and not options.mask.is_dir() else None
        )
        self.photos, self.inputs = dict(files), [options.mask] if self._single else []
        self._by_name: dict[tuple[Path, str], list[Path]] = defaultdict(list)
        self._claims: dict[Path, list[Path]] = defaultdict(list)
        if options.mask and not self._single:
            self._index(options.mask)

    def _index(self, folder: Path) -> None:
        if not (paths := find_images(folder, exclude=self._options.output)):
            raise ValueError(f"--mask {folder} holds no images.")
        self.inputs = paths
        for path in paths:
            self._by_name[path.parent.relative_to(folder), _name(path.stem)].append(path)
        for path in paths:
            if _MARKED.search(_name(path.stem)):
                self.photos.pop(path, None)
                self._by_name[path.parent.relative_to(folder), _MARKED.sub("", _name(path.stem))].append(path)
        for photo in self.photos:
            for path in self._candidates(photo):
                self._claims[path].append(photo)

    def holes(self, photo: Photo, source: Path) -> Pixels | None:
        options = self._options
        if not options.mask:
            return None
        path = options.mask if self._single else self._match(source)
        mask = self._single or read_photo(path, options.max_pixels)
        return find_holes(mask, photo, options.mask_from, f"the mask {path}", options.invert_mask)

    def _candidates(self, source: Path) -> list[Path]:
        for folder in (self.photos[source], Path()):
            for name in (source.name, source.stem):
                found = [path for path in self._by_name[folder, _name(name)] if real_path(path) != real_path(source)]
                # What --save-mask wrote lies beside a result of the photo's own name.
                found = [path for path in found if path.name == f"{source.stem}.{SIDE_ENDINGS['mask']}"] or found
                if found := [path for path in found if path.name == source.name] or found:
                    return found
        return []

    def _match(self, source: Path) -> Path:
        """Returns a photo's mask.

        A mask serves the photos of one folder: those whose subfolder it is in, if there are any.
        """
        if not (found := self._candidates(source)):
            raise ValueError(f"has no mask of its name in {self._options.mask}")
        if len(found) > 1:
            raise ValueError(f"its mask could be {' or '.join(map(str, found))}")
        claims = self._claims[found[0]]
        owners = [photo for photo in claims if self._options.mask / self.photos[photo] == found[0].parent] or claims
        if rival := next((photo for photo in owners if real_path(photo.parent) != real_path(source.parent)), None):
            raise ValueError(f"has no mask of its own: {found[0]} may be that of {rival}")
        return found[0]
