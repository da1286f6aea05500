import json

import numpy as np
import pytest
from PIL import Image
from support.launching import launch_two
from support.samples import noise_image, run_python, save_image, tiny_pipeline

from diffusers_fod import read_photo
from diffusers_fod.app.cli.restoring import one_input


def files(folder):
    return {path.relative_to(folder).as_posix() for path in folder.rglob("*") if path.is_file()}


def test_a_tree_is_mirrored_and_names_do_not_collide(restore, tmp_path):
    for name in ("a.jpg", "a.png", "sub/Фото 雨.JPEG", "b.v2.webp", "C.bmp", "c.tif", "._a.png"):
        save_image(tmp_path / "in" / name)
    (tmp_path / "in" / "notes.txt").write_text("text")
    assert restore("in") == 0
    assert files(tmp_path / "out") == {
        "a_jpg.png",
        "a_png.png",
        "sub/Фото 雨.png",
        "b.v2.png",
        "C_bmp.png",
        "c_tif.png",
    }


def test_equal_names_from_two_folders_and_side_pictures_do_not_collide(restore, tmp_path):
    inputs = [save_image(tmp_path / name) for name in ("x/a.png", "y/a.png", "x/b.png", "x/b.compare.png")]
    assert restore(*inputs, inputs[0], "--compare") == 0
    assert len(files(tmp_path / "out")) == 8


def test_a_broken_file_is_named_and_the_rest_are_done(restore, tmp_path, capsys):
    save_image(tmp_path / "in" / "b.png")
    (tmp_path / "in" / "a.png").write_text("no image")
    assert restore("in", "missing.jpg") == 1
    errors = capsys.readouterr().err
    assert "a.png: not a readable" in errors
    assert "missing.jpg: No such file" in errors
    assert files(tmp_path / "out") == {"b.png"}


def test_inputs_and_their_neighbours_are_never_overwritten(restore, tmp_path, capsys):
    paths = [save_image(tmp_path / "out" / name) for name in ("a.png", "b.jpg", "b.png")]
    before = [path.read_bytes() for path in paths]
    (tmp_path / "link").symlink_to(tmp_path / "out")
    assert restore("link/a.png", "--overwrite") == restore("out/b.jpg") == 1
    assert "would overwrite the input" in capsys.readouterr().err
    assert [path.read_bytes() for path in paths] == before


def test_an_output_folder_within_the_input_is_not_restored_again(restore, tmp_path):
    save_image(tmp_path / "a.png")
    assert restore(".") == restore(".", "--overwrite") == 0
    assert files(tmp_path / "out") == {"a.png"}


def test_an_interrupted_run_continues(restore, tmp_path, monkeypatch, capsys):
    for name in "abc":
        save_image(tmp_path / "in" / f"{name}.png")

    def interrupt_at_b(path, limit):
        if path.name == "b.png":
            raise KeyboardInterrupt
        return read_photo(path, limit)

    with monkeypatch.context() as patch:
        patch.setattr(one_input, "read_photo", interrupt_at_b)
        assert restore("in") == 130
    assert restore("in", "--skip-existing") == 0
    assert "2 restored, 1 skipped" in capsys.readouterr().out


def test_the_seed_and_the_pixels_alone_decide_the_result(restore, tmp_path):
    save_image(tmp_path / "in" / "a.png", noise_image(seed=1))
    for name in ("in/b.png", "c.bmp", "d.png"):
        save_image(tmp_path / name)
    assert restore("in", "--seed", 7) == restore("c.bmp", "--seed", 7) == restore("d.png", "--seed", 8) == 0
    b, c, d = (read_photo(tmp_path / "out" / f"{name}.png").pixels for name in "bcd")
    assert np.array_equal(b, c)
    assert not np.array_equal(b, d)


@pytest.mark.parametrize("invert", [False, True])
def test_a_mask_and_its_inverse(restore, tmp_path, invert):
    white = np.zeros((24, 32, 1), np.uint8)
    white[:12] = 255
    assert (
        restore(
            save_image(tmp_path / "a.png"), "--mask", save_image(tmp_path / "m.png", white), *["--invert-mask"] * invert
        )
        == 0
    )
    same = read_photo(tmp_path / "out" / "a.png").pixels == noise_image()
    assert (same[:12].all(), same[12:].all()) == (invert, not invert)


def test_format_comparison_and_trajectories(restore, tmp_path):
    path = save_image(tmp_path / "a.png")
    assert restore(path, "--format", "webp", "--compare", "--trajectory", "strip") == 0
    assert restore(path, "--trajectory", "gif", "--steps", 4) == 0
    result, comparison, strip = (
        read_photo(tmp_path / "out" / f"a.{end}").pixels for end in ("webp", "compare.png", "trajectory.png")
    )
    assert np.array_equal(comparison[:, :32], noise_image())
    assert np.array_equal(comparison[:, -32:], result)
    assert np.array_equal(strip[:24, :32], noise_image())
    assert np.array_equal(strip[-24:, -32:], result)
    with Image.open(tmp_path / "out" / "a.trajectory.gif") as animation:
        assert animation.n_frames == 4


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--steps", 101], "from 1 to 100"),
        (["--model", "nothing"], "'nothing' is not a folder"),
        (["--device", "abacus"], "--device abacus"),
        (["--max-megapixels", 0.0001], "over the limit"),
        (["--invert-mask"], "needs --mask"),
        (["-o", "a.png"], "would overwrite the input"),
    ],
)
def test_a_wrong_option_is_named(restore, tmp_path, capsys, arguments, message):
    assert restore(save_image(tmp_path / "a.png"), *arguments) == 1
    assert message in capsys.readouterr().err


def test_an_inpainting_model_asks_for_a_mask(restore, tmp_path, capsys):
    photo = save_image(tmp_path / "a.png")
    tiny_pipeline(mask_fill=0.5).save_pretrained("inpaint")
    assert restore(photo, "--model", "inpaint") == 0
    assert "no --mask" in capsys.readouterr().err
    assert restore(photo, "--model", "inpaint", "--mask", photo, "--overwrite") == 0
    assert "no --mask" not in capsys.readouterr().err


def test_two_processes_share_the_files(model_folder, pairs_folder, tmp_path):
    result = launch_two("-m", "diffusers_fod", "restore", "--model", model_folder, pairs_folder / "LQ", "-o", tmp_path)
    assert "3 restored" in result.stdout
    assert "2 restored" in result.stdout
    assert files(tmp_path) == files(pairs_folder / "LQ")


def modules_after(*arguments):
    code = "import atexit, json, sys; atexit.register(lambda: print(json.dumps(list(sys.modules))));"
    code += "from diffusers_fod.app.cli import main; sys.exit(main())"
    return set(json.loads(run_python("-c", code, *arguments).stdout.splitlines()[-1]))


def test_help_and_restoring_import_only_what_they_need(tmp_path):
    assert modules_after("--help").isdisjoint({"torch", "numpy", "diffusers", "PIL"})
    assert modules_after("models").isdisjoint({"torch", "numpy", "diffusers", "PIL"})
    restoring = modules_after("restore", "--model", "derain", save_image(tmp_path / "a.png"), "-o", tmp_path / "out")
    assert restoring.isdisjoint({"diffusers", "transformers", "huggingface_hub", "scipy"})
    assert restoring.isdisjoint({"datasets", "gradio", "skimage", "diffusers_fod.training", "diffusers_fod.data"})
