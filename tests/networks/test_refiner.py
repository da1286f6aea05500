from functools import partial

import numpy as np
import pytest
import torch
from diffusers import DiffusionPipeline
from support.samples import noise_image, refined_pipeline, seeded, smooth_image, tiny_network

from diffusers_fod.networks.fast.fast_network import rewrite
from diffusers_fod.networks.presets import reconfigured, refiner_shape

INPUTS = torch.rand(3, 6, 21, 30, generator=seeded()) * 2 - 1


def restore(pipe, image, **options):
    return pipe(image, generator=seeded(), output_type="np", **options).images[0]


@pytest.mark.essential
def test_it_is_saved_and_loaded_with_its_network(tmp_path):
    pipe = refined_pipeline(tone=True)
    pipe.save_pretrained(tmp_path)
    loaded = DiffusionPipeline.from_pretrained(tmp_path)
    np.testing.assert_allclose(restore(loaded, noise_image()), restore(pipe, noise_image()), atol=1e-6)


def test_the_first_layers_run_once_and_the_refiner_in_every_other_step():
    pipe, calls = refined_pipeline(), []
    pipe.enable_feature_reuse()
    pipe.unet.conv_in.register_forward_pre_hook(lambda *_: calls.append("first"))
    pipe.unet.later_steps.conv_in.register_forward_pre_hook(lambda *_: calls.append("later"))
    restore(pipe, noise_image(), num_inference_steps=4)
    assert calls == ["first", "later", "later", "later"]


@pytest.mark.parametrize(("steps", "sampler"), [(2, "mc"), (7, "nmc"), (100, "mc")])
def test_it_starts_from_the_first_estimate_at_any_step_count(steps, sampler):
    pipe, image = refined_pipeline(), smooth_image()
    first = restore(pipe, image, num_inference_steps=1)
    for weight in pipe.unet.later_steps.conv_out.parameters():
        torch.nn.init.zeros_(weight)
    later = restore(pipe, image, num_inference_steps=steps, sampler=sampler, noise_scale=0)
    assert np.abs(first - image / 255).max() > 0.01
    np.testing.assert_allclose(later, first, atol=1e-4)


@torch.no_grad()
def test_mixed_times_the_fast_copy_and_a_traced_graph_give_each_samples_own_result():
    network, times = refined_pipeline(tone=True).unet, torch.tensor([40, 0, 3])
    expected = torch.cat([network(sample[None], time).sample for sample, time in zip(INPUTS, times, strict=True)])
    fast = rewrite(network, torch.float32)
    for candidate in (network, fast, torch.compile(fast, fullgraph=True, backend="eager")):
        torch.testing.assert_close(candidate(INPUTS, times, return_dict=False)[0], expected, rtol=1e-4, atol=1e-4)


def test_compiling_gives_each_kind_of_step_its_own_graph(monkeypatch):
    pipe, graphs = refined_pipeline(), []
    expected = restore(pipe, noise_image())
    monkeypatch.setattr(torch, "compile", partial(torch.compile, backend=lambda graph, _: graphs.append(1) or graph))
    pipe.enable_fast_inference(dtype=torch.float32, compile=True)
    np.testing.assert_allclose(restore(pipe, noise_image()), expected, atol=1e-5)
    assert len(graphs) == 2


def test_tiles_give_the_whole_images_result():
    pipe, image = refined_pipeline("fast_small"), noise_image(150, 170) // 4 + smooth_image(150, 170) // 2
    whole = restore(pipe, image)
    pipe.enable_tiling(80)
    np.testing.assert_allclose(restore(pipe, image), whole, atol=5e-6)


@torch.no_grad()
def test_new_gates_and_a_new_refiner_leave_the_first_step_as_it_was():
    network = tiny_network("fast_tiny")
    grown = reconfigured(network, gated=True, refiner=refiner_shape("fast_tiny") | {"settling_rate": 0.07})
    assert grown.num_parameters() > network.num_parameters()
    torch.testing.assert_close(grown(INPUTS, 0).sample, network(INPUTS, 0).sample)
