"""`fod app` in headless Chromium."""

import os
import re
import shutil
import socket
import subprocess
import sys
import time
from importlib.metadata import version
from types import SimpleNamespace

import numpy as np
import psutil
import pytest
import requests
from playwright.sync_api import expect, sync_playwright
from skimage import data
from support.launching import free_port
from support.samples import noise_image, save_image

from diffusers_fod import Photo, read_photo, write_photo
from diffusers_fod.cli import main
from diffusers_fod.data.degradations import Degradation, degrade
from diffusers_fod.images.colour import to_linear
from diffusers_fod.web.page import build_app
from diffusers_fod.web.visit import PhotoChanged, Settings, Visit

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser") or shutil.which("google-chrome")


PIXELS = noise_image(120, 160, dtype=np.uint16)
PHOTO = data.stereo_motorcycle()[0][::3, ::3]


@pytest.fixture(scope="module")
def server(model_folder, tmp_path_factory):
    port, cache = free_port(), tmp_path_factory.mktemp("cache")
    command = [
        sys.executable,
        "-m",
        "diffusers_fod",
        "app",
        "--model=auto",
        f"--model={model_folder}",
        f"--port={port}",
    ]
    process = subprocess.Popen(command, env=os.environ | {"GRADIO_TEMP_DIR": str(cache)})
    try:
        deadline = time.monotonic() + 200
        while True:
            with socket.socket() as probe:
                if probe.connect_ex(("127.0.0.1", port)) == 0:
                    break
            assert process.poll() is None
            assert time.monotonic() < deadline
            time.sleep(0.2)
        yield SimpleNamespace(process=process, url=f"http://127.0.0.1:{port}", cache=cache)
    finally:
        process.kill()
        process.wait()


@pytest.fixture(scope="module")
def browser():
    if CHROMIUM is None:
        assert not os.environ.get("CI"), "CI must install Chromium"
        pytest.skip("no Chromium on PATH")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=CHROMIUM)


class Visitor:
    def __init__(self, page, folder):
        self.page, self.folder = page, folder
        self.download_button = page.get_by_role("button", name="Download at full size")
        self.account = page.locator("#account")

    def upload(self, pixels, name="photo.png"):
        write_photo(Photo.from_array(pixels), self.folder / name)
        if (clear := self.page.locator("#upload").get_by_label("Clear")).count():
            clear.click()
            expect(self.page.locator("#mask img")).not_to_have_attribute("src", re.compile("."))
        self.page.locator("#upload input[type=file]").set_input_files(self.folder / name)
        expect(self.page.locator("#mask img")).to_have_attribute("src", re.compile("^data:"))

    def unfold(self):
        for title in ("Model, size and light", "Masks and cracks", "Output and sampling"):
            self.page.get_by_text(title).click()

    def choose(self, label, option):
        self.page.get_by_label(label, exact=True).click()
        self.page.get_by_role("option", name=str(option), exact=True).click()
        self.page.get_by_label(label, exact=True).blur()
        expect(self.page.get_by_role("option")).to_have_count(0)  # The list fades out.

    def set(self, label, value):
        self.page.get_by_label(f"number input for {label}").fill(str(value))

    def press_restore(self):
        self.page.get_by_role("button", name="Restore", exact=True).click()

    def restore(self, says=""):
        self.press_restore()
        expect(self.account).to_contain_text(says)
        expect(self.download_button).to_be_enabled()

    def refused(self, words):
        self.press_restore()
        expect(self.page.get_by_text(words)).to_be_visible()
        self.has_no_result()

    def has_no_result(self):
        expect(self.download_button).to_be_disabled()
        expect(self.page.locator("#result img")).to_have_count(0)

    def download(self):
        with self.page.expect_download() as started:
            self.download_button.click()
        started.value.save_as(path := self.folder / started.value.suggested_filename)
        return path

    def stroke(self, start, end):
        """Between two places, as shares of the photo's sides."""
        canvas = self.page.locator("#mask canvas")
        canvas.scroll_into_view_if_needed()
        box = canvas.bounding_box()
        for (x, y), button in ((start, self.page.mouse.down), (end, self.page.mouse.up)):
            self.page.mouse.move(box["x"] + x * box["width"], box["y"] + y * box["height"], steps=3)
            button()


