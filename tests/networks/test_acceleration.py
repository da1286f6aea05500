import numpy as np
import pytest
import torch
from support.samples import noise_image, seeded, tiny_network, tiny_pipeline
from torch.utils.flop_counter import FlopCounterMode

from diffusers_fod.networks.calling import predict
from diffusers_fod.networks.fast.fast_network import rewrite
from diffusers_fod.networks.fast.feature_reuse import FeatureReuse
from diffusers_fod.utils.devices import fast_dtype

INPUTS, TIME = torch.randn(2, 6, 16, 16, generator=seeded()), torch.tensor(7)


def restore(pipe, **options):
    return pipe(noise_image(40, 56), generator=seeded(), output_type="np", **options).images


@pytest.mark.parametrize("backbone", ["unet", "unet_attention", "vit"])
@torch.no_grad()
def test_the_rewritten_network_is_the_same_function_and_compiles_whole(backbone):
    network = tiny_network(backbone=backbone)
    expected = predict(network, INPUTS, TIME)
    fast = rewrite(network, torch.float32)
    torch.testing.assert_close(predict(fast, INPUTS, TIME), expected, rtol=1e-4, atol=1e-5)
    for candidate in (network, fast):
        compiled = torch.compile(candidate, fullgraph=True, backend="eager")  # `fullgraph` raises at a graph break.
        torch.testing.assert_close(predict(compiled, INPUTS, TIME), expected, rtol=1e-4, atol=1e-5)


@pytest.mark.parametrize("tiled", [False, True])
@pytest.mark.parametrize(("dtype", "tolerance"), [(torch.float32, 1e-5), (torch.bfloat16, 5e-3), (torch.float16, 1e-3)])
def test_fast_inference_agrees_and_leaves_the_weights_alone(pipe, dtype, tolerance, tiled):
    if tiled:
        pipe.enable_tiling(32, 8)
    plain = restore(pipe)
    pipe.enable_fast_inference(dtype=dtype)
    assert np.abs(restore(pipe) - plain).mean() < tolerance
    pipe.disable_fast_inference()
    assert np.array_equal(restore(pipe), plain)


def test_fast_inference_follows_new_weights(pipe):
    pipe.enable_fast_inference()
    before = restore(pipe)
    with torch.no_grad():
        pipe.unet.conv_out.bias += 0.1
    assert restore(pipe).mean() > before.mean() + 0.02


def test_a_cpu_without_bf16_stays_in_float32(monkeypatch):
    monkeypatch.setattr(torch.cpu, "get_capabilities", lambda: {"avx512_f": True, "avx512_bf16": False}, raising=False)
    assert fast_dtype(torch.device("cpu")) == torch.float32


@pytest.mark.parametrize("depth", [1, 2])
@torch.no_grad()
def test_reused_features_are_exact_for_an_unchanged_input(depth):
    for network in (tiny_network(), rewrite(tiny_network(), torch.float32)):
        reusing = FeatureReuse(network, interval=2, depth=depth, steps=3)
        whole, shallow = (predict(reusing, INPUTS, TIME) for _ in range(2))
        torch.testing.assert_close(shallow, whole)


def test_feature_reuse_saves_arithmetic_and_starts_afresh_for_each_image(pipe):
    def counted():
        with FlopCounterMode(display=False) as counter:
            return restore(pipe, num_inference_steps=11), counter.get_total_flops()

    plain_flops = counted()[1]
    pipe.enable_feature_reuse(interval=5, depth=1)
    (first, flops), (second, _) = counted(), counted()
    assert flops < 0.5 * plain_flops
    assert np.array_equal(first, second)


def test_feature_reuse_refuses_what_it_cannot_do(pipe):
    with pytest.raises(ValueError, match="`depth` from 1 to 2"):
        pipe.enable_feature_reuse(depth=3)
    with pytest.raises(ValueError, match="UNet2DModel"):
        tiny_pipeline(tiny_network(backbone="vit")).enable_feature_reuse()
