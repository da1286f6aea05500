"""`brighten`, `repair` and `auto`, on photos that they were not trained on."""

import json
from pathlib import Path

import av
import numpy as np
import pytest
import torch
from PIL import Image
from skimage import data
from support.samples import save_image

from diffusers_fod import FoDRestorationPipeline, Photo, choose_models, read_photo, restore_in_order
from diffusers_fod.app.auto import load_bundled
from diffusers_fod.app.cli import main as fod
from diffusers_fod.data.degradations import Degradation, degrade
from diffusers_fod.evaluation import distortion
from diffusers_fod.images.resampling import resize_pixels

PHOTO = np.ascontiguousarray(data.stereo_motorcycle()[0][::2, ::2])


def damaged(text, photo=PHOTO):
    return degrade(photo, [*map(Degradation.parse, text.split())], np.random.default_rng(0))


def restored(name, pixels, **options):
    return load_bundled(name)(pixels, output_type="photo", **options).images[0].pixels


def psnr(first, second):
    return distortion(first / 255, second / 255)["psnr"]


PRINT = damaged("aged:0.3 blur:0.8 coarse_grain:3", data.astronaut()[::2, ::2])
CRACKED = damaged("cracks:0.5 cracks:0.5", PRINT)


@pytest.fixture
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_a_night_stays_a_night():
    night = damaged("exposure:2 deep_shadows:2.3 tint:0.5")
    night[:100], night[150:160, 50:60] = 0, 180
    result = restored("brighten", night)
    assert result[:90].mean() < 3
    assert result[110:].mean() > 1.4 * night[110:].mean()
    assert 180 < result[152:158, 52:58].min() <= result[152:158, 52:58].max() < 250
    shares = [image[110:].mean((0, 1)) / image[110:].mean() for image in (night, result)]
    np.testing.assert_allclose(*shares, atol=0.12)


def test_open_shade_under_a_bright_sky_is_lifted():
    scene = damaged("sunlit:0.45 deep_shadows:1.8")
    result = restored("brighten", scene)
    assert result[-60:].mean() > 1.3 * scene[-60:].mean()
    assert (result.max(2) >= 250)[scene.max(2) < 235].mean() < 0.003


def test_exposure_is_the_same_in_python_and_the_command_and_keeps_the_denoising(here):
    dark = save_image(Path("a.png"), damaged("exposure:4 sensor:2", np.full((96, 96, 3), 120, np.uint8)))
    assert fod(["restore", "a.png", "--model=brighten", "--exposure=-1", "--no-fast", "-o", "b.png"]) == 0
    pipe = FoDRestorationPipeline.from_pretrained("brighten")
    usual, darker = (np.asarray(pipe(dark, exposure=stops).images[0]) for stops in (0, -1))
    np.testing.assert_allclose(read_photo("b.png").pixels, darker, atol=1)
    assert darker.mean() / usual.mean() == pytest.approx(0.72, abs=0.04)
    assert darker[..., 1].std() < 0.85 * usual[..., 1].std()
    with pytest.raises(ValueError, match="`exposure` must be"):
        pipe(dark, exposure=float("nan"))


def test_repair_fills_what_it_finds_and_takes_its_mask_back(here):
    save_image(Path("old.png"), CRACKED)
    assert fod(["restore", "old.png", "--model=repair", "--save-mask", "-o", "found"]) == 0
    result, holes = read_photo("found/old.png").pixels, read_photo("found/old.mask.png").pixels[..., 0] > 0
    assert psnr(result, PRINT) > psnr(CRACKED, PRINT) + 11  # 1.8 dB under the measured gain.
    assert np.array_equal(result[~holes], CRACKED[~holes])
    assert fod(["restore", "old.png", "--model=repair", "--mask=found", "-o", "again"]) == 0
    assert np.array_equal(read_photo("again/old.png").pixels, result)


