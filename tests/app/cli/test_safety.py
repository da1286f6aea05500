"""No command destroys a file or loses work."""

import json
import os
import shutil
import signal
import sys
from pathlib import Path

import numpy as np
import pytest
from support.samples import noise_image, run_python, save_image

from diffusers_fod import read_photo
from diffusers_fod.app.cli import main, one_input
from diffusers_fod.engine.chain import Chain
from diffusers_fod.utils.files import atomic

posix_only = pytest.mark.skipif(sys.platform != "linux", reason="needs links, locks and names of any bytes")


def contents(folder="."):
    return {path: path.read_bytes() for path in Path(folder).rglob("*") if path.is_file()}


def photos(*names):
    return [save_image(Path(name), noise_image(seed=seed)) for seed, name in enumerate(names)]


@pytest.mark.parametrize(
    "arguments",
    [
        "photos -o photos/2024",
        "photos/a.png -o photos/2024",
        "photos/2024 -o photos",
        "photos/2024/*.png -o photos/../photos",
        pytest.param("photos -o link", marks=posix_only),
        "photos/a.png --mask masks -o masks",
        "photos/a.png --mask masks -o masks --overwrite",
        "photos/a.png --mask masks/a.png -o masks --overwrite",
    ],
)
def test_an_original_or_a_mask_is_not_replaced_and_no_work_is_done(restore, capsys, arguments):
    photos("photos/0.png", "photos/a.png", "photos/2024/a.png", "masks/a.png")
    if "link" in arguments:
        Path("link").symlink_to("photos/2024")
    before = contents()
    assert restore(*arguments.split()) == 1
    assert "a.png" in capsys.readouterr().err
    assert contents() == before


def test_results_among_the_inputs_are_replaced_until_somebody_edits_them(restore, capsys):
    photos("photos/a.png", "photos/restored/other.png")
    for summary in ("0 failed; output", "0 failed, 1 replaced"):
        assert restore("photos", "-o", "photos/restored") == 0
        printed, warned = capsys.readouterr()
        assert summary in printed
        assert "other.png: the output folder is not searched" in warned
    photos("photos/restored/a.png")
    assert restore("photos", "-o", "photos/restored") == 1
    assert restore("photos", "-o", "photos/restored", "--overwrite") == 0


def test_another_photos_result_is_named_and_is_no_reason_to_skip(restore, capsys):
    photos("card1/IMG.bmp", "card2/IMG.bmp")
    assert restore("card1") == 0
    first = contents("out")
    for summary in ("1 restored, 0 skipped", "0 restored, 1 skipped"):
        assert restore("card2", "--skip-existing") == 0
        assert summary in capsys.readouterr().out
    assert contents("out").items() > first.items()
    assert Path("out/IMG_card2.png").exists()
    assert restore("card2") == 0
    printed, warned = capsys.readouterr()
    assert "1 replaced, 1 under a new name" in printed
    assert "IMG_card2.png" in warned
    assert contents("out").items() > first.items()


def test_the_results_of_a_card_that_was_wiped_and_filled_again_are_all_kept(restore):
    for seed in range(3):
        save_image(Path("card/IMG.png"), noise_image(seed=seed))
        assert restore("card", "--compare") == 0
    assert len(set(contents("out").values())) == 6


@pytest.mark.parametrize("flags", [[], ["--compare"], ["--json", "r.json"]])
def test_a_file_in_a_separate_folder_stops_the_run_before_the_work(restore, capsys, flags):
    photos("new/0.jpg", "new/IMG.jpg", "out/IMG.jpg")
    before = contents()
    assert restore("new", "--format", "same", *flags) == 1
    assert str(Path("out/IMG.jpg")) in capsys.readouterr().err
    assert contents() == before
    assert restore("new", "--format", "same", "--overwrite") == 0
    assert contents()[Path("out/IMG.jpg")] != before[Path("out/IMG.jpg")]


@pytest.mark.parametrize("name", ["a.mask.png", "a.bmp"])
def test_an_edit_in_the_middle_of_a_result_or_a_side_file_is_kept(restore, capsys, name):
    save_image(Path("in/a.png"), noise_image(300, 300))
    arguments = (
        "in",
        "--mask",
        save_image(Path("m.png"), noise_image(300, 300, 1) > 200),
        "--save-mask",
        "--format",
        "bmp",
    )
    assert restore(*arguments) == 0
    edited = read_photo(f"out/{name}").pixels.copy()
    edited[150, 150] = 255 - edited[150, 150]
    save_image(Path("out", name), edited)
    save_image(Path("in/b.png"), noise_image(300, 300, seed=1))
    before = contents("out")
    assert restore(*arguments) == 1
    assert (contents("out"), name in capsys.readouterr().err) == (before, True)
    assert restore(*arguments, "--skip-existing") == 0
    assert name in capsys.readouterr().err
    assert contents("out").items() > before.items()


