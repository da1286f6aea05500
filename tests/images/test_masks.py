import io

import numpy as np
import pytest
from PIL import Image, ImageDraw, ImageFilter
from support.samples import smooth_image

from diffusers_fod.images import ImageError, Photo, read_photo
from diffusers_fod.images.masks import find_holes, grow

PICTURE = Image.fromarray(smooth_image(64, 96) // 2 + 64)
PHOTO = Photo(np.asarray(PICTURE))
pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def drawn(mode, background, paint, second_paint=None):
    image = PICTURE.convert(mode) if background == "photo" else Image.new(mode, PICTURE.size, background)
    ImageDraw.Draw(image).rectangle((11, 9, 40, 28), paint)
    ImageDraw.Draw(image).ellipse((55, 30, 80, 52), paint if second_paint is None else second_paint)
    return image


def saved(image, image_format="PNG", **options):
    stream = io.BytesIO()
    image.save(stream, image_format, **options)
    return read_photo(stream.getvalue())


HOLES = np.asarray(drawn("1", 0, 1))[..., None]
CLEAR = (0, 0, 0, 0)
EXACT = {
    "white": saved(drawn("L", 0, 255)),
    "1 bit": saved(drawn("1", 0, 1)),
    "palette": saved(drawn("RGB", "black", (128, 0, 0), (0, 128, 0)).quantize(3)),
    "zero and one": saved(drawn("L", 0, 1)),
    "labels": saved(drawn("L", 0, 1, 7)),
    "16-bit labels": saved(drawn("I;16", 0, 1, 255)),
    "grey": saved(drawn("L", 0, 100)),
    **{colour: saved(drawn("RGB", "black", colour)) for colour in ("red", "blue", "navy", "yellow")},
    "white and blue": saved(drawn("RGB", "black", "white", "blue")),
    "on purple": saved(drawn("RGB", (68, 1, 84), (253, 231, 36))),
    **{f"{colour} on clear": saved(drawn("RGBA", CLEAR, colour)) for colour in ("black", "white", "red")},
    "black and white on clear": saved(drawn("RGBA", CLEAR, "black", "red")),
    "faint on clear": saved(drawn("RGBA", (255, 255, 255, 0), (255, 0, 0, 80))),
    "opaque alpha": saved(drawn("RGBA", "black", "white")),
    "erased": saved(drawn("RGBA", "photo", CLEAR)),
    "painted over": saved(drawn("RGB", "photo", "red")),
    "painted over in white": saved(drawn("RGB", "photo", "white")),
}
ROUGH = {
    **{
        f"{colour} JPEG": saved(drawn("RGB", "black", colour), "JPEG", quality=40)
        for colour in ("white", "red", "blue")
    },
    "grey JPEG": saved(drawn("L", 0, 90), "JPEG", quality=40),
    **{
        f"soft {colour}": saved(drawn("RGB", "black", colour).filter(ImageFilter.GaussianBlur(2)))
        for colour in ("white", "red")
    },
    "soft on clear": saved(drawn("RGBA", CLEAR, "black").filter(ImageFilter.GaussianBlur(2))),
    "painted over, as JPEG": saved(drawn("RGB", "photo", "red"), "JPEG", quality=85),
}


@pytest.mark.parametrize("name", EXACT)
def test_the_marked_area_is_found_however_it_was_drawn(name):
    assert np.array_equal(find_holes(EXACT[name], PHOTO), HOLES)


@pytest.mark.parametrize("name", ROUGH)
def test_soft_edges_and_ringing_move_only_the_rim(name):
    holes = find_holes(ROUGH[name], PHOTO)
    assert not (holes & ~grow(HOLES, 2)).any()
    assert not (~holes & ~grow(~HOLES, 2)).any()


@pytest.mark.parametrize("paint", ["black", "red", "yellow"])
def test_white_is_filled_with_a_word_and_inverting_gives_the_paint(paint):
    mask = saved(drawn("RGB", "white", paint))
    with pytest.warns(UserWarning, match="marks 8.% of its image.*--mask-from"):
        assert np.array_equal(find_holes(mask, PHOTO), ~HOLES)
    assert np.array_equal(find_holes(mask, PHOTO, invert=True), HOLES)
    assert np.array_equal(find_holes(mask, PHOTO, "marked"), HOLES)


@pytest.mark.parametrize(
    ("mask", "doubt", "reading"),
    [
        (drawn("RGBA", "white", CLEAR), "erased picture or paint", "transparent"),
        (drawn("RGBA", "black", CLEAR), "erased picture or paint", "transparent"),
        (drawn("L", 0, 255, 80), "dark grey areas", "marked"),
        (drawn("L", 255, 0), "of its image to be filled", "black"),
    ],
)
def test_two_readings_get_a_word_and_the_flag_settles_them(mask, doubt, reading):
    with pytest.warns(UserWarning, match=f"a.png .*{doubt}.*--mask-from"):
        find_holes(saved(mask), PHOTO, name="a.png")
    assert np.array_equal(find_holes(saved(mask), PHOTO, reading), HOLES)


def test_another_picture_is_not_taken_for_a_mask_in_silence():
    with pytest.warns(UserWarning, match="looks like a picture"):
        find_holes(Photo(smooth_image(64, 96, seed=3)), PHOTO)
    with pytest.raises(ImageError, match="has no transparency"):
        find_holes(EXACT["white"], PHOTO, "transparent")


def test_a_mask_grows_by_a_disc_and_stops_at_the_edge():
    holes = np.zeros((20, 20, 1), bool)
    holes[2, 10] = True
    rows, columns = np.mgrid[:20, :20]
    assert np.array_equal(grow(holes, 5)[..., 0], np.hypot(rows - 2, columns - 10) <= 5)
