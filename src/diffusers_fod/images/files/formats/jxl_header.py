"""Reads the header of a JPEG XL codestream (ISO/IEC 18181-1), which imagecodecs does not report."""

from dataclasses import dataclass

from ...photo import ImageError

SRGB_TRANSFER, LINEAR_TRANSFER = 13, 8
_ASPECTS = ((1, 1), (12, 10), (4, 3), (3, 2), (16, 9), (5, 4), (2, 1))
_Choice = int | tuple[int, int]  # A constant, or a count of bits and what is added to them.


@dataclass
class Header:
    """What the header says.

    `primaries` and `transfer` are H.273 code points, and None where the file has a profile or its own numbers.
    """

    width: int
    height: int
    orientation: int = 1
    bits: int = 8
    is_xyb: bool = True
    has_profile: bool = False
    primaries: int | None = 1
    transfer: int | None = SRGB_TRANSFER
    transfer_position: int = 0
    depth_position: int = 0
    gamma: float | None = None


class _Bits:
    def __init__(self, data: bytes) -> None:
        self._number, self.position = int.from_bytes(data[:4096], "little"), 16

    def take(self, count: int = 1) -> int:
        self.position += count
        return self._number >> (self.position - count) & (1 << count) - 1

    def choose(self, *choices: _Choice) -> int:
        choice = choices[self.take(2)]
        return choice if isinstance(choice, int) else self.take(choice[0]) + choice[1]

    def enum(self) -> int:
        return self.choose(0, 1, (4, 2), (6, 18))

    def size(self, is_preview: bool = False) -> tuple[int, int]:
        in_eighths = self.take()

        def side() -> int:
            if is_preview and in_eighths:
                return 8 * self.choose(16, 32, (5, 1), (9, 33))
            if is_preview:
                return self.choose((6, 1), (8, 65), (10, 321), (12, 1345))
            return 8 * (self.take(5) + 1) if in_eighths else self.choose((9, 1), (13, 1), (18, 1), (30, 1))

        height, aspect = side(), self.take(3)
        return height * _ASPECTS[aspect - 1][0] // _ASPECTS[aspect - 1][1] if aspect else side(), height

    def depth(self) -> int:
        if not self.take():
            return self.choose(8, 10, 12, (6, 1))
        bits = self.choose(32, 16, 24, (6, 1))
        self.take(4)
        return bits

    def chromaticities(self, count: int) -> None:
        for _ in range(2 * count):
            self.choose((19, 0), (19, 0), (20, 0), (21, 0))


def read_header(codestream: bytes) -> Header:
    bits = _Bits(codestream)
    header = Header(*bits.size())
    if bits.take():
        return header
    if bits.take():
        header.orientation = bits.take(3) + 1
        for is_preview in (False, True):
            if bits.take():
                bits.size(is_preview)
        if bits.take():
            raise ImageError("is an animation; save the frames that you want as separate files")
    header.depth_position, header.bits = bits.position, bits.depth()
    bits.take()
    for _ in range(bits.choose(0, 1, (4, 2), (12, 1))):
        _pass_alpha(bits)
    header.is_xyb = bool(bits.take())
    if not bits.take():
        _read_colour(bits, header)
    return header


def _pass_alpha(bits: _Bits) -> None:
    if bits.take():
        return
    if bits.enum():
        raise ImageError("has channels other than colour and alpha; save it as RGB")
    bits.depth()
    bits.choose(0, 3, 4, (3, 1))
    bits.take(8 * bits.choose(0, (4, 0), (5, 16), (10, 48)) + 1)


def _read_colour(bits: _Bits, header: Header) -> None:
    grey, custom, d65, dci_p3, display_p3 = 1, 2, 1, 11, 12
    header.has_profile, space = bool(bits.take()), bits.enum()
    if header.has_profile:
        header.primaries = header.transfer = None
        return
    white = bits.enum()
    bits.chromaticities(white == custom)
    primaries = 1 if space == grey else bits.enum()
    bits.chromaticities(3 if primaries == custom else 0)
    if white == d65 and primaries != custom:
        header.primaries = display_p3 if primaries == dci_p3 else primaries
    else:
        header.primaries = dci_p3 if white == primaries == dci_p3 else None
    is_plain_gamma = bits.take()
    header.transfer_position = bits.position
    header.transfer, header.gamma = (None, bits.take(24) / 1e7) if is_plain_gamma else (bits.enum(), None)
