"""Edits EXIF where it lies. Writing it afresh would change its text and types, and break a maker note's offsets."""

import struct
import warnings
from collections.abc import Collection, Mapping
from typing import NamedTuple

PREFIX = b"Exif\0\0"
ORIENTATION = 274
# In a TIFF the EXIF tags share a directory with those that lay out the pixels, which must not reach another file.
LAYOUT_TAGS = {254, 255, 256, 257, 258, 259, 262, 266, 273, 277, 278, 279, 284, 297, 317, 320, 322, 323, 324, 325, 330}
LAYOUT_TAGS |= {338, 339, 347, 513, 514, 529, 530, 532, 700, 33723, 34377, 34675, 37724}
RESOLUTION_TAGS = (282, 283, 296)
_EXIF_DIRECTORY, _MAKER_NOTE, _THUMBNAIL = 34665, 37500, (513, 514)
_DIRECTORIES = (_EXIF_DIRECTORY, 34853, 40965)
_WIDTHS, _HEIGHTS = (256, 40962), (257, 40963)
_SHORT, _LONG, _RATIONAL = 3, 4, 5
_ITEM_BYTES = dict(enumerate((1, 1, 2, 4, 8, 1, 1, 2, 4, 8, 4, 8, 4), start=1)) | {129: 1}
_SELF_CONTAINED_NOTES = (b"Nikon\0", b"FUJIFILM", b"Apple iOS", b"OLYMPUS\0", b"OM SYSTEM", b"PENTAX ")
_LAST_NOTE_OFFSET = 32_000  # The gap before it must fit a JPEG's segment too.


class Entry(NamedTuple):
    kind: int
    items: int
    value: bytes
    position: int = 0  # Of the entry itself.
    offset: int = 0  # Of its value.


