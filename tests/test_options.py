"""Through every entry point, each option does what it does in the pipeline's call, or is refused by name."""

from dataclasses import fields
from pathlib import Path

import gradio
import numpy as np
import pytest
import tifffile
from support.samples import (
    enlarging_pipeline,
    fast_pipeline,
    noise_image,
    refined_pipeline,
    save_image,
    seeded,
    uncertain_pipeline,
)

from diffusers_fod import FoDRestorationPipeline, Photo, read_photo, restore_in_order, restore_video
from diffusers_fod.app import auto
from diffusers_fod.app.cli import main
from diffusers_fod.app.cli.parser import build_parser
from diffusers_fod.app.web.controls import folded_controls
from diffusers_fod.app.web.upload import Upload
from diffusers_fod.data import Pair
from diffusers_fod.engine.options import Options
from diffusers_fod.evaluation import evaluate
from diffusers_fod.images.files.animations import Animation, read_animation, write_animation

PIXELS = noise_image() // 2 + 64
ERASED = np.dstack([PIXELS, np.pad(np.zeros((6, 8), np.uint8), ((9, 9), (12, 12)), constant_values=255)])


def filling():
    return refined_pipeline(holes=True)


def finding():
    pipe = FoDRestorationPipeline.from_pretrained("repair")
    pipe.unet.damage_finder.conv_out.bias.data += 2  # So that it finds something in noise.
    return pipe


def halve_the_estimate(pipe, index, timestep, tensors):
    return {name: tensor / 2 for name, tensor in tensors.items() if name == "pred_original_sample"}


# For each option: its value, the model to try it on, and what else must be given.
CASES = {
    "strength": (0.5, fast_pipeline, {}),
    "exposure": (1.0, fast_pipeline, {}),
    "detail": (0.25, fast_pipeline, {}),
    "sensitivity": (1.0, finding, {}),
    "mask_grow": (3, filling, {"fill_transparent": True}),
    "fill_transparent": (True, filling, {}),
    "scale": (2.0, enlarging_pipeline, {}),
    "width": (64, enlarging_pipeline, {}),
    "height": (48, enlarging_pipeline, {}),
    "max_pixels": (1000, enlarging_pipeline, {}),
    "num_inference_steps": (1, fast_pipeline, {}),
    "timesteps": ([0, 90], fast_pipeline, {}),
    "sampler": ("nmc", uncertain_pipeline, {}),
    "noise_scale": (0.0, uncertain_pipeline, {}),
    "seed": (5, uncertain_pipeline, {}),
    "generator": (5, uncertain_pipeline, {}),
    "batch_size": (0, fast_pipeline, {}),  # A valid one changes only the speed.
    "return_uncertainty": (True, uncertain_pipeline, {}),
    "tone_filter": (lambda tone: tone._replace(curve=tone.curve + 0.3), fast_pipeline, {}),
    "callback_on_step_end": (halve_the_estimate, fast_pipeline, {}),
    "callback_on_step_end_tensor_inputs": (["latents"], fast_pipeline, {"callback_on_step_end": halve_the_estimate}),
}


class NotOffered(Exception):
    """The command has no such flag, or the page no such control."""


def by_pipeline(pipe, seed=0, **options):
    output = pipe("a.png", output_type="photo", **{"generator": seeded(seed), **options})
    return output.images[0].to_array() if output.uncertainty is None else output.uncertainty[0]


def in_order(pipe, **options):
    return restore_in_order([pipe], read_photo("a.png"), **options).to_array()


def automatically(pipe, **options):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(auto, "load_bundled", lambda name: pipe)
        choice = auto.Choice(() if {"scale", "width", "height"} & set(options) else ("photo",))
        patch.setattr(auto, "choose_models", lambda *_, **__: choice)
        return auto.restore_automatically("a.png", **options)[0].to_array()


def as_video(pipe, **options):
    frame = read_photo("a.png")
    write_animation(Animation([frame, Photo(~frame.pixels, frame.alpha)], [40, 40], 0), Path("clip.png"), None)
    restore_video(pipe, "clip.png", "restored.png", progress=False, **options)
    frame = read_animation(Path("restored.png"), 10**6).frames[0]
    return frame.to_array() if read_photo("a.png").alpha is None else with_alpha(frame)


def with_alpha(photo):
    return np.dstack([photo.pixels, np.full_like(photo.pixels[..., :1], 255) if photo.alpha is None else photo.alpha])


def by_evaluating(pipe, **options):
    scale, seen = pipe.config.scale, []
    pair = Pair(Path("a.png"), save_image(Path("clean.png"), PIXELS.repeat(scale, 0).repeat(scale, 1)), "a")
    evaluate([pair], pipe, on_image=lambda *given: seen.append(given[2]), **options)
    return seen[0].to_array()


def by_command(pipe, **options):
    actions = build_parser()._subparsers._group_actions[0].choices["restore"]._actions
    flags, words = {action.dest: action.option_strings[0] for action in actions if action.option_strings}, []
    for name, value in options.items():
        if name not in flags:
            raise NotOffered
        words += [flags[name]] if value is True else [flags[name], str(value / 1e6 if name == "max_pixels" else value)]
    pipe.save_pretrained("model")
    if main(["restore", "a.png", "-o", "out", "--model", "model", "--no-fast", "--json", "r.json", *words]):
        raise ValueError(Path("r.json").read_text())
    return (
        tifffile.imread("out/a.uncertainty.tif")
        if "return_uncertainty" in options
        else read_photo("out/a.png").to_array()
    )


def on_the_page(pipe, max_pixels=10**6, **options):
    with gradio.Blocks():
        if set(options) - set(folded_controls(gradio, ["a"])):
            raise NotOffered
    (upload := Upload(Path("a.png"), lambda name: pipe, max_pixels)).restore({"model": "a", **options}, iter)
    photo, _, errors, _ = upload.result
    return 255 * errors if "return_uncertainty" in options else photo.to_array()


def outcome(entry_point, pipe, options):
    given = options | ({"generator": seeded(options["generator"])} if "generator" in options else {})
    try:
        return entry_point(pipe, **given)
    except (ValueError, TypeError) as refusal:
        return refusal


@pytest.mark.parametrize("name", [option.name for option in fields(Options)])
@pytest.mark.parametrize("entry_point", [in_order, automatically, as_video, by_evaluating, by_command, on_the_page])
def test_an_option_works_or_is_refused(name, entry_point, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    value, build, others = CASES[name]
    pipe, options = build(), others | {name: value}
    save_image(Path("a.png"), ERASED if "fill_transparent" in options else PIXELS)
    expected = outcome(by_pipeline, pipe, options)
    assert not np.array_equal(expected, by_pipeline(pipe, **others))
    try:
        found = outcome(entry_point, pipe, options)
    except NotOffered:
        return
    if isinstance(found, Exception):
        assert any(option in str(found) for option in options), found
    else:
        assert not isinstance(expected, Exception), expected
        np.testing.assert_allclose(found.astype(float), expected, atol=1e-3)
