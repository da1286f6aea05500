import json

import numpy as np
import pytest
import torch
from diffusers import DDIMScheduler, DiffusionPipeline
from PIL import Image
from support.samples import noise_image, save_image, seeded, tiny_network, tiny_pipeline

from diffusers_fod import FoDRestorationPipeline, FoDScheduler
from diffusers_fod.utils.choices import SAMPLERS


def restore(pipe, image, **options):
    return pipe(image, **{"generator": seeded(), "output_type": "np", **options}).images


@pytest.mark.parametrize("sampler", SAMPLERS)
def test_the_result_is_the_last_estimate_of_a_stock_loop(pipe, sampler):
    source = torch.rand(1, 3, 16, 24, generator=seeded(1)) * 2 - 1
    scheduler, generator, state = FoDScheduler(sampler=sampler), seeded(), source
    scheduler.set_timesteps(3)
    for t in scheduler.timesteps:
        step = scheduler.step(pipe.unet(torch.cat([state, source], 1), t).sample, t, state, generator)
        state = step.prev_sample
    result = restore(pipe, (source + 1) / 2, sampler=sampler, output_type="pt")
    torch.testing.assert_close(result, (step.pred_original_sample.clamp(-1, 1) + 1) / 2)
    assert pipe.scheduler.config.sampler == "mc"


@pytest.mark.parametrize("backbone", ["unet", "unet_attention", "vit"])
@pytest.mark.parametrize("size", [(1, 1), (1, 9), (3, 2), (17, 31)])
def test_any_size_comes_back_as_it_went_in(backbone, size):
    pipe = tiny_pipeline(tiny_network(backbone=backbone))
    assert restore(pipe, noise_image(*size)).shape == (1, *size, 3)


def test_every_kind_of_input_gives_the_same_result(pipe, tmp_path):
    pixels = noise_image()
    path, tensor = save_image(tmp_path / "a.png", pixels), torch.from_numpy(pixels).permute(2, 0, 1)
    expected = restore(pipe, pixels)
    for image in (Image.open(path), path, str(path), pixels / 255, pixels[None], [pixels], tensor, tensor[None] / 255):
        np.testing.assert_allclose(restore(pipe, image), expected, atol=1e-5)
    np.testing.assert_array_equal(restore(pipe, pixels, output_type="pil")[0], np.rint(expected[0] * 255))
    assert isinstance(pipe(pixels, return_dict=False), tuple)


@pytest.mark.parametrize(("batch_size", "tolerance"), [(1, 0), (4, 1e-4)])
def test_a_list_gives_what_each_image_gives_alone(pipe, batch_size, tolerance):
    images = [noise_image(*size, seed=seed) for seed, size in enumerate([(8, 8), (8, 8), (9, 20), (8, 8)])]
    together = restore(pipe, images, generator=[seeded(seed) for seed in range(4)], batch_size=batch_size)
    for seed, image in enumerate(images):
        np.testing.assert_allclose(
            together[seed], restore(pipe, image, generator=seeded(seed))[0], rtol=0, atol=tolerance
        )


def test_noise_follows_the_seed_and_the_noise_scale(pipe):
    def differs(**options):
        first, second = (restore(pipe, noise_image(), generator=seeded(seed), **options) for seed in (1, 2))
        return not np.array_equal(first, second)

    assert differs()
    assert not differs(noise_scale=0)


@pytest.mark.parametrize("dtype", [np.uint8, np.uint16])
@pytest.mark.parametrize("channels", [1, 2, 3, 4])
def test_channels_depth_and_alpha_are_kept(pipe, channels, dtype):
    pixels = noise_image(channels=channels, dtype=dtype)
    result = restore(pipe, pixels, output_type="photo")[0].to_array()
    assert (result.shape, result.dtype) == (pixels.shape, dtype)
    assert np.array_equal(result[..., -1], pixels[..., -1]) == (channels in (2, 4))


@pytest.mark.parametrize(
    "pixels", [noise_image(), noise_image(dtype=np.uint16), noise_image().astype(np.float32) / 255]
)
def test_pixels_outside_the_mask_are_bit_identical(pipe, pixels):
    holes = noise_image(channels=1, seed=5)[..., 0] > 200
    result = restore(pipe, pixels, mask_image=holes, output_type="photo")[0].pixels
    assert np.array_equal(result[~holes], pixels[~holes])
    assert (result[holes] != pixels[holes]).mean() > 0.8


