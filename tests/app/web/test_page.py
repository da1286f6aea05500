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

import numpy as np
import psutil
import pytest
import requests
import tifffile
import torch
from playwright.sync_api import expect, sync_playwright
from skimage import data
from support.launching import free_port
from support.samples import noise_image, save_image, smooth_image

from diffusers_fod import Photo, read_photo, write_photo
from diffusers_fod.app.cli import main
from diffusers_fod.app.web.page import build_app
from diffusers_fod.app.web.session import Session, reported_to
from diffusers_fod.data.degradations import Degradation, degrade
from diffusers_fod.images.colour import to_linear

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser") or shutil.which("google-chrome")


PIXELS = noise_image(120, 160, dtype=np.uint16)
PHOTO = data.stereo_motorcycle()[0][::3, ::3]
CRACKED = degrade(
    PHOTO, [*map(Degradation.parse, ("aged:0.3", "blur:1", "cracks:2", "cracks:2"))], np.random.default_rng(0)
)
DUSK = PHOTO // 5
DUSK[:12, :12] = 255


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
        self.account, self.plan = page.locator("#account"), page.locator("#plan")

    def upload(self, *images, name="photo"):
        names = [f"{name}{index or ''}.png" for index in range(len(images))]
        for pixels, file in zip(images, names, strict=True):
            write_photo(Photo.from_array(pixels), self.folder / file)
        self.page.locator("#upload input[type=file]").set_input_files([self.folder / file for file in names])
        expect(self.page.locator("#photos button")).to_have_text(names)
        self.page.wait_for_function(f"document.querySelector('#mask canvas').width == {min(images[0].shape[1], 1600)}")

    def press(self, name):
        self.page.get_by_role("button", name=name, exact=True).click()

    def undo(self):
        self.page.locator("#mask").get_by_role("button", name="Undo").click()

    def show(self, name):
        self.press(name)
        expect(self.page.locator("#photos [aria-pressed=true]")).to_have_text(name)

    def take_tool(self, name):
        self.page.evaluate("document.querySelector('#mask').open = true")
        self.page.get_by_label(name, exact=True).check()

    def give_mask(self, holes):
        with self.page.expect_file_chooser() as chooser:
            self.press("Mask from a file")
        chooser.value.set_files(save_image(self.folder / "mask.png", holes))

    def results(self):
        with zipfile.ZipFile(self.download()) as archive:
            return {name: read_photo(archive.read(name)).pixels for name in archive.namelist()}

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

    def is_outdated(self):
        expect(self.account).to_contain_text("out of date")

    def unfold(self):
        for title in ("Model, size and light", "Masks and cracks", "Output and sampling"):
            self.page.get_by_text(title).click()

    def choose(self, label, option):
        self.page.get_by_label(label, exact=True).click()
        self.page.get_by_role("option", name=str(option), exact=True).click()
        self.page.evaluate("document.activeElement.blur()")
        expect(self.page.get_by_role("option")).to_have_count(0)  # The list fades out.

    def set(self, label, value):
        self.page.get_by_label(f"number input for {label}").fill(str(value))

    def restore(self, says="", button="Restore"):
        self.press(button)
        expect(self.account).to_contain_text(says)
        expect(self.account).not_to_contain_text("out of date")
        expect(self.download_button).to_be_enabled()

    def refused(self, words):
        self.press("Restore")
        expect(self.account.get_by_role("alert")).to_contain_text(words)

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
    expect.set_options(timeout=30_000)
    page.goto(server.url)
    page.wait_for_function("window.fod")
    yield Visitor(page, tmp_path)
    page.close()
    assert elsewhere == [] or version("gradio").startswith("5.")  # Gradio 5 itself asks for a script and a font.


