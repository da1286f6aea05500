"""Finds the image files below a folder."""

import itertools
import os
import warnings
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path

from PIL import Image

from ...utils.formats import CONTAINER_OF_ENDING, FORMAT_OF_ENDING, OTHER_VIDEO_ENDINGS
from ...utils.paths import real_path
from .formats.jxl import SIGNATURES as JXL_SIGNATURES

SUFFIXES = {".png", ".jpg", ".jpeg", ".jpe", ".jfif", ".mpo", ".webp", ".tif", ".tiff", ".bmp", ".avif", ".gif"}
SUFFIXES |= {".heic", ".heif", ".hif", ".ppm", ".pgm", ".pbm", ".pnm", ".jxl", ".apng", ".npy"}
# Camera raw files have a TIFF signature, but a TIFF reader sees only their thumbnail.
RAW_SUFFIXES = {".dng", ".nef", ".nrw", ".cr2", ".arw", ".pef", ".srw", ".3fr", ".iiq"}
RAW_SUFFIXES |= {".cr3", ".crw", ".raf", ".orf", ".rw2", ".rwl", ".sr2", ".srf", ".x3f", ".erf", ".kdc", ".mrw"}
_OTHER_PICTURES = (
    ".jp2 .j2k .jpf .jpx .jxr .wdp .psd .psb .xcf .exr .hdr .pfm .pam .tga .pcx .dds .qoi .ico .svg .dcm .fits"
)
_SHARED_WITH_CODE = ("ts", "mts", "mod")
_REASONS = {
    **dict.fromkeys(RAW_SUFFIXES, "camera raw files must be developed first"),
    **dict.fromkeys(_OTHER_PICTURES.split(), "the format is not supported; save it as PNG or TIFF"),
}
_CLUTTER_FOLDERS = {"__MACOSX", "@eaDir"}
HEADER_LENGTH = 32


