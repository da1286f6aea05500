"""`fod app` in headless Chromium."""

import os
import re
import shutil
import socket
import subprocess
import sys
import time
import zipfile
from importlib.metadata import version
from types import SimpleNamespace

import gradio
import numpy as np
import psutil
import pytest
import requests
import torch
from playwright.sync_api import expect, sync_playwright
from skimage import data
from support.launching import free_port
from support.samples import noise_image, save_image, smooth_image

from diffusers_fod import Photo, read_photo, write_photo
from diffusers_fod.app.cli import main
from diffusers_fod.app.web.page import _messages_on_the_page, build_app
from diffusers_fod.app.web.session import PhotoChanged, Session, Settings
from diffusers_fod.data.degradations import Degradation, degrade
from diffusers_fod.images.colour import to_linear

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
        self.page.locator("#upload input[type=file]").set_input_files(self.folder / name)
        expect(self.account).to_have_text(name)
        self.page.wait_for_function(f"document.querySelector('#mask img').naturalWidth == {min(pixels.shape[1], 1600)}")

    def pink(self):
        """Its share of the editor."""
        count = """() => {
            const canvas = document.querySelector('#mask canvas');
            const { data } = canvas.getContext('2d').getImageData(0, 0, canvas.width, canvas.height);
            return 4 * data.filter((value, index) => index % 4 == 3 && value > 127).length / data.length;
        }"""
        return self.page.evaluate(count)

    def wait_for_pink(self, share, tolerance=0.003):
        deadline = time.monotonic() + 60
        while abs(self.pink() - share) > tolerance:
            assert time.monotonic() < deadline, self.pink()
            self.page.wait_for_timeout(100)

    def is_outdated(self, wanted=True):
        self.page.wait_for_function(f"document.body.classList.contains('outdated') == {str(wanted).lower()}")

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
        expect(self.page.get_by_text(words).last).to_be_visible()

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
    visitor.wait_for_pink(24 * 44 / 19200)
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
    visitor.page.get_by_label("Paint", exact=True).check()
    visitor.stroke((0.1, 0.2), (0.9, 0.2))
    for name in ("Clear the mask", "Undo", "Undo"):
        visitor.page.locator("#mask").get_by_role("button", name=name).click()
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

    visitor.set("Grow the mask", 2)
    for model, says, share in (("inpaint", "Ran inpaint", 0.5), ("photo", "limited the result", 0.1)):
        visitor.choose("Model", model)
        visitor.restore(says)
        changed = (read_photo(visitor.download()).pixels != cracked).any(2)
        assert not changed[band].any()
        assert share * visitor.pink() < changed.mean() < visitor.pink() + 0.01
    visitor.page.locator("#mask").get_by_role("button", name="Clear the mask").click()
    visitor.wait_for_pink(0, 0)
    visitor.is_outdated()
    visitor.press_restore()
    expect(visitor.account).to_have_text("Ran photo.")


def test_a_mask_file_that_comes_before_the_photo_is_drawn(visitor, tmp_path):
    visitor.unfold()
    holes = np.zeros((120, 160, 1), np.uint8)
    holes[:30] = 255
    visitor.page.locator("#mask-file input[type=file]").set_input_files(save_image(tmp_path / "mask.png", holes))
    expect(visitor.page.locator("#mask-file").get_by_text(".png")).to_be_visible()
    visitor.upload(PIXELS)
    visitor.wait_for_pink(0.25)


def test_several_photos_download_as_one_zip(visitor, tmp_path):
    visitor.upload(PIXELS)
    paths = [save_image(tmp_path / f"{index}.png", noise_image(seed=index)) for index in range(5)]
    visitor.page.locator("#upload input[type=file]").set_input_files(paths)
    expect(visitor.account).to_contain_text("0.png, 1.png")
    visitor.restore("4.png: ")
    assert zipfile.ZipFile(visitor.download()).namelist() == [f"{index}-restored.png" for index in range(5)]


def test_the_status_says_what_happened_and_a_suggestion_takes_one_click(visitor):
    dusk = PHOTO // 5
    dusk[:12, :12] = 255
    visitor.upload(dusk)
    visitor.restore("It may be too dark")
    assert read_photo(visitor.download()).pixels.mean() < 1.1 * dusk.mean()
    expect(visitor.page.locator("#result a[download]").locator("visible=true")).to_have_count(0)
    visitor.page.get_by_role("button", name="Brighten it").click()
    expect(visitor.account).to_contain_text("looks dark")
    assert read_photo(visitor.download()).pixels.mean() > 1.3 * dusk.mean()
    visitor.is_outdated(False)
    visitor.unfold()
    visitor.set("Exposure", 1)
    visitor.is_outdated()
    visitor.choose("Model", "repair")
    visitor.upload(smooth_image(), "smooth.png")
    visitor.restore("No cracks were found")
    visitor.set("Strength", 0)
    visitor.restore("Strength is 0")


