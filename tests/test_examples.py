import runpy
import sys

import numpy as np
import onnxruntime
import pytest
import torch
from skimage import data
from support.samples import ROOT, fast_pipeline, noise_image, save_image, seeded, tiny_pipeline

from diffusers_fod import FoDRestorationPipeline, read_photo
from diffusers_fod.evaluation import distortion


@pytest.fixture
def run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def run_example(name, *arguments):
        monkeypatch.setattr(sys, "argv", [name, *map(str, arguments)])
        return runpy.run_path(str(ROOT / "examples" / name))["main"]()

    return run_example


def test_the_demo_removes_noise(run):
    assert run("demo.py") == 0
    picture = read_photo("demo-output/astronaut.compare.png").pixels / 255
    before, after = (
        distortion(half, data.astronaut() / 255)["psnr_y"] for half in (picture[:, :512], picture[:, -512:])
    )
    assert after > before + 1.5


def test_the_unconditional_example_trains_and_samples(run):
    run("unconditional.py", "--max_train_steps", 2)
    assert read_photo("fod-discs/samples.png").size == (12 * 64, 4 * 64)


@pytest.mark.skipif(torch.__version__ < "2.9", reason="the example needs a newer exporter")
@pytest.mark.parametrize("build", [tiny_pipeline, fast_pipeline])
def test_onnx_runtime_agrees_with_pytorch_at_any_size(run, build, tmp_path):
    build().save_pretrained(model_folder := tmp_path / "model")
    photo = save_image(tmp_path / "a.png", noise_image(21, 37))
    run("onnx_restore.py", photo, "b.png", "--model", model_folder)
    pipe = FoDRestorationPipeline.from_pretrained(model_folder)
    expected = pipe(photo, generator=seeded(), output_type="np").images[0] * 255
    np.testing.assert_allclose(read_photo("b.png").pixels, expected, atol=0.51)
    inputs, time = torch.randn(3, 6, 30, 6, generator=seeded()), torch.tensor([40])
    (output,) = onnxruntime.InferenceSession("model.onnx").run(
        None, {"sample": inputs.numpy(), "timestep": time.numpy()}
    )
    np.testing.assert_allclose(output, pipe.unet(inputs, time).sample.detach(), atol=1e-4)


def test_the_space_offers_the_bundled_models():
    assert "derain" in str(runpy.run_path(str(ROOT / "examples" / "space_app.py"))["demo"].get_config_file())


def test_the_gallery_shows_a_change_for_each_model(run):
    run("gallery.py", "gallery.png")
    pixels = read_photo("gallery.png").pixels.astype(float)
    changes = np.abs(pixels[30:318, 30:] - pixels[322:610, 30:])
    assert all(column.mean() > 1 for column in np.array_split(changes, 6, axis=1))
