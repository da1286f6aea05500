"""`fod app` in headless Chromium."""

import os
import shutil
import socket
import subprocess
import sys
import time
from importlib.metadata import version

import numpy as np
import psutil
import pytest
from playwright.sync_api import expect, sync_playwright
from support.launching import free_port
from support.samples import noise_image, save_image

from diffusers_fod import Photo, read_photo, write_photo
from diffusers_fod.cli import main
from diffusers_fod.web.page import build_app

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser") or shutil.which("google-chrome")


@pytest.fixture(scope="module")
def server(model_folder):
    port = free_port()
    process = subprocess.Popen(
        [sys.executable, "-m", "diffusers_fod", "app", f"--model={model_folder}", f"--port={port}"]
    )
    try:
        deadline = time.monotonic() + 200
        while True:
            with socket.socket() as probe:
                if probe.connect_ex(("127.0.0.1", port)) == 0:
                    break
            assert process.poll() is None
            assert time.monotonic() < deadline
            time.sleep(0.2)
        yield process, f"http://127.0.0.1:{port}"
    finally:
        process.kill()
        process.wait()


@pytest.fixture
def page(server):
    if CHROMIUM is None:
        assert not os.environ.get("CI"), "CI must install Chromium"
        pytest.skip("no Chromium on PATH")
    url, elsewhere = server[1], []
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=CHROMIUM)
        opened = browser.new_page(viewport={"width": 1280, "height": 1100})
        opened.route(
            lambda address: not address.startswith(url),
            lambda route: (elsewhere.append(route.request.url), route.abort()),
        )
        expect.set_options(timeout=60_000)
        opened.goto(url)
        expect(opened.get_by_label("number input for Steps")).to_have_value("3")
        yield opened
        browser.close()
    assert elsewhere == [] or version("gradio").startswith("5.")  # Gradio 5 itself asks for a script and a font.


def restore_and_download(page, path):
    link = page.get_by_text("Download at full size")
    page.get_by_role("button", name="Restore", exact=True).click()
    expect(page.locator("#result img").first).to_be_visible()
    expect(link).to_be_enabled()
    with page.expect_download() as download:
        link.click()
    download.value.save_as(path)
    return read_photo(path).pixels


PIXELS = noise_image(120, 160, dtype=np.uint16)


def upload(page, folder):
    write_photo(Photo(PIXELS), folder / "photo.png")
    with page.expect_response(lambda response: "background" in response.url or "/file=" in response.url):
        page.locator("#upload input[type=file]").set_input_files(folder / "photo.png")
    page.wait_for_timeout(2000)  # The editor draws on a canvas, which gives no sign that it is ready.


def test_a_16_bit_photo_is_restored_and_downloaded(page, tmp_path):
    upload(page, tmp_path)
    result = restore_and_download(page, tmp_path / "result.png")
    assert (result.dtype, result.shape) == (np.uint16, PIXELS.shape)
    assert (result != PIXELS).mean() > 0.9


@pytest.mark.skipif(version("gradio").startswith("5."), reason="its editor draws the photo away from the centre")
def test_only_what_is_painted_changes(page, tmp_path):
    upload(page, tmp_path)
    brush = page.locator("#mask").get_by_label("Brush", exact=True)
    brush.click()
    page.locator("#mask").evaluate("editor => editor.scrollIntoView({block: 'center'})")
    page.wait_for_timeout(500)
    box = page.locator("#mask canvas").first.bounding_box()
    x, y = box["x"] + box["width"] / 2, box["y"] + box["height"] / 2
    page.mouse.move(x + 20, y)
    page.mouse.down()
    page.mouse.move(x + 50, y + 10, steps=5)
    page.mouse.up()
    page.wait_for_timeout(1000)
    assert 0 < (restore_and_download(page, tmp_path / "masked.png") != PIXELS).mean() < 0.3


def test_a_chain_with_strength_a_grown_mask_file_and_another_format(page, model_folder, tmp_path):
    upload(page, tmp_path)
    holes = np.zeros((120, 160, 1), np.uint8)
    holes[40:60, 50:90] = 1
    page.get_by_label("Then, in order").click()
    page.get_by_role("option").first.click()
    page.keyboard.press("Escape")
    page.get_by_label("number input for Strength").fill("0.5")
    page.get_by_label("number input for Grow the mask").fill("2")
    page.get_by_text("Mask from a file").click()
    page.locator("#mask-file input[type=file]").set_input_files(save_image(tmp_path / "mask.png", holes))
    expect(page.locator("#mask-file").get_by_text(".png")).to_be_visible()
    page.get_by_text("Output and sampling").click()
    page.get_by_label("Format").click()
    page.get_by_role("option", name="tif").click()
    result = restore_and_download(page, tmp_path / "result")
    flags = [*[f"--model={model_folder}"] * 2, f"--mask={tmp_path / 'mask.png'}", "--mask-grow=2", "--strength=0.5"]
    assert main(["restore", str(tmp_path / "photo.png"), "-o", str(tmp_path / "out"), *flags]) == 0
    assert (tmp_path / "result").read_bytes().startswith(b"II*")
    assert np.array_equal(result, read_photo(tmp_path / "out" / "photo.png").pixels)


def test_it_fits_a_phone_and_compares_at_full_size(page, tmp_path):
    page.set_viewport_size({"width": 375, "height": 700})
    page.locator("#upload input[type=file]").set_input_files(save_image(tmp_path / "a.png", noise_image(40, 1700)))
    expect(page.locator("#upload").get_by_text(".png")).to_be_visible()
    restore_and_download(page, tmp_path / "result.png")
    assert page.locator("#result img").evaluate_all("images => images.map(image => image.naturalWidth)") == [1700] * 2
    assert page.evaluate("document.documentElement.scrollWidth") <= 375


def test_a_broken_upload_gets_a_message(page, tmp_path):
    (tmp_path / "broken.png").write_text("no image")
    page.locator("#upload input[type=file]").set_input_files(tmp_path / "broken.png")
    expect(page.get_by_text("broken.png: not a readable")).to_be_visible()


def test_the_page_listens_on_loopback_and_sends_no_analytics(server, pipe, monkeypatch):
    listening = [link for link in psutil.Process(server[0].pid).net_connections() if link.status == psutil.CONN_LISTEN]
    assert {link.laddr.ip for link in listening} == {"127.0.0.1"}
    monkeypatch.delenv("GRADIO_ANALYTICS_ENABLED")
    assert build_app({"tiny": pipe}).analytics_enabled is False
