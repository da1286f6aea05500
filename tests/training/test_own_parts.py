"""A network and a loss of the user's own."""

import os

import numpy as np
import pytest
import torch
from diffusers import DiffusionPipeline, UNet2DModel
from support.launching import launch_two
from support.samples import ROOT, TRAIN_SCRIPT, noise_image, save_image, seeded, training_flags

from diffusers_fod import FoDCustomModel, FoDRestorationPipeline, FoDScheduler
from diffusers_fod.training import Trainer, parse_recipe
from diffusers_fod.training.run.record import weights_digest

EXAMPLE = ROOT / "examples" / "own_network.py"
OWN = {"model_preset": None, "network": f"{EXAMPLE}:GatedNetwork", "loss": f"{EXAMPLE}:charbonnier"}


def restore(pipe):
    return pipe(noise_image(50, 70), generator=seeded(), output_type="np").images[0]


@pytest.fixture
def trainer(pairs_folder, tmp_path, fresh_accelerate):
    flags = training_flags(tmp_path / "run", train_data_dir=pairs_folder, model_preset=None)
    return lambda **parts: Trainer(parse_recipe(flags), **parts)


@pytest.mark.essential
def test_import_paths_train_resume_load_and_tile(train):
    options = OWN | {"network_options": '{"width": 8}', "lr_scheduler": "constant", "optimizer": "muon"}
    train(**options, max_train_steps=2)
    run = train(**options, resume_from_checkpoint="latest")
    assert weights_digest(run) == weights_digest(train("unbroken", **options))
    card = (run / "README.md").read_text("utf-8")
    assert "| loss | own\\_network.py:charbonnier |" in card
    assert str(ROOT) not in card
    pipe = FoDRestorationPipeline.from_pretrained(run, trust_remote_code=True)
    whole = restore(pipe)
    pipe.enable_tiling(24)
    pipe.enable_fast_inference()
    np.testing.assert_allclose(restore(pipe), whole, atol=1e-5)
    assert train("tuned", pretrained_model_name_or_path=run, model_preset=None, trust_remote_code=True).exists()


def test_its_code_runs_only_when_the_user_says_so(train, restore, tmp_path, capsys):
    run, sign = train(**OWN), tmp_path / "it-ran"
    with (run / "unet" / "network.py").open("a") as file:
        file.write(f"open({str(sign)!r}, 'w').close()")
    for loader in (FoDRestorationPipeline, DiffusionPipeline):
        with pytest.raises(ValueError, match="trust_remote_code"):
            loader.from_pretrained(run)
    assert restore(save_image(tmp_path / "a.png"), "--model", run) == 1
    assert not sign.exists()
    assert restore("a.png", "--model", run, "--trust-remote-code") == 0
    assert sign.exists()


def test_a_module_whose_arguments_are_unknown_loads_into_another_like_it(trainer, tmp_path):
    class Local(torch.nn.Sequential):
        def __init__(self, width):
            super().__init__(torch.nn.Conv2d(6, width, 1), torch.nn.BatchNorm2d(width), torch.nn.Conv2d(width, 3, 1))

        def forward(self, inputs, timesteps):
            return super().forward(inputs)

    with pytest.warns(UserWarning, match="only with `network=`"):
        trained = trainer(network=Local(5), loss=torch.nn.SmoothL1Loss()).train()
    loaded = FoDRestorationPipeline.from_pretrained(tmp_path / "run", network=Local(5))
    assert loaded.unet.network[1].running_mean.any()
    np.testing.assert_allclose(restore(loaded), restore(trained), atol=1e-5)
    assert "| loss | SmoothL1Loss |" in (tmp_path / "run" / "README.md").read_text("utf-8")


def test_a_diffusers_model_is_rebuilt_from_its_config(trainer, tmp_path):
    blocks = {"down_block_types": ["DownBlock2D"], "up_block_types": ["UpBlock2D"], "block_out_channels": [8]}
    trained = trainer(network=UNet2DModel(in_channels=6, norm_num_groups=4, add_attention=False, **blocks)).train()
    loaded = FoDRestorationPipeline.from_pretrained(tmp_path / "run", trust_remote_code=True)
    np.testing.assert_allclose(restore(loaded), restore(trained), atol=1e-5)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"network": "nowhere:Network"}, "Cannot import nowhere:Network"),
        ({"loss": "huber"}, "--loss must be one of"),
        ({"network_options": "[1]"}, "JSON object"),
        ({"model_preset": "tiny"}, "--model_preset is for a preset"),
        ({"feature_loss_weight": 1, "feature_model": "nobody/nothing"}, "--feature_model.*--feature_loss_weight 0"),
    ],
)
def test_what_is_wrong_is_named(train, options, message):
    with pytest.raises((ValueError, OSError), match=message):
        train(**OWN | options)