def test_sensitivity_finds_more_or_less_and_an_undamaged_print_is_left():
    find = load_bundled("repair").find_damage
    assert 0 < find(CRACKED, 0.2).sum() < find(CRACKED).sum() < find(CRACKED, 0.8).sum()
    assert (np.abs(restored("repair", PRINT) - PRINT.astype(int)).max(2) > 12).mean() < 0.001
    with pytest.raises(ValueError, match="does not look for damage"):
        restored("photo", PRINT, sensitivity=0.5)


def test_a_large_scan_is_repaired_as_its_small_copy_is():
    large = damaged("grain:2", resize_pixels(CRACKED, (1280, 1280)))
    result = resize_pixels(restored("repair", large), (256, 256))
    assert psnr(result, PRINT) > psnr(CRACKED, PRINT) + 12.5  # 2 dB under the measured gain.


@pytest.mark.parametrize("width", [8, 40])
def test_a_fill_has_the_prints_own_grain(width):
    grainy = damaged("grain:5", np.full((420, 420, 1), 100 * 257, np.uint16))
    holes = np.zeros((420, 420), bool)
    holes[20:400, 200 : 200 + width] = True
    fill = restored("repair", np.where(holes[..., None], np.uint16(65535), grainy), mask_image=holes)[holes]
    assert fill.mean() == pytest.approx(grainy.mean(), rel=0.03)
    assert fill.std() == pytest.approx(grainy.std(), rel=0.25)


@pytest.mark.parametrize("shape", [(1, 1, 3), (3, 70, 1), (40, 5, 4)])
def test_any_size_and_channels_are_judged_and_repaired(shape):
    pixels = np.full(shape, 130, np.uint8)
    assert "dejpeg" not in choose_models(pixels).models
    assert np.array_equal(restored("repair", pixels), Photo.from_array(pixels).pixels)


@pytest.mark.parametrize(
    ("damage", "models"),
    [
        ("exposure:4", ("brighten",)),
        ("haze:1", ("dehaze",)),
        ("jpeg:15", ("dejpeg",)),
        ("sensor:10 jpeg:95", ("photo",)),
        ("haze:1 jpeg:15", ("dejpeg", "dehaze")),
    ],
)
def test_auto_tells_the_damage_from_the_pixels(damage, models):
    assert choose_models(damaged(damage), adjust_tones=True).models[: len(models)] == models


@pytest.mark.parametrize("name", ["astronaut", "coffee", "chelsea", "page", "colorwheel"])
def test_auto_neither_brightens_nor_dehazes_a_sound_picture(name):
    assert not {"brighten", "dehaze"} & set(choose_models(getattr(data, name)()).models)


def test_auto_says_and_records_what_it_did(here, capsys):
    fine = data.astronaut()[:256, 128:384]
    for name, pixels in {"dark": damaged("exposure:4"), "fine": fine, "old": CRACKED}.items():
        save_image(Path(f"in/{name}.png"), pixels)
    Path("in/broken.png").write_text("no image")
    command = ["restore", "in", "--model=auto", "-o", "out", "--json=out/report.json"]
    assert fod(command) == 1
    assert f"{Path('in/dark.png')}: dark" in capsys.readouterr().out
    files = {Path(entry["input"]).stem: entry for entry in json.loads(Path("out/report.json").read_text())["files"]}
    assert files["dark"]["models"][0] == "brighten"
    assert not {"brighten", "dehaze", "repair"} & {*files["fine"]["models"], *files["fine"]["suggestions"]}
    assert files["old"]["suggestions"] == ["repair"]
    assert "repair" not in files["old"]["models"]
    assert "not a readable" in files["broken"]["error"]
    fod([*command, "--skip-existing"])
    assert Path("out/report (2).json").read_text().count('"skipped"') == 3


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        (["--json=a.png"], "would overwrite the input"),
        (["--json=out/a.png"], "name of a result"),
        (["--save-mask"], "--save-mask needs"),
        (["--sensitivity=1"], "--sensitivity is for"),
        (["--model=photo:1.5"], "must be from 0 to 1"),
    ],
)
def test_flags_that_cannot_be_served_are_refused_first(flags, words, here, capsys):
    save_image(Path("a.png"))
    assert fod(["restore", "a.png", "-o", "out", *flags]) == 1
    assert words in capsys.readouterr().err
    assert not Path("out/a.png").exists()