def test_a_swipe_on_a_phone_scrolls_until_a_tool_is_chosen(server, browser, tmp_path):
    page = browser.new_context(viewport={"width": 375, "height": 600}, has_touch=True, is_mobile=True).new_page()
    page.goto(server.url)
    page.wait_for_function("window.fod")
    visitor, touch = Visitor(page, tmp_path), page.context.new_cdp_session(page)
    visitor.upload(PHOTO)
    visitor.restore()
    expect(page.locator("#result")).to_be_in_viewport(ratio=0.9)
    page.get_by_text("Paint or correct a mask").click()

    def scrolls_over(selector):
        page.locator(selector).scroll_into_view_if_needed()
        box, before = page.locator(selector).bounding_box(), page.evaluate("scrollY")
        for index, kind in enumerate(["touchStart", *["touchMove"] * 8]):
            point = {"x": box["x"] + box["width"] / 5, "y": box["y"] + box["height"] / 3 + 10 * index}
            touch.send("Input.dispatchTouchEvent", {"type": kind, "touchPoints": [point]})
            page.wait_for_timeout(30)
        touch.send("Input.dispatchTouchEvent", {"type": "touchEnd", "touchPoints": []})
        page.wait_for_timeout(500)
        return page.evaluate("scrollY") < before

    assert (scrolls_over("#result"), scrolls_over("#mask canvas"), visitor.pink()) == (True, True, 0)
    page.get_by_label("Paint", exact=True).check()
    assert not scrolls_over("#mask canvas")
    assert visitor.pink() > 0
    page.context.close()


def test_refusals_come_first_in_the_pages_words_and_leave_the_result(visitor, tmp_path):
    visitor.refused("Upload a photo first")
    (tmp_path / "broken.png").write_text("no image")
    visitor.page.locator("#upload input[type=file]").set_input_files(tmp_path / "broken.png")
    expect(visitor.page.get_by_text("broken.png: not a readable")).to_be_visible()
    visitor.press_restore()
    expect(visitor.page.get_by_text("broken.png: not a readable")).to_have_count(2)
    visitor.has_no_result()
    visitor.upload(noise_image(40, 40, 4))
    visitor.restore()
    visitor.unfold()
    visitor.choose("Model", "inpaint")
    visitor.refused("inpaint fills what you mark")
    visitor.choose("Format", "jpg")
    visitor.refused(re.compile("^JPEG cannot hold this image's transparency; under “Format”, choose PNG"))
    visitor.page.get_by_label("Seed").fill("1" * 23)
    visitor.refused("Seed must be from 0 to")
    visitor.choose("Format", "png")
    assert read_photo(visitor.download()).size == (40, 40)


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
    button = page.locator("#restore").evaluate("button => getComputedStyle(button).backgroundColor")
    for against_white in (colour, button):
        light = to_linear(np.array(re.findall(r"\d+", against_white)[:3], float) / 255) @ (0.2126, 0.7152, 0.0722)
        assert 1.05 / (light + 0.05) >= 4.5
    page.context.set_offline(True)
    expect(page.get_by_text("The server has stopped")).to_be_visible()


def test_a_photo_that_changes_during_a_run_gets_no_result(pipe, tmp_path):
    session, paths = Session(10**6), [str(save_image(tmp_path / "a.png"))]
    session.open(paths)
    settings = Settings("", None, "auto", 0, False, "tiny", [], False, 1, 0, 1, "", 0.5, 0, "", 0)
    with pytest.raises(PhotoChanged):
        session.restore(settings, "png", {"tiny": pipe}.get, lambda share: share > 0.5 and session.open(paths))
    assert not session.results


def test_any_failure_reaches_the_visitor_in_words():
    with pytest.raises(gradio.Error, match="not enough memory"), _messages_on_the_page(gradio):
        raise torch.OutOfMemoryError("CUDA out of memory. Tried to allocate 2 GiB")


def test_the_page_listens_on_loopback_and_keeps_no_history_or_analytics(server, pipe, monkeypatch):
    links = psutil.Process(server.process.pid).net_connections()
    assert {link.laddr.ip for link in links if link.status == psutil.CONN_LISTEN} == {"127.0.0.1"}
    assert not requests.get(f"{server.url}/config", timeout=30).json().get("run_history")
    monkeypatch.delenv("GRADIO_ANALYTICS_ENABLED")
    assert build_app({"tiny": pipe}).analytics_enabled is False
