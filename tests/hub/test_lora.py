import numpy as np
import peft
import pytest
from diffusers import UNet2DModel
from support.samples import ROOT, fast_pipeline, noise_image, seeded, tiny_pipeline
from support.states import assert_same_checkpoint

from diffusers_fod import FoDRestorationPipeline


def restored(pipe):
    return pipe(noise_image() // 12, generator=seeded(), output_type="np").images[0]


@pytest.mark.essential
@pytest.mark.parametrize("build", [tiny_pipeline, fast_pipeline])
def test_an_adapter_is_saved_alone_or_merged_and_loads_either_way(build, tmp_path):
    pipe = build()
    plain = restored(pipe)
    pipe.unet.add_adapter(
        peft.LoraConfig(r=2, lora_alpha=6, target_modules=["conv1", "conv2"], init_lora_weights=False)
    )
    adapted = restored(pipe)
    assert np.abs(adapted - plain).max() > 1e-3
    pipe.unet.save_lora_adapter(tmp_path / "adapter")
    pipe.save_pretrained(tmp_path / "merged")
    np.testing.assert_allclose(
        restored(FoDRestorationPipeline.from_pretrained(tmp_path / "merged")), adapted, atol=1e-4
    )
    assert np.array_equal(restored(pipe), adapted)

    fresh = build()
    fresh.load_lora_weights(tmp_path / "adapter", adapter_name="mine")
    np.testing.assert_allclose(restored(fresh), adapted, atol=1e-6)
    fresh.set_adapters("mine", 0)
    np.testing.assert_allclose(restored(fresh), plain, atol=1e-6)
    fresh.set_adapters("mine", 1)
    fresh.fuse_lora()
    fresh.unload_lora_weights()
    np.testing.assert_allclose(restored(fresh), adapted, atol=1e-4)


@pytest.mark.parametrize(("base", "optimizer"), [("brighten", "muon"), (None, "adamw")])
def test_the_trainer_trains_only_an_adapter_and_resumes(train, model_folder, base, optimizer):
    base = base or model_folder
    flags = {"pretrained_model_name_or_path": base, "model_preset": None, "lora_rank": 2, "optimizer": optimizer}
    flags |= {"lr_scheduler": "constant", "learning_rate": 0.02, "checkpointing_steps": 2}
    folder = train(**flags)
    pipe = FoDRestorationPipeline.from_pretrained(base)
    pipe.register_to_config(default_num_inference_steps=2)
    plain, tuned = restored(pipe), restored(FoDRestorationPipeline.from_pretrained(folder))
    pipe.load_lora_weights(folder)
    assert np.abs(tuned - plain).max() > 1e-3
    np.testing.assert_allclose(restored(pipe), tuned, atol=2e-4)

    resumed = train("resumed", resume_from_checkpoint=folder / "checkpoint-2", **flags)
    assert_same_checkpoint(folder / "checkpoint-4", resumed / "checkpoint-4")


def test_an_adapter_needs_a_model_to_adapt(train):
    with pytest.raises(ValueError, match="--pretrained_model_name_or_path"):
        train(lora_rank=2)


@pytest.mark.parametrize("base", ["superres", "derain"])
def test_a_recipe_gives_way_to_the_base_of_an_adapter_and_a_flag_that_would_change_it_is_refused(base, train):
    flags = {"pretrained_model_name_or_path": base, "model_preset": None, "lora_rank": 2, "num_inference_steps": None}
    flags |= {"config": ROOT / "examples/own_pairs.yaml", "feature_loss_weight": 0, "mixed_precision": "no"}
    flags |= {"degradation": "bicubic:4" if base == "superres" else None, "max_train_steps": 1, "lr_warmup_steps": 0}
    folder, pipe = train(**flags), FoDRestorationPipeline.from_pretrained(base)
    pipe.load_lora_weights(folder)
    np.testing.assert_allclose(restored(pipe), restored(FoDRestorationPipeline.from_pretrained(folder)), atol=2e-3)
    with pytest.raises(ValueError, match=r"changes its .*terminal_decay"):
        train("other", terminal_decay=0.01, **flags)


def test_a_pipeline_level_file_loads_and_diffusers_classes_stay_as_they_were(tmp_path):
    pipe, fresh = tiny_pipeline(), tiny_pipeline()
    pipe.unet.add_adapter(peft.LoraConfig(r=2, target_modules=["conv1"], init_lora_weights=False))
    weights = {f"unet.{key}": value for key, value in peft.get_peft_model_state_dict(pipe.unet).items()}
    metadata = {f"unet.{key}": value for key, value in pipe.unet.peft_config["default"].to_dict().items()}
    pipe.write_lora_layers(weights, tmp_path, True, None, None, True, metadata)
    fresh.load_lora_weights(tmp_path)
    np.testing.assert_allclose(restored(fresh), restored(pipe), atol=1e-6)
    assert type(pipe.unet) is UNet2DModel
    assert not hasattr(UNet2DModel, "add_adapter")
