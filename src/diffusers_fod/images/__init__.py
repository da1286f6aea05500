"""Files to pixels and back: the one reader and writer of the pipeline, the commands, the trainer and the page."""

from .files.discovery import find_images
from .files.reader import read_photo, read_size
from .files.writer import write_photo
from .photo import ImageError, Photo

__all__ = ["ImageError", "Photo", "find_images", "read_photo", "read_size", "write_photo"]
