"""An exported graph gives the pipeline's picture."""

import numpy as np
import onnxruntime
import pytest
import torch
from skimage import data
from support.samples import ROOT, enlarging_pipeline, tiny_network, tiny_pipeline, uncertain_pipeline

from diffusers_fod import FoDRestorationPipeline
from diffusers_fod.app.cli import main as fod

pytestmark = pytest.mark.skipif(torch.__version__ < "2.9", reason="needs a newer exporter")
PHOTO = data.stereo_motorcycle()[0][100:300, 200:540].astype(np.float32) / 255


def exported(folder, model, *flags):
    assert fod(["export", "--model", str(model), "-o", str(folder / "model.onnx"), *flags]) == 0
    return onnxruntime.InferenceSession(folder / "model.onnx")


def run(session, images, masks=None):
    inputs = {"image": images} | ({} if masks is None else {"mask": masks})
    outputs = session.run(None, {name: np.stack(value).transpose(0, 3, 1, 2) for name, value in inputs.items()})
    return [output.transpose(0, 2, 3, 1) for output in outputs]


def assert_matches(session, pipe, height, width, **options):
    rng = np.random.default_rng(0)
    dark, grey = PHOTO[:height, :width] / 3, PHOTO[-height:, -width:, [1, 1, 1]]
    images = [(dark + rng.normal(0, 0.02, dark.shape)).clip(0, 1).astype(np.float32), grey]
    images[0][height // 2, width // 3] = 1  # A hot pixel.
    masks = None
    if pipe.config.mask_fill is not None:
        masks = np.zeros((2, height, width, 1), np.float32)
        masks[0, 2:6], masks[1, :, :3] = 1, 1
    knows_error = len(session.get_outputs()) == 2
    given = images, None if masks is None else list(masks)
    expected = pipe(*given, noise_scale=0, output_type="np", return_uncertainty=knows_error, **options)
    for ours, theirs in zip(run(session, images, masks), expected.to_tuple(), strict=True):
        np.testing.assert_allclose(ours, theirs, atol=1 / 255)


# One model for each thing that a graph has to hold. An export takes many seconds.
@pytest.mark.parametrize("name", ["brighten", "lowlight", "microscopy", "photo", "repair", "superres", "upscale"])
def test_a_bundled_model_matches_at_any_size(name, tmp_path):
    steps = ["--steps", "3"] if name == "superres" else []
    session, pipe = exported(tmp_path, name, "--noise-scale", "0", *steps), FoDRestorationPipeline.from_pretrained(name)
    for size in ((61, 90), (9, 7), *[(70, 330)] * (name == "photo")):  # Over 256, photo judges patches.
        assert_matches(session, pipe, *size, num_inference_steps=3 if steps else None)
    facts = session.get_modelmeta().custom_metadata_map
    assert (int(facts["scale"]), facts["terms"] == "research only") == (
        pipe.config.scale,
        name in ("derain", "inpaint", "lowlight"),
    )
    assert str(ROOT).encode() not in (tmp_path / "model.onnx").read_bytes()
    if facts["exact_tiles"] == "true" and pipe.config.mask_fill is None:
        cut, scale, image = 2 * int(facts["multiple"]), pipe.config.scale, PHOTO[:16]
        whole, tile = (run(session, [part])[0][0] for part in (image, image[:, : cut + int(facts["margin"])]))
        np.testing.assert_allclose(tile[:, : cut * scale], whole[:, : cut * scale], atol=1e-4)


@pytest.mark.parametrize(
    "build",
    [tiny_pipeline, lambda: enlarging_pipeline(2, "tiny"), lambda: uncertain_pipeline("tiny", data_range=(-1, 3))],
)
def test_a_stock_unet_matches_with_the_flags_given(build, tmp_path):
    (pipe := build()).scheduler.register_to_config(posterior_scale=0)
    pipe.save_pretrained(tmp_path / "model")
    session = exported(tmp_path, tmp_path / "model", "--noise-scale=0", "--steps=2", "--sampler=em", "--detail=0.5")
    for size in ((21, 37), (32, 16), (2, 3)):
        assert_matches(session, pipe, *size, num_inference_steps=2, sampler="em", detail=0.5)


def test_a_graph_with_noise_draws_its_own(tmp_path):
    uncertain_pipeline().save_pretrained(tmp_path / "model")
    first, second = run(exported(tmp_path, tmp_path / "model", "--steps=2"), [PHOTO[:16, :16]] * 2)[0]
    assert not np.array_equal(first, second)


def test_what_cannot_be_exported_is_refused_by_name(tmp_path, capsys):
    tiny_pipeline(tiny_network(backbone="vit", resolution=16)).save_pretrained(vit := tmp_path / "my-vit")
    (taken := tmp_path / "taken.onnx").write_text("mine")
    for model, output, word in ((vit, "a.onnx", "my-vit"), ("auto", "a.onnx", "auto"), ("photo", taken, "--overwrite")):
        assert fod(["export", "--model", str(model), "-o", str(tmp_path / output)]) == 1
        assert word in capsys.readouterr().err
    assert (taken.read_text(), (tmp_path / "a.onnx").exists()) == ("mine", False)
