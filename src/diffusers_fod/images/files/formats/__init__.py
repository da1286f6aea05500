"""What single file formats need beyond Pillow."""

from .avif import decode_deep_avif
from .png import decode_png, encode_png, png_needs_libpng
from .tiff import decode_deep_tiff, encode_tiff

__all__ = ["decode_deep_avif", "decode_deep_tiff", "decode_png", "encode_png", "encode_tiff", "png_needs_libpng"]
