"""What a user of diffusers tries next."""

import numpy as np
import pytest
import torch
from diffusers import AutoPipelineForImage2Image, DDIMPipeline, DDIMScheduler, DDPMPipeline, UNet2DConditionModel
from support.samples import noise_image, seeded, tiny_network

from diffusers_fod import FoDRestorationPipeline, FoDScheduler
from diffusers_fod.utils import devices


@pytest.mark.essential
@pytest.mark.parametrize("rederives_noise", [None, True])
def test_the_scheduler_swaps_into_ddims_pipeline(rederives_noise):
    pipe = DDIMPipeline(tiny_network(conditional=False), DDIMScheduler())
    options = {"num_inference_steps": 4, "output_type": "np", "use_clipped_model_output": rederives_noise}
    wanted = pipe(generator=seeded(), **options).images
    pipe.scheduler = FoDScheduler.from_config(pipe.scheduler.config)
    np.testing.assert_allclose(pipe(generator=seeded(), **options).images, wanted, atol=1e-4)
    with pytest.raises(ValueError, match="`eta` must be 0"):
        pipe(eta=0.5, **options)


def test_ddpms_pipeline_takes_all_the_steps_that_there_are():
    pipe = DDPMPipeline(tiny_network(conditional=False), FoDScheduler())
    with pytest.warns(UserWarning, match="all 100 steps"):
        assert pipe().images[0].size == (16, 16)
    assert pipe.scheduler.step_index == 100


@pytest.mark.essential
def test_the_auto_pipeline_finds_ours_and_takes_the_usual_names(model_folder):
    pipe = AutoPipelineForImage2Image.from_pretrained(model_folder)
    first, second = pipe(image=noise_image(), num_images_per_prompt=2, num_inference_steps=4, output_type="np").images
    assert (type(pipe), pipe.num_timesteps) == (FoDRestorationPipeline, 4)
    assert not np.array_equal(first, second)


def test_a_network_that_cannot_be_driven_is_refused_at_once():
    blocks = {"down_block_types": ["CrossAttnDownBlock2D"], "up_block_types": ["CrossAttnUpBlock2D"]}
    prompted = UNet2DConditionModel(
        8, 6, 3, block_out_channels=[32], layers_per_block=1, cross_attention_dim=8, **blocks
    )
    for network in (prompted, tiny_network(num_class_embeds=3), torch.nn.Conv2d(6, 3, 1)):
        with pytest.raises(ValueError, match=type(network).__name__):
            FoDRestorationPipeline(network, FoDScheduler())


def test_a_card_that_is_seen_but_cannot_compute_gives_way_to_the_cpu(monkeypatch):
    monkeypatch.setattr(torch.accelerator, "is_available", lambda: True)
    monkeypatch.setattr(torch.accelerator, "current_accelerator", lambda: torch.device("meta"))
    with pytest.warns(UserWarning, match="Running on the CPU"):
        assert devices.best_device() == torch.device("cpu")