def test_a_newcomer_gets_auto_and_any_format_even_after_the_cache_is_cleared(visitor, server):
    visitor.upload(PHOTO // 5)
    expect(visitor.page.get_by_label("Model", exact=True)).to_be_hidden()
    shutil.rmtree(server.cache)
    visitor.restore("Found: dark")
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
    visitor.is_outdated()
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
    visitor.give_mask(holes)
    visitor.wait_for_pink(24 * 44 / 19200)
    expect(visitor.plan).to_contain_text("Change only what is pink")
    visitor.restore("The mask covered 5.4%")
    flags = [*[f"--model={model_folder}"] * 2, f"--mask={tmp_path / 'mask.png'}", "--mask-grow=2", "--strength=0.5"]
    assert main(["restore", str(tmp_path / "photo.png"), "-o", str(tmp_path / "out"), *flags]) == 0
    result = read_photo(visitor.download()).pixels
    assert result.dtype == np.uint16
    assert np.array_equal(result, read_photo(tmp_path / "out" / "photo.png").pixels)

    visitor.upload(PIXELS[::-1], name="other")
    visitor.has_no_result()
    visitor.restore("Ran")
    assert (read_photo(visitor.download()).pixels != PIXELS[::-1]).mean() > 0.9


@pytest.mark.essential
def test_a_stroke_is_thin_and_clearing_can_be_undone(visitor, model_folder):
    visitor.upload(PIXELS)
    visitor.unfold()
    visitor.choose("Model", model_folder)
    visitor.take_tool("Paint")
    visitor.stroke((0.25, 0.5), (0.75, 0.5))
    visitor.stroke((0.1, 0.2), (0.9, 0.2))
    visitor.press("Remove Change only what is pink")
    visitor.wait_for_pink(0, 0)
    expect(visitor.plan).not_to_contain_text("pink")
    visitor.undo()
    visitor.undo()
    visitor.restore("The mask covered")
    rows, columns = np.nonzero((read_photo(visitor.download()).pixels != PIXELS).any(2))
    assert 58 <= rows.min() <= rows.max() <= 61
    assert (columns.min(), columns.max()) == pytest.approx((40, 120), abs=2)


def test_what_repair_found_is_shown_can_be_erased_and_goes_with_repair(visitor):
    visitor.upload(CRACKED)
    visitor.restore("No model was run. It may have cracks")
    visitor.restore("Ran repair", "Fill the cracks")
    expect(visitor.page.locator("#mask canvas")).to_be_visible()
    band = slice(len(PHOTO) // 2 - 7, len(PHOTO) // 2 + 7)
    assert (read_photo(visitor.download()).pixels != CRACKED)[band].any()
    visitor.take_tool("Erase")
    visitor.page.get_by_label("Brush").fill("8")
    visitor.stroke((0.001, 0.5), (0.999, 0.5))
    visitor.is_outdated()
    visitor.restore()
    changed = read_photo(visitor.download()).pixels != CRACKED
    assert changed.any()
    assert not changed[band].any()

    found = visitor.pink()
    visitor.press("Clear the mask")
    visitor.wait_for_pink(0, 0)
    visitor.undo()
    visitor.wait_for_pink(found)
    visitor.unfold()
    visitor.choose("Model", "dehaze")
    for words in ("Run dehaze", "Then repair, for this photo", "other models change the whole photo"):
        expect(visitor.plan).to_contain_text(words)
    visitor.press("Remove Then repair, for this photo")
    visitor.wait_for_pink(0, 0)
    visitor.restore("Ran dehaze.")
    expect(visitor.account).not_to_contain_text("mask")


def test_a_suggestion_ends_with_its_photo_and_a_setting_stays_in_sight(visitor):
    visitor.upload(CRACKED)
    visitor.restore()
    visitor.restore("Ran repair", "Fill the cracks")
    visitor.unfold()
    visitor.set("Exposure", -1)
    visitor.upload(PIXELS, name="portrait")
    visitor.choose("Model", "dejpeg")
    expect(visitor.plan.locator("li")).to_have_text(["Run dejpeg×", "Exposure: -1×"])
    visitor.press("Remove Exposure: -1")
    expect(visitor.plan.locator("li")).to_have_count(1)
    visitor.restore("Ran dejpeg.")
    assert read_photo(visitor.download()).pixels.mean() == pytest.approx(PIXELS.mean(), rel=0.03)


def test_each_photo_has_its_own_mask_suggestions_and_result(visitor):
    visitor.upload(CRACKED, CRACKED, DUSK)
    visitor.restore("It may have cracks")
    before = visitor.results()
    visitor.show("photo1.png")
    visitor.take_tool("Paint")
    visitor.stroke((0.1, 0.05), (0.9, 0.05))
    visitor.is_outdated()
    stroke = visitor.pink()
    visitor.restore("Ran repair", "Fill the cracks")
    visitor.show("photo2.png")
    visitor.wait_for_pink(0, 0)
    visitor.unfold()
    visitor.choose("Model", "dejpeg")
    visitor.restore("Ran dejpeg, then brighten", "Brighten it")
    expect(visitor.page.locator("#result a[download]").locator("visible=true")).to_have_count(0)
    first, second, third = (visitor.results()[f"photo{number}-restored.png"] for number in ("", 1, 2))
    assert np.array_equal(first, before["photo-restored.png"])
    changed = (second != CRACKED).any(2)
    assert changed[round(0.05 * len(PHOTO)), 30:-30].mean() > 0.8
    assert changed.mean() > 3 * stroke
    assert third.mean() > 1.3 * DUSK.mean()


def test_a_photo_that_cannot_be_written_is_named_and_the_rest_are_done(visitor):
    visitor.upload(noise_image(), noise_image(40, 40, 4), smooth_image())
    visitor.unfold()
    visitor.choose("Format", "jpg")
    visitor.restore("photo1.png: JPEG cannot hold this image's transparency; under “Format”, choose PNG")
    assert sorted(visitor.results()) == ["photo-restored.jpg", "photo2-restored.jpg"]


def test_microscopy_comes_with_its_uncertainty(visitor):
    counts = np.random.default_rng(0).poisson(100 + smooth_image()[..., :1] / 2).astype(np.uint16)
    visitor.upload(counts)
    visitor.restore("Ran microscopy")
    visitor.unfold()
    visitor.choose("Model", "microscopy")
    expect(visitor.plan).to_contain_text("Uncertainty: on")
    visitor.restore()
    expect(visitor.page.locator("#uncertainty img")).to_be_visible()
    with zipfile.ZipFile(visitor.download()) as archive:
        assert read_photo(archive.read("photo-restored.png")).pixels.mean() == pytest.approx(counts.mean(), rel=0.01)
        assert 0.5 < tifffile.imread(archive.open("photo-restored.uncertainty.tif")).mean() < 12


def test_on_a_phone_a_swipe_scrolls_a_tool_paints_and_a_pinch_zooms(server, browser, tmp_path):
    page = browser.new_context(viewport={"width": 375, "height": 600}, has_touch=True, is_mobile=True).new_page()
    page.goto(server.url)
    page.wait_for_function("window.fod")
    visitor, touch = Visitor(page, tmp_path), page.context.new_cdp_session(page)
    visitor.upload(PHOTO)
    visitor.restore()
    visitor.take_tool("Look")

    def drag(selector, *fingers):
        """Each finger is where it starts, as a fraction of the width, and how far it moves each time."""
        page.locator(selector).evaluate("part => part.scrollIntoView({block: 'center'})")
        box, before = page.locator(selector).bounding_box(), page.evaluate("scrollY")
        for index, kind in enumerate(["touchStart", *["touchMove"] * 8]):
            points = [
                {"x": box["x"] + box["width"] * at + right * index, "y": box["y"] + box["height"] / 3 + down * index}
                for at, right, down in fingers
            ]
            touch.send("Input.dispatchTouchEvent", {"type": kind, "touchPoints": points})
            page.wait_for_timeout(30)
        touch.send("Input.dispatchTouchEvent", {"type": "touchEnd", "touchPoints": []})
        page.wait_for_timeout(500)
        zoom = page.evaluate("visualViewport.scale")
        touch.send("Emulation.setPageScaleFactor", {"pageScaleFactor": 1})
        return "zooms" if zoom > 1.3 else "scrolls" if page.evaluate("scrollY") < before else "stays"

    swipe, pinch = [(0.2, 0, 10)], [(0.4, -10, 0), (0.6, 10, 0)]
    assert (drag("#result", *swipe), drag("#mask canvas", *swipe)) == ("scrolls", "scrolls")
    visitor.take_tool("Paint")
    assert (drag("#result", *pinch), drag("#mask canvas", *pinch), visitor.pink()) == ("zooms", "zooms", 0)
    place = "document.querySelector('#mask canvas').getBoundingClientRect().top + scrollY"
    before = page.evaluate(place)
    assert drag("#mask canvas", *swipe) == "stays"
    assert visitor.pink() > 0
    visitor.is_outdated()
    assert page.evaluate(place) == pytest.approx(before, abs=1)
    page.context.close()


def test_refusals_stand_beside_the_result_in_the_pages_words(visitor, tmp_path):
    visitor.refused("Upload a photo first")
    (tmp_path / "<i>broken.png").write_text("no image")
    visitor.page.locator("#upload input[type=file]").set_input_files(tmp_path / "<i>broken.png")
    expect(visitor.account).to_contain_text("broken.png: not a readable")
    visitor.has_no_result()
    visitor.upload(smooth_image(40, 40))
    visitor.unfold()
    visitor.choose("Model", "repair")
    visitor.restore("No cracks were filled")
    visitor.set("Strength", 0)
    visitor.restore("Strength is 0")
    visitor.choose("Model", "inpaint")
    visitor.refused("inpaint fills what is pink")
    visitor.page.get_by_label("Seed", exact=True).fill("1" * 23)
    visitor.refused("Seed must be from 0 to")
    expect(visitor.page.get_by_text("Error", exact=True)).to_have_count(0)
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
    session, opening = Session(), ([str(save_image(tmp_path / "a.png"))], {"tiny": pipe}.get, 10**6)
    session.open(*opening)
    session.restore(earlier := session.uploads, {"model": "tiny"}, lambda done: done > 0.5 and session.open(*opening))
    assert [upload.result for upload in (*earlier, *session.uploads)] == [None, None]


def test_any_failure_reaches_the_visitor_in_words():
    with reported_to(session := Session()):
        raise torch.OutOfMemoryError("CUDA out of memory. Tried to allocate 2 GiB")
    assert "not enough memory" in session.trouble


def test_the_page_listens_on_loopback_and_keeps_no_history_or_analytics(server, pipe, monkeypatch):
    links = psutil.Process(server.process.pid).net_connections()
    assert {link.laddr.ip for link in links if link.status == psutil.CONN_LISTEN} == {"127.0.0.1"}
    assert not requests.get(f"{server.url}/config", timeout=30).json().get("run_history")
    monkeypatch.delenv("GRADIO_ANALYTICS_ENABLED")
    assert build_app({"tiny": pipe}).analytics_enabled is False