def test_each_model_of_a_chain_has_its_own_strength(here):
    photo = read_photo(save_image(Path("a.png"), damaged("exposure:4")[:64, :64]))
    assert fod(["restore", "a.png", "--model=brighten:0.5", "--model=photo:0", "-o", "b.png"]) == 0
    expected = restore_in_order([load_bundled("brighten")], photo, strength=0.5)
    np.testing.assert_allclose(read_photo("b.png").pixels, expected.pixels, atol=1)


@pytest.mark.parametrize("name", ["clip.mp4", "clip.ts", "clip.gif"])
def test_a_clip_gets_one_choice_and_stays_steady(name, here, capsys):
    frames = np.split(damaged("sensor:1", np.vstack([damaged("exposure:4")[60:124, 100:196]] * 12)), 12)
    if name.endswith("gif"):
        first, *others = map(Image.fromarray, frames)
        first.save(name, save_all=True, append_images=others, duration=40)
    else:
        with av.open(name, "w") as clip:
            video = clip.add_stream("libx264", 25, {"crf": "12"}, width=96, height=64)
            for pixels in [*frames, None]:
                clip.mux(video.encode(None if pixels is None else av.VideoFrame.from_ndarray(pixels, "rgb24")))
    assert fod(["restore", name, "--model=auto", "--scale=2", "--exposure=0.5", "-o", "out"]) == 0
    assert capsys.readouterr().out.count("brighten") == 1
    with av.open(str(next(Path("out").glob("clip.*")))) as clip:
        results = np.stack([frame.to_ndarray(format="rgb24") for frame in clip.decode(video=0)])
    assert results.shape == (12, 128, 192, 3)
    assert results.mean() > 2.5 * frames[0].mean()
    assert np.diff(results.mean((1, 2, 3))[4:]).std() < 1


def test_the_summary_names_a_wide_mark_that_repair_leaves(here, capsys, monkeypatch):
    odds = np.full((100, 200), -5, np.float32)
    odds[:, 5:7], odds[40:61, 140:161] = 9, 9
    monkeypatch.setattr("diffusers_fod.engine.prints.finding.damage_odds", lambda *_: odds)
    save_image(Path("old.png"), PHOTO[:100, :200])
    assert fod(["restore", "old.png", "--model=repair", "-o", "new.png", "--json=report.json"]) == 0
    assert "left 1 wide mark(s)" in capsys.readouterr().out
    assert json.loads(Path("report.json").read_text())["files"][0]["unconfirmed_marks"] == [[150, 50]]
    assert np.array_equal(read_photo("new.png").pixels[:, 20:], PHOTO[:100, 20:200])


def test_photo_takes_its_second_step_only_where_it_shows():
    light, heavy, blocky = (damaged(text) for text in ("blur:1 sensor:4 jpeg:90", "sensor:25", "jpeg:10"))
    pipe = FoDRestorationPipeline.from_pretrained("photo")

    def results(images, **options):
        generators = [torch.Generator().manual_seed(0) for _ in images]
        return pipe(images, generator=generators, output_type="np", **options).images

    usual = [results([image])[0] for image in (heavy, blocky, light)]
    assert pipe.num_timesteps == 1
    assert np.array_equal(usual[2], results([light], num_inference_steps=1)[0])
    assert not np.array_equal(usual[2], results([light], num_inference_steps=2)[0])
    assert np.array_equal(usual[:2], results([heavy, blocky], num_inference_steps=2))
    np.testing.assert_allclose(results([heavy, blocky, light], batch_size=3), usual, atol=1e-4)
