"""A learned variance, from training to the files that show it."""

from pathlib import Path

import numpy as np
import pytest
import tifffile
from skimage import data
from support.samples import ROOT, noise_image, save_image, seeded, smooth_image, uncertain_pipeline

from diffusers_fod import FoDRestorationPipeline, read_photo
from diffusers_fod.data import Degradation, clean_images, find_pairs
from diffusers_fod.evaluation import evaluate, format_table

METHOD = {"prediction_type": "preconditioned", "variance_type": "learned"}


def deviation(pipe, image, **options):
    options = {"output_type": "np", "generator": seeded()} | options
    return pipe(image, return_uncertainty=True, **options).uncertainty[0]


@pytest.mark.parametrize(("preset", "scale"), [("tiny", 1), ("fast_tiny", 1), ("fast_tiny", 2)])
def test_the_deviation_has_the_results_shape_and_grows_as_the_result_leaves_the_first_estimate(preset, scale):
    pipe, image = uncertain_pipeline(preset, scale), noise_image(21, 37)
    first, found = pipe(image, detail=0, output_type="np", return_uncertainty=True, return_dict=False)
    first, found = first[0], found[0]
    assert found.shape == (21 * scale, 37 * scale, 3)
    assert found.min() > 0
    np.testing.assert_array_equal(deviation(pipe, image, generator=seeded(1), num_inference_steps=1), found)
    for options in ({}, {"strength": 0.3}):
        picture = pipe(image, generator=seeded(), output_type="np", **options).images[0]
        np.testing.assert_allclose(deviation(pipe, image, **options), np.hypot(found, picture - first), atol=1e-6)
    with pytest.raises(ValueError, match="`exposure`"):
        deviation(pipe, image, exposure=1)


def test_tiles_give_the_whole_photos_deviation():
    pipe, image = uncertain_pipeline(), noise_image(150, 90)
    whole = deviation(pipe, image)
    pipe.enable_tiling(48)
    np.testing.assert_allclose(deviation(pipe, image), whole, atol=1e-5)


def test_what_a_mask_keeps_has_no_known_error():
    holes = np.zeros((24, 32), bool)
    holes[5:15, 8:20] = True
    found = deviation(uncertain_pipeline(), noise_image(), mask_image=holes)
    assert found[holes].min() > 0
    assert np.isnan(found[~holes]).all()


def test_a_model_without_a_variance_says_how_to_train_one(pipe, restore, capsys):
    with pytest.raises(ValueError, match="variance_type"):
        deviation(pipe, noise_image())
    assert restore(save_image(Path("a.png")), "--uncertainty") == 1
    assert "variance_type" in capsys.readouterr().err
    assert not Path("out/a.png").exists()


def test_the_command_writes_the_deviation_in_levels_and_as_a_picture(restore):
    (pipe := uncertain_pipeline()).save_pretrained("model")
    photo = save_image(Path("a.png"), smooth_image())
    assert restore(photo, "--model", "model", "--uncertainty", "--no-fast") == 0
    np.testing.assert_allclose(tifffile.imread("out/a.uncertainty.tif"), 255 * deviation(pipe, photo), rtol=1e-3)
    assert len(np.unique(read_photo("out/a.uncertainty.png").pixels)) > 20


@pytest.mark.parametrize(
    "network",
    [
        {},
        {"model_preset": "fast_tiny"},
        {
            "model_preset": None,
            "network": f"{ROOT}/examples/own_network.py:GatedNetwork",
            "network_options": '{"outputs": 6}',
        },
    ],
    ids=["stock", "fast", "own"],
)
def test_any_network_trains_by_the_method(network, train):
    pipe = FoDRestorationPipeline.from_pretrained(train(**METHOD, **network), trust_remote_code="network" in network)
    assert pipe.scheduler.config.sigma_data == pytest.approx(40 / 127.5, rel=0.05)  # Measured from the pairs.
    assert np.isfinite(deviation(pipe, noise_image())).all()


def test_a_stack_of_measured_data_gets_a_stack_of_deviations_in_its_units(train, restore):
    rng = np.random.default_rng(0)
    for index in range(2):
        clean = rng.uniform(1000, 3000, (24, 24)).astype(np.float32)
        for folder, plane in (("GT", clean), ("LQ", clean + rng.normal(0, 100, clean.shape).astype(np.float32))):
            Path("pairs", folder).mkdir(parents=True, exist_ok=True)
            tifffile.imwrite(f"pairs/{folder}/{index}.tif", plane)
    model = train(**METHOD, train_data_dir="pairs", model_preset="fast_tiny", data_range="auto")
    tifffile.imwrite("stack.tif", np.stack([plane] * 5), imagej=True, metadata={"axes": "ZYX"})
    assert restore("stack.tif", "--model", model, "--uncertainty") == 0
    found = tifffile.imread("out/stack.uncertainty.tif")
    assert (found.shape, found.dtype) == ((5, 24, 24), np.float32)
    assert found.mean() == pytest.approx(100, rel=0.3)
    pipe, pairs = FoDRestorationPipeline.from_pretrained(model), find_pairs("pairs")
    own, other = (evaluate(pairs, pipe, data_range=bounds)["mean"]["within_90"] for bounds in (None, (0, 65535)))
    assert 0.8 < own == pytest.approx(other, abs=0.005)


def test_the_intervals_of_superres_hold_about_their_share_of_the_truth(tmp_path):
    save_image(tmp_path / "a.png", data.astronaut()[:256, 128:384])
    pipe = FoDRestorationPipeline.from_pretrained("superres")
    report = evaluate(
        clean_images(tmp_path), pipe, degradations=[Degradation.parse("bicubic:4")], num_inference_steps=1
    )
    assert 0.4 < report["mean"]["within_50"] < 0.7
    assert 0.85 < report["mean"]["within_90"] < 0.96
    assert "IN 90%" in format_table(report)