def test_a_result_that_is_edited_during_the_run_is_kept(restore, monkeypatch):
    photos("in/a.png", "in/b.png")
    assert restore("in") == 0
    read = one_input.read_photo
    monkeypatch.setattr(one_input, "read_photo", lambda *given: Path("out/b.png").write_text("mine") and read(*given))
    assert restore("in") == 1
    assert Path("out/b.png").read_text() == "mine"


def test_two_scans_that_differ_only_in_the_middle_are_both_restored(restore):
    for seed, folder in enumerate("xy"):
        page = np.full((600, 200, 3), 255, np.uint8)
        page[290:314, :32] = noise_image(seed=seed)
        assert restore(save_image(Path(folder, "scan.bmp"), page), "--skip-existing") == 0
    assert len(contents("out")) == 2


def test_files_of_unknown_origin_are_named_and_a_damaged_ledger_recovers(restore, capsys, monkeypatch, tmp_path):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
    assert restore(*photos("a.png")) == 0
    Path("cache/diffusers-fod/results.sqlite").write_bytes(b"damaged" * 1000)
    assert restore(*photos("a.png", "b.png"), "--skip-existing") == 0
    warned = capsys.readouterr().err
    assert "started afresh" in warned
    assert f"{Path('out/a.png')}: it exists, and is not known" in warned
    assert (restore("b.png"), capsys.readouterr().err) == (0, "")


def test_a_folder_can_be_restored_into_itself_twice(restore):
    photos("out/a.jpg")
    assert restore("out", "--compare") == restore("out", "--compare") == 0
    assert sorted(path.name for path in contents("out")) == ["a.compare.png", "a.jpg", "a.png"]


@pytest.mark.parametrize("flags", ["--json model/model_index.json --overwrite", "--json notes.json"])
def test_a_restoring_report_replaces_no_other_file(restore, model_folder, flags):
    shutil.copytree(model_folder, "model")
    Path("notes.json").write_text("{}")
    photos("a.png")
    before = contents()
    assert restore("a.png", "--model", "model", *flags.split()) == 1
    assert contents() == before


def test_a_report_keeps_what_an_earlier_run_did(restore):
    for name in "ab":
        save_image(Path(f"in/{name}.png"))
        assert restore("in", "--model", "auto", "--json", "r.json", "--skip-existing") == 0
    earlier, later = json.loads(Path("r.json").read_text())["files"]
    assert (earlier["status"], later["status"]) == ("skipped", "restored")
    assert (earlier["models"], earlier["findings"]) == (later["models"], later["findings"])
    assert earlier["models"]


@pytest.mark.parametrize(("owner", "restored"), [("photos/IMG.png", ["IMG.png"]), ("photos/2020/IMG.png", [])])
def test_a_photo_does_not_get_the_mask_of_another_of_its_name(restore, capsys, owner, restored):
    photos(owner, "photos/2019/IMG.png")
    save_image(Path("masks/IMG.png"), noise_image(channels=1) > 200)
    assert restore("photos", "--mask", "masks") == 1
    assert f"{Path('photos/2019/IMG.png')}: has no mask of its own" in capsys.readouterr().err
    assert [path.name for path in contents("out")] == restored


def test_any_failure_of_one_file_leaves_the_rest_to_be_done(restore, monkeypatch):
    photos("in/a.png", "in/b.png")
    read = one_input.read_photo
    monkeypatch.setattr(one_input, "read_photo", lambda path, limit: {"b.png": read}[path.name](path, limit))
    assert restore("in") == 1
    assert list(contents("out")) == [Path("out/b.png")]


def test_a_photo_that_has_only_moved_is_no_clash(restore, capsys):
    photos("here/a.png")
    assert restore("here") == 0
    Path("here").rename("there")
    assert restore("there", "--skip-existing") == 0
    assert "0 restored, 1 skipped" in capsys.readouterr().out