@pytest.mark.parametrize(
    ("options", "warning"),
    [
        ({"refiner_preset": "fast_tiny", "first_step_probability": 0.2}, "0.2 counts as 0.5 with a refiner"),
        ({"refiner_preset": "fast_tiny", "own_estimate_probability": 0.5}, "0.5 counts as 1"),
        ({"first_step_probability": 1, "texture_loss_weight": 2}, "no later step for --texture_loss_weight"),
    ],
)
def test_an_option_that_another_overrides_is_named(train, caplog, options, warning):
    train(model_preset="fast_tiny", max_train_steps=1, **options)
    assert warning in caplog.text


class Tied(torch.nn.Module):
    def __init__(self):
        super().__init__()
        self.first, self.second, self.out = (torch.nn.Conv2d(6, count, 1) for count in (6, 6, 3))
        self.second.weight = self.first.weight

    def forward(self, inputs, timesteps):
        return self.out(self.second(self.first(inputs)))


@pytest.mark.parametrize("is_safe", [True, False])
def test_a_variant_with_tied_weights_is_saved_beside_the_main_ones(tmp_path, is_safe):
    pipe = FoDRestorationPipeline(FoDCustomModel.around(Tied(), {}, in_channels=6, out_channels=3), FoDScheduler())
    for variant, level in ((None, 1), ("ema", 2)):
        torch.nn.init.constant_(pipe.unet.network.first.weight, level)
        pipe.save_pretrained(tmp_path, variant=variant, safe_serialization=is_safe)
    assert len(list(tmp_path.glob("unet/*.safetensors" if is_safe else "unet/*.bin"))) == 2
    for variant, level in ((None, 1), ("ema", 2)):
        loaded = FoDRestorationPipeline.from_pretrained(tmp_path, variant=variant, network=Tied())
        assert loaded.unet.network.second.weight.unique().tolist() == [level]


SCRIPT = """
from __future__ import annotations
import functools, os
from torch import nn

ACT = nn.GELU
WIDTHS = {}
WIDTHS["hidden"] = int(os.environ.get("UNSET_WIDTH", 8))
Conv = functools.partial(nn.Conv2d, kernel_size=1)
GAINS = []
started = open(__file__ + ".started", "a").write("x")


class Net(nn.Module):
    def __init__(self):
        super().__init__()
        self.layers, self.unused = nn.Sequential(Conv(6, WIDTHS["hidden"]), ACT(), Conv(8, 3)), nn.Linear(2, 2)

    def forward(self, inputs: Unknown, timesteps):
        return self.layers(inputs) * (1 + sum(GAINS))
"""


def test_a_network_is_saved_with_what_it_needs_and_without_the_rest_of_its_script(train, tmp_path):
    (tmp_path / "net.py").write_text(SCRIPT)
    run = train(model_preset=None, network=f"{tmp_path}/net.py:Net")
    assert np.isfinite(restore(FoDRestorationPipeline.from_pretrained(run, trust_remote_code=True))).all()
    assert "started" not in (run / "unet" / "network.py").read_text()
    (tmp_path / "net.py").write_text(SCRIPT + "GAINS.append(1)")
    with pytest.raises(ValueError, match="not loaded again"):
        train("other", model_preset=None, network=f"{tmp_path}/net.py:Net")


@pytest.mark.skipif(os.name != "posix", reason="starts gloo on the loopback interface")
def test_two_ranks_train_a_network_with_an_unused_layer_and_exit(pairs_folder, tmp_path):
    (tmp_path / "net.py").write_text(SCRIPT)
    options = {"train_data_dir": pairs_folder, "model_preset": None, "network": f"{tmp_path}/net.py:Net"}
    assert "Saved the pipeline" in launch_two(TRAIN_SCRIPT, *training_flags(tmp_path / "run", **options)).stderr
