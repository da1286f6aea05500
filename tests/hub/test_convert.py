import argparse
from pathlib import Path

import pytest
import torch
from diffusers import DDPMPipeline
from safetensors.torch import load_file
from support.samples import seeded

from diffusers_fod import FoDRestorationPipeline, FoDScheduler, convert_checkpoint
from diffusers_fod.app.cli import main


@pytest.fixture(scope="module")
def original(shared):
    with torch.serialization.safe_globals([argparse.Namespace]):
        return torch.load(shared / "reference" / "original_tiny.pt", weights_only=True)


def converted(content, folder, **options):
    torch.save(content, folder / "checkpoint.pt")
    return convert_checkpoint(folder / "checkpoint.pt", **options)


@torch.no_grad()
def test_reproduces_every_reference_tensor(shared, tmp_path):
    assert main(["convert", str(shared / "reference" / "original_tiny.pt"), "-o", str(tmp_path / "out")]) == 0
    pipe = FoDRestorationPipeline.from_pretrained(tmp_path / "out")
    expected = load_file(shared / "reference" / "vectors.safetensors")
    source, clean, epsilon = (expected.pop(name) for name in ("degraded", "clean", "epsilon"))
    actual = {}
    for t in (0, 1, 50, 99):
        actual[f"state_t{t}"] = state = pipe.scheduler.add_noise(clean, source, torch.tensor([t]), epsilon)
        actual[f"ema_output_t{t}"] = pipe.unet(torch.cat([state, source], 1), t).sample
    for sampler, steps in (("em", 100), ("mc", 10), ("mc", 7), ("nmc", 10)):
        scheduler, generator, state = FoDScheduler.from_config(pipe.scheduler.config, sampler=sampler), seeded(), source
        scheduler.set_timesteps(steps)
        for t in scheduler.timesteps:
            state = scheduler.step(pipe.unet(torch.cat([state, source], 1), t).sample, t, state, generator).prev_sample
        actual[f"{sampler}_{steps}_steps"] = state
    torch.testing.assert_close(actual, expected, rtol=0, atol=1e-3)


@pytest.mark.filterwarnings("ignore:.*does not say how")
@pytest.mark.parametrize("weights", ["ema", "model"])
def test_every_container_gives_the_chosen_weights(original, tmp_path, weights):
    training_state = {f"{name}_state_dict": original[name] for name in ("ema", "model")}
    wrapped = {f"module.{name}": tensor for name, tensor in original[weights].items()}
    for content in (original, training_state, original[weights], wrapped):
        network = converted(content, tmp_path, weights=weights).unet
        assert torch.equal(network.conv_out.weight, original[weights]["out.2.weight"])


def test_the_schedule_comes_from_args_and_guesses_are_announced(original, tmp_path):
    args = argparse.Namespace(prediction="flow", diffusion_type="ode", num_sampling_steps=40)
    config = converted(original | {"args": args}, tmp_path).scheduler.config
    assert (config.prediction_type, config.sigma_schedule, config.num_train_timesteps) == ("displacement", "none", 40)
    with pytest.warns(UserWarning, match="assuming the authors' diffusion_type=sde"):
        assert converted(original["ema"], tmp_path, prediction="final").scheduler.config.prediction_type == "sample"


def test_an_unconditional_checkpoint_becomes_a_ddpm_pipeline(original, tmp_path):
    state = original["ema"] | {"input_blocks.0.0.weight": original["ema"]["input_blocks.0.0.weight"][:, :3]}
    converted(original | {"ema": state}, tmp_path, output_dir=tmp_path / "out", image_size=8)
    assert DDPMPipeline.from_pretrained(tmp_path / "out")(num_inference_steps=2).images[0].size == (8, 8)


def test_a_class_conditional_checkpoint_keeps_its_classes(original, tmp_path):
    table = torch.randn(4, len(original["ema"]["time_embed.0.weight"]))
    state = original["ema"] | {"input_blocks.0.0.weight": original["ema"]["input_blocks.0.0.weight"][:, :3]}
    pipe = converted(original | {"ema": state | {"label_emb.embedding_table.weight": table}}, tmp_path, image_size=8)
    assert (pipe.classes, torch.equal(pipe.unet.class_embedding.weight, table)) == (["0", "1", "2"], True)
    assert len(pipe(class_labels=[0, 2], num_inference_steps=2).images) == 2


class TouchesAFile:
    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return Path.touch, (self.path,)


def test_a_checkpoint_never_runs_code(tmp_path):
    with pytest.raises(ValueError, match="would run code"):
        converted({"ema": TouchesAFile(tmp_path / "ran")}, tmp_path)
    assert not (tmp_path / "ran").exists()


@pytest.mark.filterwarnings("ignore:.*does not say how")
def test_other_files_and_used_folders_are_refused(tmp_path):
    with pytest.raises(ValueError, match="does not hold the authors' UNet"):
        converted({"weight": torch.zeros(1)}, tmp_path)
    with pytest.raises(ValueError, match="has no 'ema' weights; it holds model"):
        converted({"model": {}}, tmp_path)
    with pytest.raises(ValueError, match="not an empty folder"):
        converted({}, tmp_path, output_dir=tmp_path)
    (tmp_path / "text.pt").write_text("hello")
    with pytest.raises(ValueError, match=r"text\.pt cannot be read"):
        convert_checkpoint(tmp_path / "text.pt")
