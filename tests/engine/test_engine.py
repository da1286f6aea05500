"""Large photos in bands, the way around diffusers, and what a network must not see."""

import inspect
import json
from dataclasses import replace

import numpy as np
import pytest
import torch
from diffusers.hooks import apply_group_offloading
from support.samples import (
    enlarging_pipeline,
    fast_pipeline,
    noise_image,
    refined_pipeline,
    seeded,
    smooth_image,
    tiny_pipeline,
    uncertain_pipeline,
)

from diffusers_fod import FoDRestorationPipeline, FoDScheduler, Photo, bundled_models, restore_in_order
from diffusers_fod.app.cli.quick_start import open_quickly
from diffusers_fod.diffusion.settings import SchedulerSettings
from diffusers_fod.diffusion.steps import PlainScheduler
from diffusers_fod.engine import tiles
from diffusers_fod.engine.model import PipelineSettings

CPU = torch.device("cpu")
IMAGE = noise_image(203, 90) // 4 + smooth_image(203, 90) // 2


def restore(pipe, image=IMAGE, **options):
    return pipe(image, **{"generator": seeded(), "output_type": "np", **options}).images[0]


@pytest.fixture
def all_photos_are_large(monkeypatch):
    monkeypatch.setattr(tiles, "_LARGE_IMAGE_PIXELS", 0)


@pytest.mark.parametrize(
    ("build", "options"),
    [
        (fast_pipeline, {"sampler": "nmc"}),
        (fast_pipeline, {"num_inference_steps": 7, "sampler": "em"}),
        (lambda: refined_pipeline(holes=True), {"mask_image": noise_image(203, 90, 1) > 230}),
        (lambda: enlarging_pipeline(2), {}),
        (lambda: enlarging_pipeline(3), {"scale": 1.3}),
    ],
)
def test_bands_of_any_height_give_the_whole_photos_result(all_photos_are_large, build, options):
    pipe = build()
    whole = restore(pipe, **options)
    for size in (36, 80):
        pipe.enable_tiling(size)
        np.testing.assert_allclose(restore(pipe, **options), whole, atol=5e-5)
    assert np.abs(restore(pipe, generator=seeded(1), **options) - whole).max() > 1e-4


@pytest.mark.essential
def test_a_large_photos_state_is_never_whole_and_goes_through_the_scheduler():
    class Watched(FoDScheduler):
        def step(self, model_output, timestep, sample, generator=None, variance_noise=None, return_dict=True):
            heights.append(sample.shape[2])
            return super().step(model_output, timestep, sample, generator, variance_noise, return_dict)

    pipe, heights = fast_pipeline(tile_size=256), []
    pipe.scheduler = Watched(prediction_type="displacement")
    pipe(np.full((2100, 500, 3), 99, np.uint8), num_inference_steps=2)
    assert sum(heights) == 2 * 2100
    assert max(heights) <= 256 + pipe.unet.margin


def test_a_callback_sees_a_large_photo_whole_and_changes_nothing(all_photos_are_large):
    pipe, shapes = fast_pipeline(), []
    pipe.enable_tiling(48)
    watched = restore(pipe, callback_on_step_end=lambda *call: shapes.append(call[3]["latents"].shape[2:]))
    assert shapes == [IMAGE.shape[:2]] * 3
    np.testing.assert_allclose(watched, restore(pipe), atol=1e-5)


@pytest.mark.parametrize("name", bundled_models())
def test_a_bundled_model_gives_the_pipelines_pixels_without_diffusers(name):
    models = open_quickly(bundled_models()[name], CPU), FoDRestorationPipeline.from_pretrained(name)
    holes = noise_image(24, 32, 1) > 200 if models[1].config.mask_fill else None
    local, full = (restore_in_order([model], Photo(IMAGE[:24, :32]), holes, sampler="nmc").pixels for model in models)
    assert np.array_equal(local, full)


def test_anything_unusual_is_left_to_diffusers(tmp_path, model_folder):
    assert open_quickly(model_folder, CPU) is None
    fast_pipeline().save_pretrained(tmp_path)
    assert open_quickly(tmp_path, CPU) is not None
    index = json.loads((tmp_path / "model_index.json").read_text())
    (tmp_path / "model_index.json").write_text(json.dumps(index | {"_class_name": "MyPipeline"}))
    assert open_quickly(tmp_path, CPU) is None


@pytest.mark.parametrize("build", [tiny_pipeline, fast_pipeline, enlarging_pipeline])
def test_colour_that_cannot_be_seen_changes_nothing_that_can(build):
    alpha = np.zeros((41, 37, 1), np.uint8)
    alpha[9:30, 5:18], alpha[40, 36] = 255, 1
    dark, light = (np.dstack([np.where(alpha, noise_image(41, 37), np.uint8(fill)), alpha]) for fill in (0, 255))
    first, second = (restore(build(), image, output_type="photo") for image in (dark, light))
    is_seen = first.alpha[..., 0] > 0
    assert np.array_equal(first.pixels[is_seen], second.pixels[is_seen])
    if first.size == (37, 41):
        assert (first.pixels[~is_seen].max(), second.pixels[~is_seen].min()) == (0, 255)


@pytest.mark.parametrize("keep_grey", [False, True])
def test_grey_saved_as_colour_stays_neutral_unless_the_model_may_colour_it(keep_grey):
    pipe, grey = fast_pipeline(keep_grey=keep_grey), noise_image(channels=1).repeat(3, 2)
    assert (np.ptp(restore(pipe, grey), axis=2).max() == 0) == keep_grey
    assert np.ptp(restore(pipe, noise_image()), axis=2).mean() > 0.1


