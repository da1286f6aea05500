"""The nearest that a CPU can come to other devices."""

import re
from pathlib import Path

import numpy as np
import pytest
import torch
import torchgen
from accelerate import cpu_offload
from diffusers.hooks import apply_group_offloading
from support.samples import fast_pipeline, noise_image, refined_pipeline, seeded, tiny_pipeline
from torch.utils._python_dispatch import TorchDispatchMode

from diffusers_fod.utils.devices import fast_dtype

CPU = torch.device("cpu")
HOOKS = {
    # What `enable_sequential_cpu_offload` calls. It would name the device cpu:0, which accelerate cannot offload from.
    "sequential": lambda pipe: cpu_offload(pipe.unet, CPU),
    "model": lambda pipe: pipe.enable_model_cpu_offload(device="cpu"),
    "leaf groups": lambda pipe: apply_group_offloading(pipe.unet, CPU, CPU, offload_type="leaf_level"),
    "block groups": lambda pipe: apply_group_offloading(
        pipe.unet, CPU, CPU, offload_type="block_level", num_blocks_per_group=1
    ),
    "layerwise casting": lambda pipe: pipe.unet.enable_layerwise_casting(torch.float16, torch.float32),
}


def restore(pipe):
    return pipe(noise_image(40, 56), generator=seeded(), output_type="np").images


@pytest.mark.parametrize("build", [tiny_pipeline, fast_pipeline, refined_pipeline])
@pytest.mark.parametrize("hooks", HOOKS)
def test_offloading_works_with_tiles_and_fast_inference(build, hooks):
    if "groups" in hooks and torch.__version__ < "2.7":
        pytest.skip("diffusers' group offloading asks this torch for an accelerator, and it raises")
    pipe = build()
    pipe.enable_tiling(32, 8)
    expected = restore(pipe)
    pipe.enable_fast_inference()
    HOOKS[hooks](pipe)
    np.testing.assert_allclose(restore(pipe), expected, atol=5e-3 if "casting" in hooks else 1e-5)


def test_a_build_without_onednn_stays_in_float32(monkeypatch):
    monkeypatch.setattr(torch.cpu, "get_capabilities", lambda: {"bf16": True}, raising=False)
    monkeypatch.setattr(torch.ops, "mkldnn", object())
    assert fast_dtype(CPU) == torch.float32


class OperatorLog(TorchDispatchMode):
    def __init__(self):
        super().__init__()
        self.names, self.uses_float64 = set(), False

    def __torch_dispatch__(self, operator, types, args=(), kwargs=None):
        result = operator(*args, **kwargs or {})
        if operator.namespace == "aten":
            self.names.add(operator.name().removeprefix("aten::"))
        # Schedules are float64 on the CPU, one number a sample at most.
        self.uses_float64 |= isinstance(result, torch.Tensor) and result.dtype == torch.float64 and result.ndim > 1
        return result


def lacking_on_mps(names):
    """From torch's own table of kernels."""
    table = (Path(torchgen.__file__).parent / "packaged/ATen/native/native_functions.yaml").read_text("utf-8")
    entries = {entry.partition("(")[0]: re.sub("#.*", "", entry) for entry in table.split("\n- func: ")}

    def runs(name):
        delegate = re.search(r"structured_delegate: (\S+)", entries[name])
        has_kernel = "dispatch:" not in entries[name] or re.search(r"\bMPS\b|Composite", entries[name])
        return runs(delegate[1]) if delegate else bool(has_kernel)

    return {name for name in names if not runs(name)}


@pytest.mark.skipif(torch.__version__ < "2.13", reason="older tables list no MPS kernel for GroupNorm's gradient")
def test_every_operator_of_inference_and_training_has_an_mps_kernel(train, vision_models):
    assert lacking_on_mps({"batch_norm_update_stats", "add.Tensor"}) == {"batch_norm_update_stats"}
    losses = {"detail_loss_weight": 1, "feature_loss_weight": 1, "pattern_loss_weight": 1, "max_grad_norm": 1}
    losses["texture_loss_weight"] = 1
    options = {"max_train_steps": 1, "own_estimate_probability": 0.9, "feature_model": vision_models / "resnet"}
    with OperatorLog() as log:
        for pipe in (tiny_pipeline(), fast_pipeline(), refined_pipeline(holes=True)):
            pipe.enable_tiling(32, 8)
            restore(pipe)
            pipe.enable_fast_inference()
            restore(pipe)
        train("stock", loss="mle", **options)
        train("fast", model_preset="fast_tiny", tone_curve=True, loss="psnr", optimizer="muon", **losses, **options)
        train("refined", model_preset="fast_tiny", refiner_preset="fast_tiny", train_batch_size=8, **options)
    assert lacking_on_mps(log.names) == set()
    assert not log.uses_float64