@pytest.mark.parametrize(
    "flags",
    [
        "--pairs pairs --json pairs/GT/0.png",
        "--lq pairs/LQ --gt pairs/GT --model model --plot pairs/GT/../LQ/1.png",
        "--pairs list.csv --json list.csv",
        "--pairs list.csv --json pairs/GT/3.png",
        "--pairs pairs --model model --json model/model_index.json",
        "--pairs pairs --json pairs",
        "--pairs pairs --json list.csv",
        "--pairs pairs --json list.csv/report.json",
        "--pairs pairs --model model --json a.png --plot a.png",
    ],
)
def test_a_report_replaces_no_input(restore, pairs_folder, model_folder, capsys, flags):
    shutil.copytree(pairs_folder, "pairs")
    shutil.copytree(model_folder, "model")
    Path("list.csv").write_text("lq,gt\npairs/LQ/0.png,pairs/GT/0.png\n")
    before = contents()
    assert main(["evaluate", *flags.split()]) == 1
    assert (contents(), capsys.readouterr().out) == (before, "")


@posix_only
def test_a_name_that_is_not_utf8_is_escaped_and_a_report_can_be_written_again(restore):
    photos(os.fsdecode(b"GT/caf\xe9.png"))
    for _ in range(2):
        assert main(["evaluate", "--gt", "GT", "--degradation", "noise", "--json", "GT/report.json"]) == 0
    assert json.loads(Path("GT/report.json").read_text("utf-8"))["images"][0]["name"] == "caf\\xe9.png"
    assert restore("GT") == 0


def test_the_advice_on_a_large_image_works_in_evaluate(pairs_folder, capsys):
    assert main(["evaluate", "--pairs", str(pairs_folder), "--max-megapixels", "0.001"]) == 1
    assert "--max-megapixels" in capsys.readouterr().err
    assert main(["evaluate", "--pairs", str(pairs_folder), "--max-megapixels", "0.002"]) == 0


def test_a_photo_too_large_for_the_memory_is_named_and_the_rest_are_done(restore, monkeypatch, capsys):
    photos("in/a.png", "in/b.png")
    failures, restore_photo = [RuntimeError("DefaultCPUAllocator: can't allocate memory")], Chain.restore

    def fail_once(*arguments):
        if failures:
            raise failures.pop()
        return restore_photo(*arguments)

    monkeypatch.setattr(Chain, "restore", fail_once)
    assert restore("in") == 1
    printed, errors = capsys.readouterr()
    assert errors == f"fod: error: {Path('in/a.png')}: there is not enough memory\n"  # And no bar, off a terminal.
    assert "1 restored" in printed


@posix_only
def test_links_that_loop(restore, capsys):
    photos("m/a.png", "m/sub/b.png")
    for name, target in (("m/self", "."), ("m/sub/up", ".."), ("m/knot", "knot")):
        Path(name).symlink_to(target)
    assert restore("m/**/*.png") == 0
    assert sorted(contents("out")) == [Path("out/a.png"), Path("out/b.png")]
    assert restore("m", "-o", "m/knot") == 1
    assert "m/knot" in capsys.readouterr().err


@posix_only
def test_sigterm_cleans_up_as_ctrl_c_does(restore, monkeypatch):
    photos("a.png")
    monkeypatch.setattr(os, "fsync", lambda _: signal.raise_signal(signal.SIGTERM))
    assert restore("a.png") == 143
    assert (contents("out"), signal.getsignal(signal.SIGTERM)) == ({}, signal.SIG_DFL)


@posix_only
def test_what_a_dead_run_left_is_cleared_and_a_live_runs_file_is_not(restore):
    photos("a.png")
    with atomic("out/other.png") as live:
        live.write_text("half")
        assert restore("a.png") == 0
        assert live.exists()
    run_python("-c", "from diffusers_fod.utils.files import *; partial_path(Path('out')).write_text('half')")
    assert restore("a.png") == 0
    assert sorted(contents("out")) == [Path("out/a.png"), Path("out/other.png")]


@posix_only
def test_a_name_too_long_for_its_comparison_fails_alone_and_before_the_network(restore, monkeypatch, capsys):
    photos(f"in/{'n' * 246}.png", "in/b.png")
    reads, read = [], one_input.read_photo
    monkeypatch.setattr(one_input, "read_photo", lambda path, limit: reads.append(path.name) or read(path, limit))
    assert restore("in", "--compare") == 1
    assert "too long" in capsys.readouterr().err
    assert reads == ["b.png"]


def test_a_device_that_holds_no_values_is_refused(restore, capsys):
    assert restore(*photos("a.png"), "--device", "meta") == 1
    assert "--device meta cannot be used" in capsys.readouterr().err