def test_an_empty_mask_is_not_ignored_in_silence(pipe):
    with pytest.warns(UserWarning, match="marks nothing"):
        assert np.array_equal(pipe(noise_image(), noise_image(channels=1) * 0).images[0], noise_image())


@pytest.mark.parametrize("dtype", [np.uint8, np.uint16])
@pytest.mark.parametrize("masked", [False, True])
def test_strength_mixes_the_input_with_the_result(pipe, dtype, masked):
    pixels = noise_image(channels=4, dtype=dtype)
    holes = noise_image(channels=1, seed=5) > 200 if masked else None
    none, some, full = (
        restore(pipe, pixels, mask_image=holes, strength=strength, output_type="photo")[0].to_array()
        for strength in (0, 0.6, 1)
    )
    assert np.array_equal(none, pixels)
    assert some.dtype == dtype
    assert np.abs(some - (0.4 * pixels + 0.6 * full)).max() < 0.85
    assert np.array_equal(some[full == pixels], pixels[full == pixels])


def test_a_photos_own_transparency_is_filled_on_request(pipe):
    pixels = noise_image(channels=4)
    pixels[..., 3] = 255
    pixels[4:8, 6:12, 3] = 0
    result = restore(pipe, pixels, fill_transparent=True, mask_grow=1, output_type="photo")[0]
    changed = (result.pixels != pixels[..., :3]).any(2)
    assert result.is_opaque
    assert (changed.sum(), changed[3:9, 5:13].sum()) == (24 + 2 * 4 + 2 * 6,) * 2


@pytest.mark.parametrize("convert", [torch.as_tensor, np.asarray, lambda masks: masks.long()])
@pytest.mark.parametrize("count", [2, 5])
def test_a_stack_of_masks_gives_each_image_its_own(pipe, convert, count, recwarn):
    masks = torch.zeros(count, 24, 32)
    for index in range(count):
        masks[index, 4:9, 3 * index : 3 * index + 6] = 1
    results = restore(pipe, [noise_image()] * count, mask_image=convert(masks), output_type="pil")
    assert np.array_equal([(np.asarray(result) != noise_image()).any(2) for result in results], masks)
    assert not recwarn


def test_three_masks_that_could_be_one_in_colour_get_a_word(pipe):
    masks = torch.eye(3)[:, :, None].repeat(1, 8, 32)
    with pytest.warns(UserWarning, match="taken as 3 masks"):
        restore(pipe, [noise_image()] * 3, mask_image=masks)


def test_an_inpainting_model_never_sees_what_is_under_the_mask():
    pipe, holes = tiny_pipeline(mask_fill=0.5), noise_image(channels=1, seed=5) > 200
    first, second = (
        restore(pipe, np.where(holes, np.uint8(fill), noise_image()), mask_image=holes) for fill in (0, 255)
    )
    assert np.array_equal(first, second)


def test_the_callback_sees_every_step_and_may_change_or_end_the_run(pipe):
    seen = []

    def record(pipeline, index, timestep, tensors):
        seen.append((index, int(timestep), sorted(tensors)))

    plain = restore(pipe, noise_image(), callback_on_step_end=record)
    assert seen == [(index, t, ["latents", "pred_original_sample"]) for index, t in enumerate([0, 33, 66])]
    changed = restore(pipe, noise_image(), callback_on_step_end=lambda *call: {"latents": call[3]["latents"] * 0})
    assert not np.allclose(changed, plain)
    ended = restore(
        pipe, noise_image(), callback_on_step_end=lambda pipeline, *_: setattr(pipeline, "_interrupt", True)
    )
    assert np.array_equal(ended, restore(pipe, noise_image(), num_inference_steps=1))


