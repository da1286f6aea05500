"""Scientific data: any channels, stacks, and a range of its own."""

import json
from contextlib import nullcontext
from pathlib import Path

import numpy as np
import pytest
import tifffile
from support.samples import noise_image, smooth_image

from diffusers_fod import FoDRestorationPipeline, FoDScheduler
from diffusers_fod.app.cli import main as fod
from diffusers_fod.training import build_network

PHYSICAL = {"PhysicalSizeX": 0.2, "PhysicalSizeY": 0.2, "Channel": {"Name": list("abcd")}}
# The file's axes, and how it is written.
KINDS = {
    "interleaved.tif": ("YXC", {}),
    "planar.tif": ("CYX", {"photometric": "minisblack", "planarconfig": "separate"}),
    "imagej.tif": ("ZCYX", {"imagej": True, "resolution": (5, 5), "metadata": {"axes": "ZCYX", "unit": "um"}}),
    "ome.tif": ("TCYX", {"ome": True, "photometric": "minisblack", "metadata": {"axes": "TCYX", **PHYSICAL}}),
    "array.npy": ("YXC", None),
}


def counts(seed=0, channels=4):
    """Twelve bits, as (2, H, W, C)."""
    return np.stack([noise_image(20, 24, channels, seed + plane, np.uint16) >> 4 for plane in (0, 9)])


def save(path, planes, kind):
    axes, options = KINDS[kind]
    array = planes if len(axes) == 4 else planes[0]
    array = array if axes.endswith("C") else np.moveaxis(array, -1, -3)
    path.parent.mkdir(parents=True, exist_ok=True)
    np.save(path, array) if options is None else tifffile.imwrite(path, array, **options)


def load(path):
    return np.load(path) if path.suffix == ".npy" else tifffile.imread(path)


def write_pairs(folder, kind, convert=lambda planes: planes):
    for seed in range(2):
        for side, offset in (("GT", 0), ("LQ", 41)):
            save(folder / side / f"{seed}-{kind}", convert(counts(seed) + offset), kind)
    return folder


def shifting_model(folder, channels, data_range):
    """It adds a hundredth of the range."""
    network = build_network("fast_tiny", channels=channels)
    network.conv_out.bias.data.fill_(0.02 / network.config.damage_scale)
    scheduler = FoDScheduler(prediction_type="displacement")
    FoDRestorationPipeline(network, scheduler, 1, data_range=data_range).save_pretrained(folder)
    return folder


@pytest.mark.parametrize("kind", KINDS)
def test_every_channel_is_trained_restored_and_scored_on_its_own_range(train, restore, tmp_path, kind):
    pairs = write_pairs(tmp_path / "pairs", kind)
    run = train(train_data_dir=pairs, validation_data_dir=pairs, model_preset="fast_tiny", data_range="auto")
    saved = json.loads((run / "model_index.json").read_text())["data_range"]
    np.testing.assert_allclose(saved, [[4, 4091]] * 4, atol=30)
    assert FoDRestorationPipeline.from_pretrained(run).unet.config.out_channels == 4

    assert restore(pairs / "GT", "--model", shifting_model(tmp_path / "model", 4, (0, 4100)), "--no-fast") == 0
    source, result = pairs / "GT" / f"0-{kind}", Path("out", f"0-{kind}")
    assert load(result).dtype == np.uint16
    assert np.array_equal(load(result), load(source) + 41)  # Also where that is beyond the range.
    if kind.endswith("tif"):
        with tifffile.TiffFile(source) as before, tifffile.TiffFile(result) as after:
            facts = [
                (file.series[0].axes, file.is_imagej, file.is_ome, file.pages[0].resolution) for file in (before, after)
            ]
            assert facts[0] == facts[1]
            assert not after.is_ome or 'PhysicalSizeX="0.2"' in after.ome_metadata

    for flags, psnr in (
        (["--data-range", "0", "4100"], 40),
        (["--model", "model", "--no-fast"], 40 - 20 * np.log10(2)),
    ):
        assert fod(["evaluate", "--pairs", str(pairs), "--json", "report.json", "--overwrite", *flags]) == 0
        report = json.loads(Path("report.json").read_text())
        assert (report["mean"]["psnr"], len(report["images"])) == (pytest.approx(psnr), 2 * (len(KINDS[kind][0]) - 2))


