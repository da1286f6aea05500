import numpy as np
import pytest
from support.samples import noise_image, save_image

from diffusers_fod.data import PairingError, check_sizes, find_pairs, load_pair, pair_folders


def touch(root, names):
    for name in names:
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        (root / name).touch()


LAYOUTS = {
    "same names": ({"LQ/1.png": "GT/1.png", "LQ/10.png": "GT/10.png", "LQ/2.png": "GT/2.png"}, []),
    "case and extension": ({"INPUT/A.JPG": "Target/a.png"}, ["INPUT/._A.JPG", "INPUT/Thumbs.db"]),
    "LOL": ({"low/2.png": "high/2.png"}, []),
    "LOL-v2": ({"Low/low00690.png": "Normal/normal00690.png"}, []),
    "Rain100 folders": ({"rain/rain-1.png": "norain/norain-001.png", "rain/norain-2x2.png": "norain/norain-2.png"}, []),
    "Rain100 flat": (
        {"rain-1.png": "norain-001.png", "rain-10.png": "norain-010.png"},
        ["rainstreak-1.png", "rainregion-1.png"],
    ),
    "ITS": (
        {"hazy/1400_2.png": "clear/1400.png", "hazy/1400_10.png": "clear/1400.png", "hazy/2_1.png": "clear/2.png"},
        [],
    ),
    "OTS": ({"hazy/0099_0.9_0.16.jpg": "clear/0099.png", "hazy/0009_1_0.2.jpg": "clear/0009.png"}, []),
    "NTIRE": ({"hazy/01_outdoor_hazy.jpg": "GT/01_outdoor_GT.jpg"}, []),
    "DIV2K": ({"LR/0801x4.png": "HR/0801.png"}, []),
    "GoPro": ({"A/blur/1.png": "A/sharp/1.png", "B/blur/1.png": "B/sharp/1.png"}, ["A/blur_gamma/1.png"]),
    "scenes within": ({"blur/A/1.png": "sharp/A/1.png", "blur/B/1.png": "sharp/B/1.png"}, []),
    "a full name beats a prefix": ({"lq/a_1.png": "gt/a_1.png", "lq/a_2.png": "gt/a.png"}, []),
    "Unicode forms": ({"lq/cafe\u0301.png": "gt/caf\u00e9.png"}, []),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_published_layouts(tmp_path, layout):
    expected, others = LAYOUTS[layout]
    touch(tmp_path, [*expected, *expected.values(), *others])
    assert {pair.degraded: pair.clean for pair in find_pairs(tmp_path)} == {
        tmp_path / degraded: tmp_path / clean for degraded, clean in expected.items()
    }


@pytest.mark.parametrize(
    ("names", "messages"),
    [
        (["lq/a.png", "lq/b.png", "gt/a.png", "gt/c.png"], ["b.png: no clean image", "c.png: no degraded image"]),
        (["lq/a.bmp", "gt/a.png", "gt/a.jpg"], ["a.bmp: ambiguous", "a.jpg or"]),
        (["lq/12.png", "gt/1.png"], ["12.png: no clean image"]),
        (["lq/img_1.png", "gt/img_2.png"], ["img_1.png: no clean image"]),
        (["blur/A/1.png", "sharp/B/1.png"], ["1.png: no clean image"]),
        (["A/blur/1.png", "A/sharp/1.png", "B/blur/1.png"], ["no partner folder"]),
        (["day/lq/a.png", "day/gt/a.png", "night/lq/street/b.png"], ["lq: no partner folder"]),
        (["train/lq/1.png", "train/gt/1.png", "test/lq/1.png", "test/gt/1.png"], ["held-out ones (test)"]),
        (["a.png", "b.png"], ["Found no pairs", "--degradation"]),
        (["notes.txt"], ["holds no images"]),
    ],
)
def test_what_cannot_be_paired_is_named(tmp_path, names, messages):
    touch(tmp_path, names)
    with pytest.raises(PairingError) as failure:
        find_pairs(tmp_path)
    assert all(message in str(failure.value) for message in messages), failure.value


@pytest.mark.parametrize("stray", ["a_mask.png", "a_input.png", "a_2.png", "a.jpg"])
def test_a_file_whose_clean_image_has_a_closer_partner_is_named_and_left_out(tmp_path, stray):
    touch(tmp_path, ["lq/a.png", "gt/a.png", f"lq/{stray}", "lq/a.compare.png"])
    with pytest.warns(UserWarning, match=f"Left out.*\n.*{stray}: .*a.png$"):
        assert [pair.name for pair in find_pairs(tmp_path)] == ["lq/a.png"]


def test_unequal_sizes_and_broken_files_are_reported_together(tmp_path):
    save_image(tmp_path / "x" / "a.png", noise_image(20, 30))
    for name in ("y/a.png", "y/b.png"):
        save_image(tmp_path / name)
    (tmp_path / "x" / "b.png").write_text("no image")
    with pytest.raises(PairingError, match=r"(?s)a.png is 30×20 but its clean image is 32×24.*b.png: not a readable"):
        check_sizes(pair_folders(tmp_path / "x", tmp_path / "y"))


def test_centre_cropping_and_upscaling_align_the_pair(tmp_path):
    clean = np.repeat(np.arange(0, 256, 4, dtype=np.uint8)[None, :, None], 48, axis=0)
    save_image(tmp_path / "gt" / "a.png", clean)
    for option, degraded in (("center_crop", clean[10:-10, 10:-10]), ("upscale", clean[::4, ::4] + 6)):
        save_image(tmp_path / "lq" / "a.png", degraded)
        first, second = load_pair(find_pairs(tmp_path)[0], option)
        assert np.abs(first.pixels - second.pixels.astype(float)).mean() < 1
    save_image(tmp_path / "lq" / "a.png", clean[::4, ::2])
    with pytest.raises(PairingError, match="same shape"):
        check_sizes(find_pairs(tmp_path), "upscale")