@pytest.mark.essential
def test_saving_keeps_the_defaults_and_names_only_the_package(tmp_path):
    pipe = tiny_pipeline(tile_size=192, mask_fill=1.0)
    pipe.scheduler = FoDScheduler(sampler="nmc", noise_scale=0.5)
    pipe.save_pretrained(tmp_path)
    assert json.loads((tmp_path / "model_index.json").read_text())["scheduler"] == ["diffusers_fod", "FoDScheduler"]
    for loader in (FoDRestorationPipeline, DiffusionPipeline):
        loaded = loader.from_pretrained(tmp_path).to("cpu")
        assert (loaded.config.tile_size, loaded.config.mask_fill) == (192, 1.0)
        np.testing.assert_allclose(restore(loaded, noise_image()), restore(pipe, noise_image()), atol=1e-5)


@pytest.mark.parametrize("dtype", [torch.float16, torch.bfloat16])
def test_a_half_precision_network_runs_on_a_float32_state(pipe, model_folder, dtype):
    half, states = FoDRestorationPipeline.from_pretrained(model_folder, torch_dtype=dtype), []
    result = restore(half, noise_image(), callback_on_step_end=lambda *call: states.append(call[3]["latents"].dtype))
    assert (half.unet.dtype, set(states)) == (dtype, {torch.float32})
    assert np.abs(result - restore(pipe, noise_image())).mean() < 0.01


def test_a_local_folder_wins_over_a_bundled_name(pipe, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert FoDRestorationPipeline.from_pretrained("derain").unet.num_parameters() > pipe.unet.num_parameters()
    (tmp_path / "derain").mkdir()
    assert FoDRestorationPipeline.from_pretrained("derain").unet.num_parameters() > pipe.unet.num_parameters()
    pipe.save_pretrained("derain")
    assert FoDRestorationPipeline.from_pretrained("derain").unet.num_parameters() == pipe.unet.num_parameters()
    with pytest.raises(OSError, match=r"not a folder, a bundled model \(.*derain"):
        FoDRestorationPipeline.from_pretrained("derian")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"sampler": "euler"}, "`sampler`"),
        ({"num_inference_steps": 0}, "`num_inference_steps`"),
        ({"num_inference_steps": 101}, "`num_inference_steps`"),
        ({"timesteps": [10, 20]}, "start at 0"),
        ({"output_type": "latent"}, "`output_type`"),
        ({"generator": [seeded(), seeded()]}, "`generator`"),
        ({"mask_image": noise_image(4, 4)}, "`mask_image` is 4×4 but its image is 32×24"),
        ({"image": noise_image(channels=5)}, "channels"),
        ({"image": torch.rand(8, 8, 3)}, "channels"),
        ({"image": noise_image().astype(np.float32)}, r"range \[0, 1\]"),
        ({"image": torch.rand(3, 8, 8) - 0.5}, r"range \[0, 1\]"),
        ({"image": torch.full((3, 8, 8), torch.nan)}, "not finite"),
        ({"image": noise_image().astype(np.int64)}, "int64"),
        ({"strength": 1.5}, "`strength`"),
        ({"strength": float("nan")}, "`strength`"),
        ({"mask_grow": 2}, "needs a mask"),
        ({"image": "https://127.0.0.1/a.png"}, "https://127.0.0.1/a.png: addresses are not fetched.*load_image"),
        ({"image": []}, "empty"),
        ({"image": "missing.png"}, "missing.png: No such file"),
    ],
)
def test_wrong_input_is_named(pipe, options, message):
    with pytest.raises(ValueError, match=message):
        pipe(**{"image": noise_image(), **options})


def test_wrong_components_are_refused(pipe):
    with pytest.raises(ValueError, match="needs a FoDScheduler, not DDIMScheduler"):
        pipe.scheduler = DDIMScheduler()
    with pytest.raises(ValueError, match="stock diffusion scheduler"):
        FoDRestorationPipeline(pipe.unet, FoDScheduler.from_config(DDIMScheduler().config))
    with pytest.raises(ValueError, match="in_channels=6"):
        tiny_pipeline(tiny_network(conditional=False))
    with pytest.raises(ValueError, match="3 colour channels"):
        tiny_pipeline(tiny_network(channels=1))(noise_image())


def test_a_nan_or_black_result_is_never_silent(pipe):
    pipe.unet.conv_out.bias.data.fill_(-5)
    with pytest.warns(UserWarning, match="entirely black"):
        pipe(noise_image(), num_inference_steps=1)
    pipe.unet.conv_out.bias.data.fill_(torch.nan)
    with pytest.raises(FloatingPointError, match="not finite"):
        pipe(noise_image())