def test_a_fourth_channel_is_data_unless_it_is_the_same_in_both_halves(train, tmp_path, caplog):
    def channels(name, convert):
        return FoDRestorationPipeline.from_pretrained(
            train(name, train_data_dir=write_pairs(tmp_path / f"{name}-pairs", "interleaved.tif", convert))
        ).unet.config.out_channels

    assert channels("data", lambda planes: planes) == 4
    assert "fills 6.2% of the range 0 to 65535" in caplog.text
    assert channels("alpha", lambda planes: planes | np.array([0, 0, 0, 65535], np.uint16)) == 3


def test_float_counts_ask_for_their_range_before_the_first_step(train, tmp_path):
    pairs = write_pairs(tmp_path / "pairs", "planar.tif", lambda planes: planes.astype(np.float32))
    with pytest.raises(ValueError, match="--data_range LOW HIGH"):
        train(train_data_dir=pairs)
    assert not (tmp_path / "run").exists()


def test_arrays_go_in_and_come_out_in_their_own_units(tmp_path):
    pipe = FoDRestorationPipeline.from_pretrained(shifting_model(tmp_path, 5, (-100, 900)))
    values, holes = counts(channels=5)[0].astype(np.float32) - 999.5, noise_image(20, 24, 1) > 200
    result = pipe(values, holes, output_type="np").images[0]
    np.testing.assert_allclose(result, values + 10 * holes, atol=2e-3)
    assert np.array_equal(result[~holes[..., 0]], values[~holes[..., 0]])
    with pytest.raises(ValueError, match="4 channel"):
        pipe(values[..., :4])


def test_axes_that_could_be_either_are_asked_for(restore, capsys):
    np.save("stack.npy", counts(channels=1)[..., 0] << 4)
    assert restore("stack.npy") == 1
    assert "--axes" in capsys.readouterr().err
    assert restore("stack.npy", "--axes", "zyx") == 0
    assert (np.load("out/stack.npy") != np.load("stack.npy")).mean((1, 2)).min() > 0.9


def test_a_npy_is_never_unpickled(restore, capsys):
    class Trap:
        def __reduce__(self):
            return Path.touch, (Path("sprung"),)

    np.save("a.npy", np.array([[Trap()]], object))
    assert restore("a.npy") == 1
    assert "a.npy" in capsys.readouterr().err
    assert not Path("sprung").exists()


def test_each_channel_gets_a_range_of_its_own(train, tmp_path):
    pairs = write_pairs(tmp_path / "pairs", "planar.tif", lambda planes: planes // np.array([1, 100, 1, 1], np.uint16))
    pipe = FoDRestorationPipeline.from_pretrained(train(train_data_dir=pairs, data_range="auto"))
    np.testing.assert_allclose(np.array(pipe.config.data_range)[:, 1], [4091, 40, 4091, 4091], rtol=0.02)


@pytest.mark.parametrize(("target_noise", "is_refused"), [(0, False), (2, False), (20, True)])
def test_a_model_that_learned_from_noisy_targets_gives_no_uncertainty(train, tmp_path, target_noise, is_refused):
    rng, scene = np.random.default_rng(0), smooth_image(64, 64)[..., 0].astype(np.float32)
    for side, noise in (("LQ", 20), ("GT", target_noise)):
        (tmp_path / side).mkdir()
        np.save(tmp_path / side / "a.npy", scene + rng.normal(0, noise, scene.shape).astype(np.float32))
    method = {"model_preset": "fast_tiny", "prediction_type": "preconditioned", "variance_type": "learned"}
    pipe = FoDRestorationPipeline.from_pretrained(train(train_data_dir=tmp_path, data_range="image", **method))
    with pytest.raises(ValueError, match="noisy") if is_refused else nullcontext():
        assert pipe(scene, output_type="np", return_uncertainty=True).uncertainty[0].shape == (64, 64, 1)


def test_a_resumed_run_keeps_the_range_that_it_began_with(train, tmp_path):
    pairs = write_pairs(tmp_path / "pairs", "planar.tif")
    train(train_data_dir=pairs, data_range="auto")
    index = tmp_path / "run" / "checkpoint-4" / "model_index.json"
    index.write_text(json.dumps(json.loads(index.read_text()) | {"data_range": [0, 5000]}))
    run = train(train_data_dir=pairs, data_range="auto", max_train_steps=5, resume_from_checkpoint="latest")
    assert FoDRestorationPipeline.from_pretrained(run).config.data_range == [0, 5000]