@pytest.fixture
def visitor(server, browser, tmp_path):
    elsewhere, page = [], browser.new_page(viewport={"width": 1280, "height": 1100})
    page.route(
        lambda address: not address.startswith(server.url),
        lambda route: (elsewhere.append(route.request.url), route.abort()),
    )
    expect.set_options(timeout=60_000)
    page.goto(server.url)
    page.wait_for_function("window.fod")
    yield Visitor(page, tmp_path)
    page.close()
    assert elsewhere == [] or version("gradio").startswith("5.")  # Gradio 5 itself asks for a script and a font.


def test_a_newcomer_gets_auto_and_any_format_even_after_the_cache_is_cleared(visitor, server):
    visitor.upload(PHOTO // 5)
    expect(visitor.page.get_by_label("Model", exact=True)).to_be_hidden()
    shutil.rmtree(server.cache)
    visitor.restore("looks dark")
    first = visitor.download()
    assert first.name == "photo-restored.png"
    assert read_photo(first).pixels.mean() > 2 * (PHOTO // 5).mean()

    visitor.unfold()
    expect(visitor.page.locator("#models")).to_contain_text("derain: Removes rain streaks. Terms: research only.")
    visitor.choose("Format", "jpg")
    sizes = []
    for quality in (95, 60):
        visitor.set("Quality", quality)
        sizes.append(len(saved := visitor.download().read_bytes()))
        assert saved.startswith(b"\xff\xd8")
    assert sizes[0] > 1.5 * sizes[1]

    visitor.set("Enlarge", 2)
    visitor.set("Exposure", -2)
    visitor.restore("then upscale")
    larger = read_photo(visitor.download()).pixels
    assert larger.shape[:2] == (2 * len(PHOTO), 2 * PHOTO.shape[1])
    assert larger.mean() < 0.7 * read_photo(first).pixels.mean()


def test_a_chain_with_a_mask_file_matches_the_command_and_the_next_photo_starts_clean(visitor, model_folder, tmp_path):
    visitor.upload(PIXELS)
    visitor.unfold()
    holes = np.zeros((120, 160, 1), np.uint8)
    holes[40:60, 50:90] = 1
    for label in ("Model", "Then, in order"):
        visitor.choose(label, model_folder)
    visitor.set("Strength", 0.5)
    visitor.set("Grow the mask", 2)
    visitor.set("Steps", 7)
    visitor.page.locator("label, .head", has_text="Steps").get_by_label("Reset to default value").first.click()
    visitor.page.locator("#mask-file input[type=file]").set_input_files(save_image(tmp_path / "mask.png", holes))
    expect(visitor.page.locator("#mask-file").get_by_text(".png")).to_be_visible()
    visitor.restore("limited the result")
    flags = [*[f"--model={model_folder}"] * 2, f"--mask={tmp_path / 'mask.png'}", "--mask-grow=2", "--strength=0.5"]
    assert main(["restore", str(tmp_path / "photo.png"), "-o", str(tmp_path / "out"), *flags]) == 0
    result = read_photo(visitor.download()).pixels
    assert result.dtype == np.uint16
    assert np.array_equal(result, read_photo(tmp_path / "out" / "photo.png").pixels)

    visitor.upload(PIXELS[::-1], "other.png")
    visitor.has_no_result()
    visitor.restore("Ran")
    assert (read_photo(visitor.download()).pixels != PIXELS[::-1]).mean() > 0.9


def test_a_stroke_is_thin_and_undoing_takes_only_strokes(visitor, model_folder):
    visitor.upload(PIXELS)
    visitor.unfold()
    visitor.choose("Model", model_folder)
    visitor.page.get_by_text("Paint or correct a mask").click()
    visitor.stroke((0.1, 0.2), (0.9, 0.2))
    for name in ("Clear strokes", "Undo", "Undo"):
        visitor.page.get_by_role("button", name=name).click()
    expect(visitor.page.locator("#mask img")).to_be_visible()
    visitor.stroke((0.25, 0.5), (0.75, 0.5))
    visitor.restore("limited the result")
    rows, columns = np.nonzero((read_photo(visitor.download()).pixels != PIXELS).any(2))
    assert 58 <= rows.min() <= rows.max() <= 61
    assert (columns.min(), columns.max()) == pytest.approx((40, 120), abs=2)


def test_what_repair_found_is_shown_and_can_be_erased(visitor):
    rng = np.random.default_rng(0)
    cracked = degrade(PHOTO, [*map(Degradation.parse, ("aged:0.3", "blur:1", "cracks:2", "cracks:2"))], rng)
    visitor.upload(cracked)
    visitor.unfold()
    visitor.choose("Model", "repair")
    visitor.restore("was filled")
    expect(visitor.page.locator("#mask canvas")).to_be_visible()
    band = slice(len(PHOTO) // 2 - 7, len(PHOTO) // 2 + 7)
    assert (read_photo(visitor.download()).pixels != cracked)[band].any()
    before = visitor.account.inner_text()
    visitor.page.get_by_label("Erase").check()
    visitor.page.get_by_label("Brush").fill("8")
    visitor.stroke((0.001, 0.5), (0.999, 0.5))
    visitor.press_restore()
    expect(visitor.account).not_to_have_text(before)
    expect(visitor.download_button).to_be_enabled()
    changed = read_photo(visitor.download()).pixels != cracked
    assert changed.any()
    assert not changed[band].any()


def test_refusals_come_first_in_the_pages_words_and_leave_no_result(visitor, tmp_path):
    visitor.refused("Upload a photo first")
    (tmp_path / "broken.png").write_text("no image")
    visitor.page.locator("#upload input[type=file]").set_input_files(tmp_path / "broken.png")
    expect(visitor.page.get_by_text("broken.png: not a readable")).to_be_visible()
    visitor.upload(noise_image(40, 40, 4))
    visitor.restore()
    visitor.unfold()
    visitor.choose("Model", "inpaint")
    visitor.refused("inpaint fills what you mark")
    visitor.choose("Format", "jpg")
    visitor.refused(re.compile("^JPEG cannot hold this image's transparency; under “Format”, choose PNG"))
    visitor.page.get_by_label("Seed").fill("1" * 23)
    visitor.refused("Seed must be from 0 to")


def test_it_fits_a_phone_has_legible_hints_and_says_when_the_server_is_gone(visitor):
    page = visitor.page
    page.set_viewport_size({"width": 375, "height": 700})
    visitor.upload(noise_image(40, 1700))
    expect(page.locator("#mask canvas")).to_be_hidden()
    visitor.restore()
    page.wait_for_function("[...document.querySelectorAll('#result img')].map(i => i.naturalWidth) + '' == '1700,1700'")
    visitor.unfold()
    assert page.evaluate("document.documentElement.scrollWidth") <= 375
    colour = page.get_by_text("Stops lighter or darker.").evaluate("hint => getComputedStyle(hint).color")
    light = to_linear(np.array(re.findall(r"\d+", colour)[:3], float) / 255) @ (0.2126, 0.7152, 0.0722)
    assert 1.05 / (light + 0.05) >= 4.5
    page.context.set_offline(True)
    expect(page.get_by_text("The server has stopped")).to_be_visible()


def test_a_photo_that_changes_during_a_run_gets_no_result(pipe, tmp_path):
    visit, path = Visit(), str(save_image(tmp_path / "a.png"))
    visit.open(path, 10**6)
    settings = Settings("", "tiny", [], 1, 0, 1, 0.5, None, "auto", 0, False, "png", 0, "", 0)
    with pytest.raises(PhotoChanged):
        visit.restore(settings, {"tiny": pipe}.get, lambda done: done[0] == done[1] and visit.open(path, 10**6))
    assert visit.result is None


def test_the_page_listens_on_loopback_and_keeps_no_history_or_analytics(server, pipe, monkeypatch):
    links = psutil.Process(server.process.pid).net_connections()
    assert {link.laddr.ip for link in links if link.status == psutil.CONN_LISTEN} == {"127.0.0.1"}
    assert not requests.get(f"{server.url}/config", timeout=30).json().get("run_history")
    monkeypatch.delenv("GRADIO_ANALYTICS_ENABLED")
    assert build_app({"tiny": pipe}).analytics_enabled is False
