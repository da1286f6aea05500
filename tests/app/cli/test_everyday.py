"""`fod restore` and `fod evaluate` on the folders, masks and flags that people really pass."""

import json
import os
from pathlib import Path

import numpy as np
import pytest
from PIL import Image
from support.samples import fast_pipeline, noise_image, save_image, seeded, tiny_pipeline

from diffusers_fod import Photo, read_photo, write_photo
from diffusers_fod.app.cli import loading, main


def names(folder="out"):
    return sorted(path.relative_to(folder).as_posix() for path in Path(folder).rglob("*") if path.is_file())


def stripe(left):
    mask = np.zeros((24, 32, 1), np.uint8)
    mask[:, left : left + 3] = 255
    return mask


def changed_columns(path):
    return np.flatnonzero((read_photo(path).pixels != noise_image()).any((0, 2))).tolist()


def test_a_folder_of_masks_goes_by_name_and_grows(restore, tmp_path, capsys):
    for name in ("a.png", "sub/a.png", "B.bmp", "c.png"):
        save_image(tmp_path / "in" / name)
    for name, left in (("a.png", 2), ("sub/a.bmp", 9), ("b_mask.png", 20)):
        save_image(tmp_path / "in" / "masks" / name, stripe(left))
    assert restore("in", "--mask", "in/masks", "--mask-grow", 1) == 1
    assert "c.png: has no mask of its name" in capsys.readouterr().err
    assert {name: changed_columns(f"out/{name}") for name in names()} == {
        name: list(range(left - 1, left + 4)) for name, left in (("a.png", 2), ("sub/a.png", 9), ("B.png", 20))
    }


def test_masks_may_lie_among_the_photos(restore, tmp_path):
    save_image(tmp_path / "in" / "a.png")
    save_image(tmp_path / "in" / "a_mask.png", stripe(4))
    assert restore("in", "--mask", "in") == 0
    assert (names(), changed_columns("out/a.png")) == (["a.png"], [4, 5, 6])


def test_transparency_is_filled_and_can_then_be_a_jpeg(restore, tmp_path):
    path = save_image(tmp_path / "a.png", np.dstack([noise_image(), 255 - stripe(4)]))
    assert restore(path, "--fill-transparent") == restore(path, "--fill-transparent", "--format", "jpg") == 0
    assert changed_columns("out/a.png") == [4, 5, 6]
    assert read_photo("out/a.png").is_opaque


@pytest.mark.essential
def test_models_apply_in_order_unrounded_and_the_mask_reaches_the_one_that_fills(restore, tmp_path):
    first, second = fast_pipeline(), tiny_pipeline(mask_fill=0.5)
    first.save_pretrained("first")
    second.save_pretrained("second")
    photo = Photo.from_array(noise_image(channels=4) | 1, text={"Title": "kept"})
    write_photo(photo, "a.png")
    flags = ["--model", "first", "--model", "second", "--no-fast", "--strength", 0.75]
    assert restore("a.png", "--mask", save_image(tmp_path / "m.png", stripe(4)), *flags) == 0
    between = first(photo.pixels, generator=seeded(), output_type="np").images
    expected = (
        0.25 * photo.pixels + 0.75 * 255 * second(between, stripe(4), generator=seeded(), output_type="np").images[0]
    )
    result = read_photo("out/a.png")
    assert np.abs(result.pixels - expected).max() < 0.501
    assert (result.alpha.tobytes(), result.text) == (photo.alpha.tobytes(), photo.text)


def test_evaluate_scores_a_chain_as_restore_writes_it(restore, model_folder, pairs_folder):
    fast_pipeline().save_pretrained("other")
    chain = ["--model", str(model_folder), "--model", "other", "--strength", "0.5"]
    assert restore(pairs_folder / "LQ", *chain, "--compare", "--trajectory", "gif") == 0
    assert main(["evaluate", "--lq", "out", "--gt", str(pairs_folder / "GT"), "--json", "files.json"]) == 0
    assert main(["evaluate", "--pairs", str(pairs_folder), *chain, "--json", "chain.json"]) == 0
    files, direct = (json.loads(Path(name).read_text()) for name in ("files.json", "chain.json"))
    assert files["mean"] == direct["mean"]
    assert direct["protocol"]["model"].endswith(", then other")


def test_the_same_format_goes_by_content(restore, tmp_path):
    for name in ("a.JPG", "b.webp", "c.tiff", "d.ppm", "e.gif"):
        save_image(tmp_path / "in" / name)
    save_image(tmp_path / "in" / "f.jpg", format="PNG")
    assert restore("in", "--format", "same", "--quality", 50) == 0
    formats = {name: Image.open(f"out/{name}").format for name in names()}
    assert formats == {
        "a.JPG": "JPEG",
        "b.webp": "WEBP",
        "c.tiff": "TIFF",
        "d.ppm": "PPM",
        "e.gif": "GIF",
        "f.png": "PNG",
    }


