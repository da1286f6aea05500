"""State belongs to a call: other threads, earlier calls and earlier weights leave no trace in a result."""

import json
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import peft
import pytest
import torch
from accelerate import cpu_offload
from support.samples import fast_pipeline, noise_image, seeded, tiny_network, tiny_pipeline, uncertain_pipeline

from diffusers_fod import FoDGenerationPipeline, FoDRestorationPipeline, FoDScheduler


def restore(pipe, seed=0, **options):
    return pipe(noise_image(40, 48, seed=seed), generator=seeded(seed), output_type="np", **options).images[0]


@pytest.mark.parametrize(
    ("build", "prepare"),
    [
        (uncertain_pipeline, lambda pipe: None),
        (fast_pipeline, lambda pipe: pipe.enable_fast_inference()),
        (tiny_pipeline, lambda pipe: pipe.enable_tiling(24)),
        (tiny_pipeline, lambda pipe: pipe.enable_feature_reuse(2, 1)),
        (tiny_pipeline, lambda pipe: cpu_offload(pipe.unet, torch.device("cpu"))),
    ],
    ids=["preconditioned", "fast", "shared norm", "feature reuse", "offloaded"],
)
def test_calls_from_several_threads_get_what_they_get_alone(build, prepare):
    prepare(pipe := build())
    pipes = [pipe, FoDRestorationPipeline(**pipe.components, default_num_inference_steps=3)]

    def call(seed):
        return restore(pipes[seed % 3 == 0], seed, num_inference_steps=3 + seed % 2)

    with ThreadPoolExecutor(4) as pool:
        together = list(pool.map(call, range(12)))
    assert np.array_equal(together, list(map(call, range(12))))


def test_generation_can_be_called_from_several_threads():
    pipe = FoDGenerationPipeline(tiny_network(conditional=False), FoDScheduler(sampler="nmc"))

    def call(seed):
        return pipe(1, seeded(seed), 3 + seed % 2, "np").images

    with ThreadPoolExecutor(4) as pool:
        together = list(pool.map(call, range(8)))
    assert np.array_equal(together, list(map(call, range(8))))


def test_an_interrupt_ends_only_the_call_whose_callback_set_it(pipe):
    barrier, counts = threading.Barrier(2, timeout=60), {2: [], 4: []}

    def call(steps):
        def callback(pipe, index, timestep, tensors):
            if index == 0:
                pipe._interrupt = steps == 2
                barrier.wait()
            counts[steps].append(pipe.num_timesteps)

        restore(pipe, num_inference_steps=steps, callback_on_step_end=callback)

    with ThreadPoolExecutor(2) as pool:
        list(pool.map(call, counts))
    assert counts == {2: [2], 4: [4] * 4}


def fuse_an_adapter(pipe):
    pipe.unet.add_adapter(peft.LoraConfig(r=2, target_modules=["conv1", "conv2"], init_lora_weights=False))
    pipe.fuse_lora()
    pipe.unload_lora_weights()


def take_a_fused_step(pipe):
    pipe.unet(torch.ones(1, 6, 8, 8), 1).sample.sum().backward()
    torch.optim.AdamW(pipe.unet.parameters(), 0.01, fused=True).step()


def mirror_a_kernel(pipe):
    pipe.unet.conv_out.weight.data.copy_(pipe.unet.conv_out.weight.data.flip(3))


@pytest.mark.parametrize("build", [tiny_pipeline, fast_pipeline])
@pytest.mark.parametrize("change", [fuse_an_adapter, take_a_fused_step, mirror_a_kernel])
def test_the_fast_copy_follows_any_change_to_the_weights(build, change):
    (pipe := build()).enable_fast_inference(dtype=torch.float32)
    before = restore(pipe)
    change(pipe)
    after = restore(pipe)
    pipe.disable_fast_inference()
    np.testing.assert_allclose(after, restore(pipe), atol=1e-4)
    assert np.abs(after - before).max() > 1e-3


def test_tiling_is_not_saved(pipe, tmp_path):
    pipe.enable_tiling(64)
    pipe.disable_tiling()
    pipe.save_pretrained(tmp_path)
    assert json.loads((tmp_path / "model_index.json").read_text())["tile_size"] == 512


@pytest.mark.parametrize("time", [25, 70])
def test_an_abandoned_run_and_training_do_not_disturb_each_other(time):
    scheduler = FoDScheduler(prediction_type="preconditioned")
    old, clean, new = torch.randn(3, 1, 3, 4, 4, generator=seeded())
    scheduler.set_timesteps(4)
    state = scheduler.step(torch.ones_like(old), 0, old).prev_sample
    x_t = scheduler.add_noise(clean, new, time)
    assert torch.equal(scheduler.scale_model_input(x_t, time), scheduler.scale_model_input(x_t, time, noise=new))
    assert torch.equal(scheduler.scale_model_input(state, 25), scheduler.scale_model_input(state, 25, noise=old))


@pytest.mark.parametrize("sampler", ["em", "mc", "nmc"])
def test_a_step_moves_towards_the_estimate_that_a_callback_returns(sampler):
    pipe = uncertain_pipeline()
    pipe.scheduler = FoDScheduler.from_config(pipe.scheduler.config, posterior_scale=0, sampler=sampler)
    goal = torch.full((1, 3, 40, 48), 0.5)

    assert np.array_equal(restore(pipe, callback_on_step_end=lambda *call: call[3]), restore(pipe))
    result = restore(pipe, callback_on_step_end=lambda *call: {"pred_original_sample": goal}, num_inference_steps=1)
    assert (result == 0.75).all()

    inputs = []
    pipe.unet.register_forward_pre_hook(lambda network, given: inputs.append(given[0]))
    restore(pipe, callback_on_step_end=lambda *call: {"pred_original_sample": goal}, timesteps=[0, 40])
    x_0, plain = inputs[0][:, 3:], FoDScheduler(prediction_type="sample", sampler=sampler)
    plain.set_timesteps(timesteps=[0, 40])
    expected = pipe.scheduler.scale_model_input(plain.step(goal, 0, x_0, seeded()).prev_sample, 40, noise=x_0)
    torch.testing.assert_close(inputs[1][:, :3], expected, atol=1e-4, rtol=0)
