"""Runs the manual's `python` blocks. Those marked `py` need the Hub or a pipeline of the reader's own."""

import importlib
import re
import shlex

import numpy as np
import pytest
from support.samples import ROOT, noise_image, save_image, write_pairs

from diffusers_fod.cli import main as fod

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCKS = [
    pytest.param(code, id=page.name)
    for page in PAGES
    for code in re.findall(r"```python\n(.*?)```", page.read_text("utf-8"), re.DOTALL)
]


@pytest.mark.parametrize("code", BLOCKS)
def test_a_code_block_runs(code, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    save_image(tmp_path / "photo.png")
    write_pairs(tmp_path / "test", count=1)
    names = {}
    exec(code, names)
    assert (tmp_path / "restored.png").is_file() or {"report", "restored"} & set(names)


@pytest.mark.parametrize("page", ["README.md", "docs/restoring.md", "docs/masks.md", "docs/enlarging.md"])
def test_the_restore_commands_run_as_written(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    holes = np.zeros((24, 32, 1), np.uint8)
    holes[4:9, 4:9] = 255
    for name, pixels in {
        "holiday.jpg": None,
        "photo.png": None,
        "small.jpg": None,
        "photos/a.png": None,
        "mask.png": holes,
    }.items():
        save_image(tmp_path / name, pixels)
    save_image(tmp_path / "masks" / "a.png", holes)
    save_image(tmp_path / "erased.png", np.dstack([noise_image(), 255 - holes]))
    commands = re.findall(r"^(?:\.venv/bin/)?fod (restore .*)", (ROOT / page).read_text("utf-8"), re.MULTILINE)
    assert {fod(shlex.split(command, comments=True)) for command in commands} == {0}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!https:)([^)#]+)", page.read_text("utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []


@pytest.mark.parametrize("part", ["", ".data", ".training", ".evaluation"])
def test_the_api_page_has_every_public_name(part):
    page = (ROOT / "docs" / "api.md").read_text("utf-8")
    assert [name for name in importlib.import_module(f"diffusers_fod{part}").__all__ if f"`{name}`" not in page] == []
