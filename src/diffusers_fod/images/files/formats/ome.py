"""Edits the XML header of an OME-TIFF in place, so that everything that has not changed is carried over."""

import warnings
from typing import Any
from xml.dom import minidom
from xml.parsers.expat import ExpatError

import numpy as np

_PIXEL_TYPES = {"float32": "float", "float64": "double"}


def is_ome(description: bytes) -> bool:
    return description.rstrip(b"\0 \t\r\n").endswith(b"OME>")


def standalone(xml: bytes, file_name: str) -> bytes:
    """Returns a header for this file's planes alone. That of a set of files describes the planes of them all."""
    root = _parse(xml)
    for image in _all(root, "Image") if _all(root, "UUID") else ():
        own = []
        for block in _all(image, "TiffData"):
            links = [block.removeChild(link) for link in _all(block, "UUID")]
            names = {
                name
                for link in links
                for name in (link.getAttribute("FileName"), *(text.data for text in link.childNodes))
            }
            if not links or names & {file_name, root.getAttribute("UUID") or file_name}:
                own.append(block)
            else:
                _remove(block)
        if own:
            _keep_planes(own[0].parentNode, own)
        else:
            _remove(image)
    return _serialise(root)


def _keep_planes(pixels: Any, blocks: list[Any]) -> None:
    """Cuts each of the axes Z, C and T down to the positions that these `TiffData` elements cover."""
    axes, channels = pixels.getAttribute("DimensionOrder")[:1:-1], _all(pixels, "Channel")
    samples = {"C": _number(channels[0], "SamplesPerPixel", 1) if channels else 1}
    shape, planes = [_number(pixels, f"Size{axis}") // samples.get(axis, 1) for axis in axes], list[int]()
    for block in blocks:
        first = int(np.ravel_multi_index([_number(block, f"First{axis}") for axis in axes], shape))
        count = _number(block, "PlaneCount", 1 if block.hasAttribute("IFD") else int(np.prod(shape)) - first)
        planes += range(first, first + count)
    for axis, positions in zip(axes, np.unravel_index(planes, shape), strict=True):
        renumbered = {old: new for new, old in enumerate(np.unique(positions).tolist())}
        pixels.setAttribute(f"Size{axis}", str(len(renumbered) * samples.get(axis, 1)))
        for name, elements in ((f"First{axis}", blocks), (f"The{axis}", _all(pixels, "Plane"))):
            for element in elements:
                if _number(element, name) in renumbered:
                    element.setAttribute(name, str(renumbered[_number(element, name)]))
                else:
                    _remove(element)
        for number, channel in enumerate(channels if axis == "C" else ()):
            if number not in renumbered:
                _remove(channel)


def resized(xml: bytes, factors: tuple[float, float]) -> bytes:
    """Returns the header for planes that are enlarged by these factors across and down."""
    root = _parse(xml)
    for pixels in _all(root, "Pixels"):
        for axis, factor in zip("XY", factors, strict=True):
            pixels.setAttribute(f"Size{axis}", str(round(_number(pixels, f"Size{axis}") * factor)))
            if physical := pixels.getAttribute(f"PhysicalSize{axis}"):
                pixels.setAttribute(f"PhysicalSize{axis}", str(float(physical) / factor))
    if [_remove(region) for region in _all(root, "ROI") + _all(root, "ROIRef")]:
        warnings.warn("Its regions of interest are in the old pixels, and are not carried over.", stacklevel=2)
    return _serialise(root)


def stored_in_order(xml: bytes, dtype: np.dtype, pages_of_an_image: int) -> bytes:
    """Returns the header for a file that holds each image's planes in their own order, as this type."""
    root = _parse(xml)
    stored = [pixels for pixels in _all(root, "Pixels") if _all(pixels, "TiffData")]
    for number, pixels in enumerate(stored):
        first, *others = _all(pixels, "TiffData")
        for block in others:
            _remove(block)
        for name, value in (("IFD", number * pages_of_an_image), ("PlaneCount", pages_of_an_image)):
            first.setAttribute(name, str(value))
        for axis in "ZCT":
            first.setAttribute(f"First{axis}", "0")
        if pixels.getAttribute("Type") != (kind := _PIXEL_TYPES.get(dtype.name, dtype.name)):
            pixels.setAttribute("Type", kind)
            pixels.setAttribute("SignificantBits", str(8 * dtype.itemsize))
    return _serialise(root)


def _parse(xml: bytes) -> Any:
    try:
        return minidom.parseString(xml.rstrip(b"\0")).documentElement
    except ExpatError as error:
        raise ValueError(f"its OME header is damaged: {error}") from error


def _serialise(root: Any) -> bytes:
    """Returns the header as bytes. TIFF's text is ASCII, so other characters become XML's references to them."""
    return root.ownerDocument.toxml("UTF-8").decode().encode("ascii", "xmlcharrefreplace")


def _all(element: Any, name: str) -> list[Any]:
    return list(element.getElementsByTagNameNS("*", name))


def _number(element: Any, name: str, default: int = 0) -> int:
    return int(element.getAttribute(name) or default)


def _remove(element: Any) -> Any:
    return element.parentNode.removeChild(element)
