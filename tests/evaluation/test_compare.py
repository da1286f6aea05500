"""`fod compare`."""

import csv
import json
from pathlib import Path

import numpy as np
import pytest
from scipy.stats import ttest_rel
from support.samples import save_image

from diffusers_fod import read_photo
from diffusers_fod.app.cli import main, scoring
from diffusers_fod.data import find_pairs

ODD_NAME = "=a_b & 50% $x$"


@pytest.fixture
def fod(pairs_folder, tmp_path, monkeypatch):
    """Runs a command on the pairs. `ODD_NAME` holds another method's results, named as SwinIR names them."""
    monkeypatch.chdir(tmp_path)
    rng = np.random.default_rng(0)
    for pair in find_pairs(pairs_folder):
        clean = read_photo(pair.clean).pixels
        result = (clean + rng.normal(0, rng.uniform(2, 6), clean.shape)).clip(0, 255).astype(np.uint8)
        save_image(Path(ODD_NAME, f"{pair.degraded.stem}_SwinIR.png"), result)
    return lambda command, *flags: main([command, "--pairs", str(pairs_folder), *map(str, flags)])


def test_each_method_scores_as_it_does_alone_and_differences_are_a_paired_t(fod, model_folder, capsys):
    assert (
        fod("compare", "--model", model_folder, "--results", ODD_NAME, "--model", "dejpeg", "--json", "all.json") == 0
    )
    assert capsys.readouterr().out.count("±") == 2 * 4
    first, folder, last = json.loads(Path("all.json").read_text())["methods"]
    assert [first["name"], folder["name"], last["name"]] == [str(model_folder), ODD_NAME, "dejpeg"]
    assert fod("evaluate", "--model", "dejpeg", "--json", "one.json") == 0
    assert last["mean"] == pytest.approx(json.loads(Path("one.json").read_text())["mean"])
    assert ("difference" in first, folder["seconds"], last["seconds"] > 0) == (False, None, True)
    test = ttest_rel(*([row["psnr"] for row in method["images"]] for method in (folder, first)))
    difference = folder["difference"]["psnr"]
    assert (difference["low"], difference["high"]) == pytest.approx(tuple(test.confidence_interval()))
    assert difference["mean"] == pytest.approx(folder["mean"]["psnr"] - first["mean"]["psnr"])


def test_a_name_stays_text_in_every_file(fod, model_folder, monkeypatch):
    monkeypatch.setattr(scoring, "load_lpips", lambda *_: lambda ours, theirs: float(np.abs(ours - theirs).mean()))
    files = ["--csv", "a.csv", "--latex", "a.tex", "--plot", "a.svg", "--crops", "b.svg", "--json", "a.json"]
    assert fod("compare", "--results", ODD_NAME, "--model", model_folder, *files, "--plot-steps", 1, 3, 500) == 0
    first, second = csv.DictReader(Path("a.csv").read_text().splitlines())
    assert (first["name"], first["psnr_difference_low"]) == (f"'{ODD_NAME}", "")
    assert float(second["psnr_difference_mean"]) == pytest.approx(float(second["psnr"]) - float(first["psnr"]))
    assert r"=a\_b \& 50\% \$x\$ & " in Path("a.tex").read_text()
    assert all("50% $x$" in Path(name).read_text() for name in ("a.svg", "b.svg"))
    assert [point["steps"] for point in json.loads(Path("a.json").read_text())["methods"][1]["sweep"]] == [1, 3]


def test_a_missing_result_is_named_and_no_result_is_replaced(fod, capsys):
    first, second, *_ = sorted(Path(ODD_NAME).iterdir())
    assert fod("compare", "--results", ODD_NAME, "--crops", second, "--overwrite") == 1
    assert read_photo(second).size < (100, 100)
    first.unlink()
    assert fod("compare", "--results", ODD_NAME) == 1
    assert first.stem.removesuffix("_SwinIR") in capsys.readouterr().err.partition("does not hold one result")[2]


def test_evaluate_says_that_its_models_are_a_chain_and_how_sure_its_mean_is(fod, model_folder, capsys):
    assert fod("evaluate", "--model", model_folder, "--model", model_folder, "--seeds", 2) == 0
    table = capsys.readouterr().out
    assert table.startswith("One chain")
    assert "± 95% over images" in table