def test_what_cannot_be_restored_is_named_and_other_files_are_not(restore, tmp_path, capsys, monkeypatch):
    save_image(tmp_path / "in" / "a.png")
    (tmp_path / "in" / "lost+found").mkdir()
    for name in ("b.jp2", "c.CR3", "d.psd", "code.ts", "notes.txt"):
        (tmp_path / "in" / name).write_text("content")
    scandir = os.scandir

    def refuse(path):  # Permissions do not bind root.
        if str(path).endswith("lost+found"):
            raise PermissionError(13, "Permission denied", path)
        return scandir(path)

    monkeypatch.setattr(os, "scandir", refuse)
    assert restore("in") == 1
    printed, errors = capsys.readouterr()
    assert "1 restored, 0 skipped, 1 failed, 3 passed over" in printed
    assert all(text in errors for text in ("b.jp2", "c.CR3: camera raw", "d.psd: the format", "lost+found: Permission"))
    assert main(["evaluate", "--gt", "in", "--degradation", "noise"]) == 0
    errors += (warned := capsys.readouterr().err)
    assert all(name in warned for name in ("b.jp2", "lost+found"))
    assert "notes.txt" not in errors


def test_results_beside_their_inputs_are_not_restored_again(restore, tmp_path, capsys):
    for name in ("a.jpg", "a.bmp", "b.jpg"):
        save_image(tmp_path / "out" / name)
    assert restore("out", "--compare") == 0
    before = names()
    assert restore("out", "--compare", "--skip-existing") == 0
    assert "0 restored, 3 skipped" in capsys.readouterr().out
    assert names() == before


def test_a_pattern_is_expanded_unless_it_is_a_files_name(restore, tmp_path):
    for name in ("in/a.png", "in/b.png", "in/c.jpg", "[x].png", "x.png"):
        save_image(tmp_path / name)
    assert restore("in/*.png", "[x].png") == 0
    assert names() == ["[x].png", "a.png", "b.png"]


def test_one_input_can_be_given_a_files_name(restore, tmp_path):
    assert restore(save_image(tmp_path / "a.png"), "-o", "new/b.jpg") == restore("a.png", "-o", "folder.png/") == 0
    assert (Image.open("new/b.jpg").format, names("folder.png")) == ("JPEG", ["a.png"])


def test_a_size_that_the_format_cannot_hold_is_refused_before_the_network_runs(restore, tmp_path, capsys):
    assert restore(save_image(tmp_path / "a.png", noise_image(2, 16384)), "--format", "webp", "--compare") == 1
    assert "16383 pixels" in capsys.readouterr().err
    assert names() == []


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("a.png --quality 80", "--quality does not apply to png"),
        ("a.png --mask-grow 2", "needs a mask"),
        ("a.png --mask-from black", "--mask-from needs --mask"),
        ("a.png --mask nothing.png", "nothing.png: No such file"),
        ("a.png b.png -o c.png", "2 inputs need a folder"),
        ("a.png -o c.png --format jpg", "another format"),
        ("a.mp4 -o b.png", "one is a video"),
        ("a.mp4 -o b.avi", "must end in one of"),
        ("a.png --start 3", "are for videos"),
        ("a.mp4 --compare", "for photos"),
        ("a.png --model derain --model nothing", "'nothing' is not a folder"),
        ("http://127.0.0.1:8000/a.png", "http://127.0.0.1:8000/a.png: addresses are not fetched"),
    ],
)
def test_what_cannot_be_done_is_refused_before_a_model_loads(
    restore, tmp_path, capsys, monkeypatch, arguments, message
):
    save_image(tmp_path / "a.png")
    monkeypatch.setattr(loading, "open_quickly", lambda *_: pytest.fail("a model was loaded"))
    assert restore(*arguments.split()) == 1
    assert message in capsys.readouterr().err


@pytest.mark.parametrize("flag", ["--strength=1.1", "--strength=nan", "--quality=0", "--mask-grow=-1", "--format=psd"])
def test_a_value_out_of_range_is_refused(restore, capsys, flag):
    with pytest.raises(SystemExit):
        restore("a.png", flag)
    assert flag.split("=")[0] in capsys.readouterr().err


def test_fd_dino_says_how_many_patches_it_rests_on(vision_models, tmp_path, capsys):
    for index in range(3):
        save_image(tmp_path / "GT" / f"{index}.png", noise_image(120, 230, seed=index))

    def distance(damage):
        flags = ["--gt", tmp_path / "GT", "--degradation", damage, "--fd-dino", vision_models / "dino"]
        assert main(["evaluate", *map(str, flags), "--json", str(tmp_path / "a.json"), "--overwrite"]) == 0
        return json.loads((tmp_path / "a.json").read_text())["mean"]["fd_dino"]

    assert distance("noise:0") < 1e-9 < distance("blur:0.4") < distance("blur:3")
    assert "rests on 18 patches" in capsys.readouterr().out