class Tags:
    """The directories of an EXIF block, or of a classic TIFF file. Damage raises `ValueError` or `struct.error`."""

    def __init__(self, data: bytes) -> None:
        self.data = bytearray(data.removeprefix(PREFIX))
        if self.data[:4] not in (b"II*\0", b"MM\0*"):
            raise ValueError("it has no TIFF header")
        self.order = "<" if self.data[0] == ord("I") else ">"

    def _unpack(self, layout: str, position: int) -> tuple[int, ...]:
        return struct.unpack_from(self.order + layout, self.data, position)

    def _pack(self, layout: str, position: int, *values: int) -> None:
        struct.pack_into(self.order + layout, self.data, position, *values)

    @property
    def first(self) -> int:
        return self._unpack("I", 4)[0]

    def _end_of(self, directory: int) -> int:
        return directory + 2 + 12 * self._unpack("H", directory)[0]

    def entries(self, directory: int) -> dict[int, Entry]:
        found = {}
        for position in range(directory + 2, self._end_of(directory), 12):
            tag, kind, items, pointer = self._unpack("HHII", position)
            length = _ITEM_BYTES.get(kind, 0) * items
            offset = pointer if length > 4 else position + 8
            if kind in _ITEM_BYTES and offset + length <= len(self.data):
                found[tag] = Entry(kind, items, bytes(self.data[offset : offset + length]), position, offset)
        return found

    def number(self, entry: Entry) -> int:
        return self._unpack("H" if entry.kind == _SHORT else "I", entry.offset)[0]

    def as_entry(self, number: int) -> Entry:
        return Entry(_LONG, 1, struct.pack(self.order + "I", number))

    def set_number(self, entry: Entry, number: int) -> None:
        if entry.kind == _SHORT and number < 2**16:
            self._pack("HIHH", entry.position + 2, _SHORT, 1, number, 0)
        else:
            self._pack("HII", entry.position + 2, _LONG, 1, number)

    def set_value(self, entry: Entry, value: bytes) -> None:
        """Replaces a value of over four bytes by one of any such length."""
        self._pack("II", entry.position + 4, len(value) // _ITEM_BYTES[entry.kind], self.extend(value))
        self.data[entry.offset : entry.offset + len(entry.value)] = bytes(len(entry.value))

    def set_size(self, width: int, height: int, denser: float = 1) -> None:
        """Sets the width and height, and multiplies the resolution by `denser`."""
        main = self.entries(self.first)
        inner = self.entries(self.number(main[_EXIF_DIRECTORY])) if _EXIF_DIRECTORY in main else {}
        for tag, entry in (main | inner).items():
            if tag in _WIDTHS + _HEIGHTS:
                self.set_number(entry, width if tag in _WIDTHS else height)
            elif tag in (282, 283, 41486, 41487) and entry.kind == _RATIONAL and denser != 1:
                top, bottom = self._unpack("II", entry.offset)
                if top > bottom > 0:  # 1 stands for no resolution.
                    self._pack("II", entry.offset, min(round(top / bottom * denser * 1000), 2**32 - 1), 1000)

    def remove(self, tag: int) -> None:
        if entry := self.entries(self.first).get(tag):
            end = self._end_of(self.first) + 4
            self.data[entry.position : end] = self.data[entry.position + 12 : end] + bytes(12)
            self._pack("H", self.first, self._unpack("H", self.first)[0] - 1)

    def drop_thumbnail(self) -> None:
        """Removes the thumbnail, which shows the photo as it was, with whatever has been painted out."""
        link = self._end_of(self.first)
        if link + 4 > len(self.data) or not (following := self._unpack("I", link)[0]):
            return
        self._pack("I", link, 0)
        if following + 2 <= len(self.data) and self._end_of(following) <= len(self.data):
            entries = self.entries(following)
            start, length = (self.number(entries[tag]) if tag in entries else 0 for tag in _THUMBNAIL)
            if start > following:
                self.data[start : start + length] = bytes(length if start + length < len(self.data) else 0)

    def append(self, entries: Mapping[int, Entry], in_place: Collection[int] = ()) -> int:
        """Adds a directory and returns its position. The values of the tags `in_place` stay at their offsets."""
        rows = []
        for tag, (kind, items, value, _, offset) in sorted(entries.items()):
            if len(value) > 4:
                value = self.as_entry(offset if tag in in_place else self.extend(value)).value
            rows.append(struct.pack(self.order + "HHI4s", tag, kind, items, value))
        return self.extend(struct.pack(self.order + "H", len(rows)) + b"".join(rows) + bytes(4))

    def extend(self, content: bytes | memoryview) -> int:
        self.data += bytes(len(self.data) % 2)
        self.data += content
        return len(self.data) - len(content)

    def link(self, directory: int, after: int | None = None) -> None:
        """Makes a directory the first, or the one that follows another."""
        self._pack("I", self._end_of(after) if after else 4, directory)

    def following(self, directory: int) -> int:
        return self._unpack("I", self._end_of(directory))[0]

    def adopt(
        self, source: "Tags", directory: int, left_out: Collection[int], in_place: Collection[int] = ()
    ) -> dict[int, Entry]:
        """Copies what another block's directory points to into this block, and returns that directory's entries."""
        entries = {tag: entry for tag, entry in source.entries(directory).items() if tag not in left_out}
        for tag in set(_DIRECTORIES) & set(entries):
            inner = self.adopt(source, source.number(entries[tag]), {*left_out, tag}, in_place)
            entries[tag] = self.as_entry(self.append(inner, in_place))
        return entries

    def to_exif(self) -> bytes:
        return PREFIX + bytes(self.data)


def exif_of_page(source: Tags, directory: int) -> bytes:
    """Returns a TIFF page's tags as EXIF, each value byte for byte, without those that lay out its pixels."""
    block, main, in_place = Tags(bytes(source.data[:8])), source.entries(directory), []
    note = _EXIF_DIRECTORY in main and source.entries(source.number(main[_EXIF_DIRECTORY])).get(_MAKER_NOTE)
    if note and not note.value.startswith(_SELF_CONTAINED_NOTES):
        if 8 <= note.offset <= _LAST_NOTE_OFFSET:
            block.data += bytes(note.offset - 8) + note.value
            in_place.append(_MAKER_NOTE)
        else:
            warnings.warn("Its maker note has to move, so some of its tags may no longer be read.", stacklevel=2)
    block.link(block.append(block.adopt(source, directory, LAYOUT_TAGS, in_place)))
    return block.to_exif()
