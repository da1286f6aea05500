"""No command destroys a file or loses work."""

import errno
import json
import os
import re
import shutil
import signal
import sys
from pathlib import Path
from types import SimpleNamespace

import pytest
from support.samples import noise_image, run_python, save_image

from diffusers_fod import read_photo
from diffusers_fod.app import guard
from diffusers_fod.app.cli import main
from diffusers_fod.app.cli.restoring import one_input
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


def test_a_second_run_is_refused_and_an_output_folder_among_the_inputs_is_not_searched(restore, capsys):
    photos("photos/a.png", "photos/restored/other.png")
    assert restore("photos", "-o", "photos/restored") == 0
    before = contents()
    assert (restore("photos", "-o", "photos/restored", "--strength", 0), contents()) == (1, before)
    assert re.search("a.png.*--skip-existing.*--overwrite", capsys.readouterr().err)
    assert restore("photos", "-o", "photos/restored", "--strength", 0, "--overwrite") == 0
    assert "1 restored, 0 skipped, 0 failed, 1 replaced" in capsys.readouterr().out
    assert contents().keys() == before.keys()


def refuse_links(*_):
    raise OSError(errno.EPERM, "Operation not permitted")


@pytest.mark.parametrize("platform", ["with links", "linux", "darwin"])
@pytest.mark.parametrize("is_last_moment", [False, True])
def test_a_name_that_is_taken_during_the_work_is_kept(restore, monkeypatch, capsys, platform, is_last_moment):
    owner, name = (guard, "rename_without_replacing") if is_last_moment else (one_input, "write_photo")
    original = getattr(owner, name)

    def after_somebody_else(*arguments):
        Path("out").mkdir(exist_ok=True)
        Path("out/a.png").write_text("mine")
        return original(*arguments)

    monkeypatch.setattr(owner, name, after_somebody_else)
    if platform != "with links":
        monkeypatch.setattr(os, "link", refuse_links)
        monkeypatch.setattr(guard, "sys", SimpleNamespace(platform=platform))
    assert restore(*photos("a.png"), "--compare", "--json", "r.json") == 0
    assert Path("out/a.png").read_text() == "mine"
    assert sorted(path.name for path in contents("out")) == ["a (2).compare.png", "a (2).png", "a.png"]
    assert read_photo(json.loads(Path("r.json").read_text())["files"][0]["output"]).size == (32, 24)
    assert "1 under a new name" in capsys.readouterr().out


def test_skipping_goes_by_name_and_writes_only_what_is_missing(restore):
    photos("in/a.png", "in/b.png", "out/a.png", "out/b.png", "out/b.compare.png")
    Path("r.json").write_text("the first run's")
    before = contents()
    assert restore("in", "--compare", "--skip-existing", "--json", "r.json") == 0
    assert contents().items() > before.items()
    assert contents().keys() - before.keys() == {Path("out/a.compare.png"), Path("r (2).json")}
    skipped, restored = json.loads(Path("r (2).json").read_text())["files"]
    assert (set(skipped), restored["status"]) == ({"input", "status", "output"}, "restored")


def test_side_files_of_a_replaced_result_are_named(restore, capsys):
    photos("a.png", "out/a.png", "out/a.uncertainty.png")
    assert restore("a.png", "--overwrite") == 0
    assert "a.uncertainty.png" in capsys.readouterr().err


@pytest.mark.parametrize("flags", [[], ["--compare"], ["--json", "r.json"]])
def test_a_file_in_a_separate_folder_stops_the_run_before_the_work(restore, capsys, flags):
    photos("new/0.jpg", "new/IMG.jpg", "out/IMG.jpg")
    before = contents()
    assert restore("new", "--format", "same", *flags) == 1
    assert str(Path("out/IMG.jpg")) in capsys.readouterr().err
    assert contents() == before
    assert restore("new", "--format", "same", "--overwrite") == 0
    assert contents()[Path("out/IMG.jpg")] != before[Path("out/IMG.jpg")]


def test_a_folder_that_is_restored_into_itself_loses_nothing_and_can_be_continued(restore):
    photos("out/a.jpg")
    assert restore("out", "--compare") == restore("out", "--compare", "--skip-existing") == 0
    assert sorted(path.name for path in contents("out")) == ["a.compare.png", "a.jpg", "a.png"]
    before = contents()
    assert restore("out/a.jpg", "out/a.png", "--overwrite") == 0
    assert contents().items() > before.items()


@pytest.mark.parametrize("flags", ["--json model/model_index.json --overwrite", "--json notes.json"])
def test_a_restoring_report_replaces_no_other_file(restore, model_folder, flags):
    shutil.copytree(model_folder, "model")
    Path("notes.json").write_text("{}")
    photos("a.png")
    before = contents()
    assert restore("a.png", "--model", "model", *flags.split()) == 1
    assert contents() == before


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
    command = ["evaluate", "--gt", "GT", "--degradation", "noise", "--json", "GT/report.json"]
    assert (main(command), main(command), main([*command, "--overwrite"])) == (0, 1, 0)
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
    assert restore("a.png", "--overwrite") == 0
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
