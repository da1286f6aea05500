"""The sRGB curve, and the tags that describe a photo's colours in place of a profile."""

import io
from collections.abc import Mapping
from contextlib import suppress

import numpy as np
from PIL import Image, ImageCms

from .photo import Photo, Pixels, peak_of

_UNSPECIFIED, _SRGB = 2, (1, 13)
_UNUSUAL_TRANSFERS = {8: "linear light", 9: "log", 10: "log", 16: "HDR (PQ)", 18: "HDR (HLG)"}
_SRGB_GAMMA = 45455
_SRGB_CHROMATICITIES = (31270, 32900, 64000, 33000, 30000, 60000, 15000, 6000)


def to_linear(image: Pixels) -> Pixels:
    """Converts sRGB values as amounts of light."""
    return np.where(image < 0.04045, image / 12.92, ((image + 0.055) / 1.055) ** 2.4)


def to_display(light: Pixels) -> Pixels:
    """Converts amounts of light to sRGB values, clipped to [0, 1]."""
    light = np.clip(light, 0, 1)
    return np.where(light < 0.0031308, light * 12.92, 1.055 * light ** (1 / 2.4) - 0.055)


def exposed(image: Pixels, stops: float) -> Pixels:
    """Returns (H, W, C) sRGB values with 2 ** `stops` times the light. Highlights roll off, and keep their colour."""
    light, gain = to_linear(image), np.float32(2**stops)
    if stops > 0:
        return to_display(light * (gain / np.sqrt(1 + (gain**2 - 1) * peak_of(light) ** 2)))
    return to_display(light * gain)


def tags_for(primaries: int | None, transfer: int | None) -> dict[str, bytes]:
    """Returns ITU-T H.273 code points as `Photo.colour_tags`. sRGB needs none."""
    given = zip((primaries, transfer), _SRGB, strict=True)
    points = tuple(default if point in (None, 0, _UNSPECIFIED) else point or 0 for point, default in given)
    return {} if points == _SRGB else {"cICP": bytes([*points, 0, 1])}


def beyond_srgb(tags: Mapping[str, bytes], has_profile: bool) -> list[str]:
    """Returns the tags without which a viewer would show other colours."""
    if "cICP" in tags:
        return [] if tuple(tags["cICP"][:2]) == _SRGB else ["cICP"]
    if has_profile or "sRGB" in tags:
        return []
    usual = {"gAMA": (_SRGB_GAMMA,), "cHRM": _SRGB_CHROMATICITIES}
    stated = {
        name: np.frombuffer(tags[name], ">u4") for name in usual if len(tags.get(name, b"")) == 4 * len(usual[name])
    }
    return [name for name, values in stated.items() if not np.allclose(values, usual[name], atol=100)]


def unusual_transfer(photo: Photo) -> str | None:
    """Names a photo's transfer function if it is far from sRGB's, as in HDR. The tags rank as they do in PNG."""
    tags, profile = photo.colour_tags, photo.icc_profile or b""
    if points := tags.get("cICP") or profile.partition(b"cicp\0\0\0\0")[2][:4]:
        return _UNUSUAL_TRANSFERS.get(int.from_bytes(points[1:2]))
    if not profile:
        is_linear = "sRGB" not in tags and int.from_bytes(tags.get("gAMA", b"")) > 75_000
        return "linear light" if is_linear else None
    with suppress(ImageCms.PyCMSError):  # A viewer passes over a damaged profile too.
        grey = Image.new("L", (1, 1), 128).convert("L" if profile[16:20] == b"GRAY" else "RGB")
        shown = ImageCms.profileToProfile(grey, io.BytesIO(profile), ImageCms.createProfile("sRGB"), outputMode="RGB")
        if abs(np.mean(np.asarray(shown)) - 128) > 35:
            return "linear light or HDR"
    return None