def test_a_refiner_refuses_a_schedule_that_it_would_misread():
    pipe = refined_pipeline()
    expected = restore(pipe, num_inference_steps=1)
    pipe.scheduler = FoDScheduler.from_config(pipe.scheduler.config, theta_schedule="cosine")
    with pytest.raises(ValueError, match="`theta_schedule`"):
        restore(pipe)
    assert np.array_equal(restore(pipe, num_inference_steps=1), expected)


@pytest.mark.parametrize("build", [tiny_pipeline, refined_pipeline, enlarging_pipeline])
def test_from_pipe_gives_the_same_pipeline(build):
    pipe = build()
    assert np.array_equal(restore(FoDRestorationPipeline.from_pipe(pipe)), restore(pipe))


@pytest.mark.parametrize("build", [tiny_pipeline, fast_pipeline])
def test_fast_inference_follows_an_adapter_as_it_is_switched(build):
    peft = pytest.importorskip("peft")
    pipe = build()
    plain = restore(pipe)
    peft.inject_adapter_in_model(peft.LoraConfig(target_modules=["conv1", "conv2"], init_lora_weights=False), pipe.unet)
    adapted = restore(pipe)
    pipe.enable_fast_inference(dtype=torch.float32)
    assert np.abs(adapted - plain).max() > 1e-3
    np.testing.assert_allclose(restore(pipe), adapted, atol=1e-5)
    for layer in pipe.unet.modules():
        if hasattr(layer, "base_layer"):
            layer.enable_adapters(False)
    np.testing.assert_allclose(restore(pipe), plain, atol=1e-5)


def test_sizes_beyond_the_limit_on_compiling_are_still_restored(monkeypatch):
    pipe, compile_ = refined_pipeline(), torch.compile
    monkeypatch.setattr(
        torch, "compile", lambda *given, **more: compile_(*given, **more, backend="eager", dynamic=False)
    )
    images = [noise_image(8, 8 + 4 * index) for index in range(3)]
    expected = [restore(pipe, image, num_inference_steps=1) for image in images]
    pipe.enable_fast_inference(dtype=torch.float32, compile=True)
    with torch._dynamo.config.patch(cache_size_limit=1):
        for image, wanted in zip(images, expected, strict=True):
            np.testing.assert_allclose(restore(pipe, image, num_inference_steps=1), wanted, atol=1e-5)
    torch._dynamo.reset()


@pytest.mark.parametrize("build", [fast_pipeline, refined_pipeline])
def test_weights_can_be_kept_in_eight_bits(build):
    pipe = build()
    expected = restore(pipe)
    pipe.unet.enable_layerwise_casting(torch.float8_e4m3fn, torch.bfloat16)
    assert 0 < np.abs(restore(pipe) - expected).mean() < 0.01


@pytest.mark.skipif(torch.__version__ < "2.7", reason="group offloading asks this torch for an accelerator")
def test_an_offloaded_network_runs_in_full_under_feature_reuse(pipe):
    expected, cpu = restore(pipe, num_inference_steps=6), torch.device("cpu")
    pipe.enable_feature_reuse()
    apply_group_offloading(pipe.unet, cpu, cpu, offload_type="block_level", num_blocks_per_group=1)
    np.testing.assert_allclose(restore(pipe, num_inference_steps=6), expected, atol=1e-5)


@pytest.mark.parametrize("sampler", ["em", "mc", "nmc"])
@pytest.mark.parametrize("is_large", [False, True])
@pytest.mark.parametrize("build", [fast_pipeline, uncertain_pipeline])
def test_the_plain_loop_and_the_bands_give_the_same_pixels(build, is_large, sampler, monkeypatch):
    if is_large:
        monkeypatch.setattr(tiles, "_LARGE_IMAGE_PIXELS", 0)
    pipe, holes = build(), noise_image(203, 90, 1) > 100
    pipe.enable_tiling(48)
    photo, options = Photo(IMAGE).astype(np.float32), {"sampler": sampler, "detail": 0.6}
    looped = restore(pipe, mask_image=holes, callback_on_step_end=lambda *_: None, **options)
    banded = restore_in_order(
        [replace(pipe.as_model(), scheduler=PlainScheduler(pipe.scheduler.settings))], photo, holes, **options
    ).pixels
    np.testing.assert_allclose(banded, looped, atol=2e-5)
    assert np.abs(looped - photo.pixels).max() > 0.01


def test_a_damaged_model_is_named_by_the_quick_loader(tmp_path):
    fast_pipeline().save_pretrained(tmp_path)
    (tmp_path / "unet" / "diffusion_pytorch_model.safetensors").write_bytes(b"cut short")
    with pytest.raises(ValueError, match=f"{tmp_path.name} is damaged"):
        open_quickly(tmp_path, CPU)


def test_a_config_that_lacks_a_setting_gets_the_public_classes_default():
    for settings, public in ((SchedulerSettings, FoDScheduler), (PipelineSettings, FoDRestorationPipeline)):
        defaults = {name: item.default for name, item in inspect.signature(public.__init__).parameters.items()}
        assert settings.of({}) == settings.of(defaults)


def test_detail_mixes_the_first_estimate_with_the_last_and_its_default_is_saved(tmp_path):
    pipe, image = refined_pipeline(), smooth_image() // 2 + 64
    steps = pipe.config.default_num_inference_steps  # Named, so that they are taken however little they add.
    first, last = (restore(pipe, image, num_inference_steps=count) for count in (1, steps))
    assert np.abs(first - last).max() > 0.01
    assert np.array_equal(restore(pipe, image, detail=0), first)
    pipe.register_to_config(default_detail=0.25)
    pipe.save_pretrained(tmp_path)
    mixed = restore(FoDRestorationPipeline.from_pretrained(tmp_path), image, num_inference_steps=steps)
    np.testing.assert_allclose(mixed, 0.75 * first + 0.25 * last, atol=1e-6)