def sniff(header: bytes) -> str | None:
    """Returns the format that a file's first bytes announce."""
    if header[4:8] == b"ftyp":
        if header[8:12] in (b"avif", b"avis") or b"avif" in header[16:]:
            return "AVIF"
        return "HEIF" if header[8:12] in (b"heic", b"heix", b"hevc", b"heim", b"heis", b"mif1", b"msf1") else None
    if header.startswith(b"RIFF") and header[8:12] == b"WEBP":
        return "WEBP"
    if header.startswith(b"BM") and header[6:10] == bytes(4):
        return "BMP"
    if header.startswith(JXL_SIGNATURES):
        return "JXL"
    signatures = {"PNG": (b"\x89PNG",), "JPEG": (b"\xff\xd8\xff",), "TIFF": (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")}
    return next((name for name, starts in signatures.items() if header.startswith(starts)), None)


def is_image(path: Path) -> bool:
    """Whether a file is an image by its content or its name, so that a broken one is reported and not passed over."""
    suffix = path.suffix.lower()
    if path.name.startswith(".") or suffix in RAW_SUFFIXES or (path.exists() and not path.is_file()):
        return False
    if suffix in SUFFIXES:
        return True
    return sniff(_start(path, HEADER_LENGTH)) is not None


def is_video(path: Path) -> bool:
    ending = path.suffix[1:].lower()
    if ending in _SHARED_WITH_CODE and path.is_file():
        return b"\0" in _start(path, 1024)
    return ending in CONTAINER_OF_ENDING or ending in OTHER_VIDEO_ENDINGS


def _start(path: Path, length: int) -> bytes:
    try:
        with path.open("rb") as file:
            return file.read(length)
    except OSError:
        return b""


def array_format(path: Path) -> str | None:
    """Returns "NPY" or "TIFF" for the files that can hold measured data, and otherwise None."""
    start = _start(path, HEADER_LENGTH)
    return "NPY" if start.startswith(b"\x93NUMPY") else "TIFF" if sniff(start) == "TIFF" else None


def is_stack(path: Path) -> bool:
    """Whether the file is a .npy or a TIFF of several pages, which no photo is."""
    if (kind := array_format(path)) != "TIFF":
        return kind is not None
    import tifffile

    try:
        with tifffile.TiffFile(path) as file:
            pages = (page for page in file.pages if page.keyframe and not page.keyframe.is_reduced)
            return len(list(itertools.islice(pages, 2))) > 1 or (
                file.is_imagej and "images" in file.imagej_metadata and file.imagej_metadata["images"] > 1
            )
    except Exception:  # The reader will say what is wrong with it.
        return False


def animation_format(path: Path) -> str | None:
    """Returns "GIF", "WEBP" or "PNG" for a file of several frames, and otherwise None."""
    start = _start(path, 2**16) if path.is_file() else b""
    is_announced = {"WEBP": start[12:16] == b"VP8X", "PNG": b"acTL" in start}
    if not (start.startswith(b"GIF8") or is_announced.get(sniff(start[:HEADER_LENGTH]) or "")):
        return None
    try:
        with warnings.catch_warnings(action="ignore"), Image.open(path, formats=("GIF", "WEBP", "PNG")) as image:
            return image.format if getattr(image, "is_animated", False) else None
    except Exception:  # The reader will say what is wrong with it.
        return None


def own_ending(path: Path) -> str:
    """Returns the ending that keeps an image's format: its own, unless its content is another format's."""
    kind = sniff(_start(path, HEADER_LENGTH))
    named = FORMAT_OF_ENDING.get(path.suffix[1:].lower())
    if named and kind in (None, named):
        return path.suffix[1:]
    return next((ending for ending, name in FORMAT_OF_ENDING.items() if name == (kind or "PPM")), "png")


@dataclass
class Survey:
    """What lies below a folder. `passed_over` pictures and `unreadable` folders come with the reason."""

    images: list[Path] = field(default_factory=list)
    videos: list[Path] = field(default_factory=list)
    passed_over: dict[Path, str] = field(default_factory=dict)
    unreadable: dict[Path, str] = field(default_factory=dict)

    def with_file(self, path: Path) -> "Survey":
        if is_image(path):
            self.images.append(path)
        elif not path.name.startswith(".") and path.is_file():
            if is_video(path):
                self.videos.append(path)
            elif reason := _REASONS.get(path.suffix.lower()):
                self.passed_over[path] = reason
        return self


def walk(
    folder: Path, exclude: Iterable[Path] = (), on_error: Callable[[OSError], None] | None = None
) -> Iterator[tuple[Path, list[str]]]:
    """Yields each folder with its files' names, through links, and without hidden folders or those in `exclude`."""
    excluded = set(map(real_path, exclude))
    for parent, folders, names in os.walk(folder, followlinks=True, onerror=on_error):
        here = Path(parent)
        ancestors = set(map(real_path, (here, *here.parents)))  # A link back up would never end.
        folders[:] = [
            name
            for name in folders
            if not name.startswith(".")
            and name not in _CLUTTER_FOLDERS
            and real_path(here / name) not in excluded | ancestors
        ]
        yield here, names


def survey(folder: Path, exclude: Iterable[Path] = ()) -> Survey:
    """Lists what lies below a folder, in sorted order, without hidden files and folders or those in `exclude`."""
    found = Survey()

    def note(error: OSError) -> None:
        found.unreadable[Path(error.filename)] = error.strerror or str(error)

    for here, names in walk(folder, exclude, note):
        try:
            for name in names:
                found.with_file(here / name)
        except PermissionError as error:  # A folder that can be listed but not entered.
            found.unreadable[here] = error.strerror or str(error)
    if any(path.suffix.lower() not in (".npy", ".tif", ".tiff") for path in found.images):
        arrays = {path for path in found.images if path.suffix.lower() == ".npy"}  # Labels or features, most likely.
        found.images = [path for path in found.images if path not in arrays]
        found.passed_over |= dict.fromkeys(arrays, "a .npy among photos is taken only if it is named")
    found.images.sort()
    found.videos.sort()
    return found


def warn_of_passed_over(reasons: Mapping[Path, str]) -> None:
    by_reason, shown = defaultdict(list), 5
    for path, reason in sorted(reasons.items()):
        by_reason[reason].append(str(path))
    for reason, paths in by_reason.items():
        names = ", ".join(paths[:shown]) + (f" and {len(paths) - shown} more" if len(paths) > shown else "")
        warnings.warn(f"Passed over {names}: {reason}.", stacklevel=3)


def find_images(folder: Path, exclude: Path | None = None) -> list[Path]:
    """Returns the images of a `survey`. A warning names the pictures and subfolders that cannot be read."""
    os.scandir(folder).close()
    found = survey(folder, [exclude] if exclude else [])
    warn_of_passed_over(found.passed_over | found.unreadable)
    return found.images
