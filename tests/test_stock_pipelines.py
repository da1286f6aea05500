"""FoDScheduler inside diffusers' own pipelines."""

import json

import diffusers
import numpy as np
import pytest
import torch
from diffusers.models.unets.unet_2d import UNet2DOutput
from support.samples import seeded, tiny_network

from diffusers_fod import FoDScheduler
from diffusers_fod.utils.choices import SAMPLERS

BLOCKS = {"down_block_types": ["DownEncoderBlock2D"] * 2, "up_block_types": ["UpDecoderBlock2D"] * 2}
AUTOENCODER = {"block_out_channels": (8, 8), "norm_num_groups": 4, "sample_size": 16, **BLOCKS}


def knowing(network, clean_from):
    """Makes `network` a perfect FoD predictor."""
    network.forward = lambda inputs, t: UNet2DOutput(clean_from(inputs) - inputs[:, :3])
    return network


@pytest.mark.parametrize("sampler", SAMPLERS)
@pytest.mark.essential
def test_ddpm_pipeline_reaches_what_a_fod_network_predicts(sampler):
    target = torch.rand(1, 3, 16, 16, generator=seeded(1))
    network = knowing(tiny_network(conditional=False), lambda inputs: 2 * target - 1)
    pipe = diffusers.DDPMPipeline(network, FoDScheduler())
    pipe.scheduler = FoDScheduler.from_config(pipe.scheduler.config, sampler=sampler)
    images = pipe(2, seeded(), num_inference_steps=7, output_type="np").images
    assert np.abs(images - target.permute(0, 2, 3, 1).numpy()).mean() < 0.002


@pytest.mark.parametrize("sampler", SAMPLERS)
def test_ldm_super_resolution_reaches_what_a_fod_network_predicts(sampler):
    network = knowing(tiny_network(), lambda inputs: inputs[:, 3:])
    vqvae = diffusers.VQModel(**AUTOENCODER, num_vq_embeddings=8).eval()
    decoded, decode = [], vqvae.decode
    vqvae.decode = lambda latents: decoded.append(latents) or decode(latents)
    pipe = diffusers.LDMSuperResolutionPipeline(vqvae, network, FoDScheduler(sampler=sampler))
    small = torch.rand(1, 3, 16, 16, generator=seeded(1))
    assert pipe(small, num_inference_steps=7, generator=seeded()).images[0].size == (32, 32)
    assert (decoded[0] - small).abs().mean() < 0.004


def stable_diffusion(pipeline_class):
    torch.manual_seed(0)
    unet = diffusers.UNet2DConditionModel(
        sample_size=8,
        block_out_channels=(8, 16),
        layers_per_block=1,
        norm_num_groups=4,
        cross_attention_dim=8,
        attention_head_dim=2,
        down_block_types=("DownBlock2D", "CrossAttnDownBlock2D"),
        up_block_types=("CrossAttnUpBlock2D", "UpBlock2D"),
    )
    scheduler = diffusers.DDIMScheduler(
        beta_schedule="scaled_linear", clip_sample=False, set_alpha_to_one=False, steps_offset=1
    )
    absent = dict.fromkeys(["text_encoder", "tokenizer", "safety_checker", "feature_extractor"])
    vae = diffusers.AutoencoderKL(**AUTOENCODER)
    pipe = pipeline_class(vae=vae, unet=unet, scheduler=scheduler, requires_safety_checker=False, **absent)
    return pipe, absent, {"prompt_embeds": torch.randn(1, 4, 8), "negative_prompt_embeds": torch.zeros(1, 4, 8)}


def stable_diffusion_3(pipeline_class):
    torch.manual_seed(0)
    transformer = diffusers.SD3Transformer2DModel(
        sample_size=8,
        in_channels=4,
        out_channels=4,
        num_layers=1,
        attention_head_dim=4,
        num_attention_heads=2,
        joint_attention_dim=8,
        caption_projection_dim=8,
        pooled_projection_dim=8,
    )
    absent = dict.fromkeys(name + suffix for name in ("text_encoder", "tokenizer") for suffix in ("", "_2", "_3"))
    vae = diffusers.AutoencoderKL(**AUTOENCODER, shift_factor=0.0)
    scheduler = diffusers.FlowMatchEulerDiscreteScheduler(shift=3.0)
    pipe = pipeline_class(transformer=transformer, scheduler=scheduler, vae=vae, **absent)
    prompts = {"prompt_embeds": torch.randn(1, 4, 8), "pooled_prompt_embeds": torch.randn(1, 8), "guidance_scale": 1}
    return pipe, absent, prompts


def flux(pipeline_class):
    torch.manual_seed(0)
    transformer = diffusers.FluxTransformer2DModel(
        in_channels=16,
        num_layers=1,
        num_single_layers=1,
        attention_head_dim=16,
        num_attention_heads=1,
        joint_attention_dim=8,
        pooled_projection_dim=8,
        axes_dims_rope=(4, 4, 8),
    )
    absent = dict.fromkeys(name + suffix for name in ("text_encoder", "tokenizer") for suffix in ("", "_2"))
    vae = diffusers.AutoencoderKL(**AUTOENCODER, shift_factor=0.0)
    scheduler = diffusers.FlowMatchEulerDiscreteScheduler(use_dynamic_shifting=True)
    pipe = pipeline_class(transformer=transformer, scheduler=scheduler, vae=vae, **absent)
    return pipe, absent, {"prompt_embeds": torch.randn(1, 4, 8), "pooled_prompt_embeds": torch.randn(1, 8)}


EDIT = {"image": torch.rand(1, 3, 16, 16, generator=seeded()), "strength": 0.6}
MASK = {"mask_image": torch.eye(16).cumsum(0)[None, None]}


@pytest.mark.parametrize(
    ("build", "name", "inputs"),
    [
        (stable_diffusion, "StableDiffusionPipeline", {}),
        (stable_diffusion, "StableDiffusionImg2ImgPipeline", EDIT),
        (stable_diffusion, "StableDiffusionInpaintPipeline", EDIT | MASK),
        (stable_diffusion_3, "StableDiffusion3Pipeline", {}),
        (stable_diffusion_3, "StableDiffusion3Img2ImgPipeline", EDIT),
        (flux, "FluxPipeline", {"height": 16, "width": 16}),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
@pytest.mark.essential
def test_swapping_saving_and_swapping_back_keep_the_image(build, name, inputs, tmp_path):
    pipe, absent, prompts = build(getattr(diffusers, name))

    def image(pipeline):
        return pipeline(**prompts, **inputs, num_inference_steps=5, generator=seeded(), output_type="np").images

    stock, stock_class = image(pipe), type(pipe.scheduler)
    assert stock.std() > 0.02
    pipe.scheduler = FoDScheduler.from_config(pipe.scheduler.config)
    np.testing.assert_allclose(image(pipe), stock, atol=1e-4)

    pipe.save_pretrained(tmp_path)
    assert json.loads((tmp_path / "model_index.json").read_text())["scheduler"] == ["diffusers_fod", "FoDScheduler"]
    loaded = type(pipe).from_pretrained(tmp_path, **absent)
    assert isinstance(loaded.scheduler, FoDScheduler)
    np.testing.assert_allclose(image(loaded), stock, atol=1e-4)
    loaded.scheduler = stock_class.from_config(loaded.scheduler.config)
    np.testing.assert_allclose(image(loaded), stock, atol=1e-6)
