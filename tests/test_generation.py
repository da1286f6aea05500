import itertools
import json
from pathlib import Path

import datasets
import numpy as np
import pytest
import torch
from diffusers import DDPMPipeline
from PIL import Image, ImageDraw
from support.samples import ROOT, noise_image, save_image, seeded, smooth_image, tiny_network

from diffusers_fod import FoDGenerationPipeline, FoDScheduler, read_photo
from diffusers_fod.app.cli import main
from diffusers_fod.app.cli import main as fod
from diffusers_fod.training import Trainer, parse_recipe


@pytest.mark.essential
def test_training_saves_its_defaults_and_a_grid_of_samples(train, pairs_folder):
    run = train(train_data_dir=pairs_folder / "GT", unconditional=True, num_inference_steps=3, sampler="nmc")
    pipe = FoDGenerationPipeline.from_pretrained(run)
    assert [image.size for image in pipe().images] == [(16, 16)]
    assert (pipe.config.default_num_inference_steps, pipe.scheduler.config.sampler) == (3, "nmc")
    assert read_photo(run / "samples" / "step-4.png").size == (4 * 16 + 3 * 4,) * 2


def test_the_cifar_recipe_trains_a_generator(fresh_accelerate, pairs_folder, tmp_path):
    flags = [
        ROOT / "examples/recipes/cifar10.yaml",
        "--train_data_dir",
        pairs_folder / "GT",
        "--output_dir",
        tmp_path / "run",
    ]
    Trainer(
        parse_recipe([*map(str, flags), "--max_train_steps=1", "--train_batch_size=2", "--num_validation_images=1"])
    ).train()
    assert FoDGenerationPipeline.from_pretrained(tmp_path / "run")(num_inference_steps=2).images[0].size == (32, 32)


def test_a_model_saved_as_a_ddpm_pipeline_loads_and_is_sampled_by_seed(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    DDPMPipeline(tiny_network(conditional=False), FoDScheduler()).save_pretrained("old")
    command = ["sample", "--model", "old", "--steps", "3", "--sampler", "em", "-o", "out"]
    assert fod([*command, "--count", "3", "--batch-size", "2"]) == fod([*command, "--count", "3", "--grid"]) == 0
    pipe = FoDGenerationPipeline.from_pretrained("old")
    alone = pipe(1, seeded(1), 3, "np", sampler="em").images[0] * 255
    assert np.abs(read_photo("out/00001.png").pixels - alone).max() < 0.6
    assert (read_photo("out/grid.png").size, pipe.scheduler.config.sampler) == ((36, 36), "mc")
    save_image(Path("out/00000.png"))
    assert fod(command) == fod(["sample", "--model", "photo", "-o", "other"]) == 1
    errors = capsys.readouterr().err
    assert "Already there: out/00000.png" in errors
    assert "takes a degraded image" in errors


def generator_pipeline(weight_share=1, channels=3, **process):
    network = tiny_network(conditional=False, channels=channels).requires_grad_(False)
    network.conv_out.weight *= weight_share
    return FoDGenerationPipeline(network, FoDScheduler(**process), default_num_inference_steps=3)


def test_unguided_it_samples_as_diffusers_own_loop_does():
    pipe = generator_pipeline()
    stock = DDPMPipeline(pipe.unet, pipe.scheduler)
    assert np.array_equal(pipe(2, seeded(), 3, "np").images, stock(2, seeded(), 3, "np").images)


@pytest.mark.parametrize("scale", [0, 1, 3])
def test_guidance_extends_the_line_from_the_guide_to_the_model(scale):
    """A prediction is linear in the last layer's weights, so one network can stand for the guided pair."""
    guided = generator_pipeline()(2, seeded(), 3, "np", guide=generator_pipeline(0.5), guidance_scale=scale).images
    assert np.allclose(guided, generator_pipeline(0.5 + scale / 2)(2, seeded(), 3, "np").images, atol=1e-5)


def test_the_command_takes_a_guide_and_refuses_one_that_was_trained_otherwise(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    pipe, guide = generator_pipeline(), generator_pipeline(0.5)
    unfit = {"theta_schedule": generator_pipeline(theta_schedule="const"), "in_channels": generator_pipeline(1, 1)}
    for name, model in {"model": pipe, "guide": guide, **unfit}.items():
        model.save_pretrained(name)
    command = ["sample", "--model", "model", "-o", "out"]
    assert fod([*command, "--guide", "guide"]) == 0
    guided, plain = (pipe(1, seeded(0), 3, "np", guide=choice).images[0] * 255 for choice in (guide, None))
    assert np.abs(read_photo("out/00000.png").pixels - guided).max() < 0.6 < np.abs(plain - guided).mean()
    for flags, cause in [*((["--guide", name], f"`{name}`") for name in unfit), (["--guidance-scale=2"], "a guide")]:
        assert fod([*command, *flags, "--overwrite"]) == 1
        assert cause in capsys.readouterr().err


def test_a_guide_may_have_another_precision():
    (image,) = generator_pipeline()(guide=generator_pipeline().to(torch.bfloat16)).images
    assert image.size == (16, 16)


def test_two_sets_need_no_pairs(tmp_path, vision_models):
    for name, draw, count in (("real", smooth_image, 9), ("alike", smooth_image, 7), ("noise", noise_image, 7)):
        for index in range(count):
            save_image(tmp_path / name / f"{name}{index}.png", draw(32, 32, seed=index))

    def distance(name):
        flags = ["--lq", tmp_path / name, "--gt", tmp_path / "real", "--fd-dino", vision_models / "dino"]
        assert fod(["evaluate", "--unpaired", *map(str, flags), "--json", str(tmp_path / f"{name}.json")]) == 0
        return json.loads((tmp_path / f"{name}.json").read_text())["mean"]["fd_dino"]

    assert distance("real") < 1e-6 < distance("alike") < distance("noise")


def test_one_call_gives_several_samples_of_an_input(pipe):
    first, second, other, _ = pipe([noise_image(), smooth_image()], num_samples=2, output_type="np").images
    assert first.shape == second.shape != other.shape
    assert not np.array_equal(first, second)


def draw_shape(kind, rng):
    image, corner = Image.new("RGB", (16, 16)), rng.integers(1, 5, 2)
    box = [*corner, *(corner + 10)]
    if kind == "disc":
        ImageDraw.Draw(image).ellipse(box, "white")
    else:
        ImageDraw.Draw(image).rectangle(box, outline="white", width=2)
    return np.asarray(image)


def test_a_label_gives_its_class(train, tmp_path):
    rng = np.random.default_rng(0)
    for kind, index in itertools.product(("disc", "frame"), range(16)):
        save_image(tmp_path / "shapes" / kind / f"{index}.png", draw_shape(kind, rng))
    flags = {"model_preset": "fast_tiny", "optimizer": "muon", "learning_rate": 8e-3, "train_batch_size": 16}
    flags |= {"max_train_steps": 400, "prediction_type": "sample", "num_inference_steps": 10, "random_flip": False}
    run = train(train_data_dir=tmp_path / "shapes", unconditional=True, class_conditional=True, **flags)
    pipe = FoDGenerationPipeline.from_pretrained(run)
    samples = pipe(class_labels=["disc"] * 10 + [1] * 10, generator=seeded(), output_type="np").images
    assert ((samples[:, 6:10, 6:10].mean((1, 2, 3)) > 0.5) == [True] * 10 + [False] * 10).all()  # Filled, or hollow.
    unguided = pipe(class_labels=["disc"] * 10 + [1] * 10, generator=seeded(), output_type="np", guidance_scale=1)
    assert not np.allclose(unguided.images, samples)
    assert main(["sample", "--model", str(run), "--label", "frame", "-o", str(tmp_path / "out")]) == 0
    assert read_photo(tmp_path / "out" / "frame-00000.png").pixels[6:10, 6:10].mean() < 128
    with pytest.raises(ValueError, match="its classes are disc, frame"):
        pipe(class_labels="star")
    pipe.register_to_config(class_names=["1", "10"])
    with pytest.raises(ValueError, match="position or the class '1'"):
        pipe(class_labels=1)


@pytest.mark.parametrize("streaming", [False, True])
def test_classes_come_from_a_column_too(train, tmp_path, streaming):
    features = datasets.Features(image=datasets.Image(), label=datasets.ClassLabel(names=["z", "a"]))
    rows = {"image": [Image.new("RGB", (16, 16))] * 2, "label": [0, 1]}
    datasets.Dataset.from_dict(rows, features).to_parquet(tmp_path / "set.parquet")
    flags = {"dataset_name": tmp_path / "set.parquet", "streaming": streaming, "cache_dir": tmp_path / "cache"}
    pipe = FoDGenerationPipeline.from_pretrained(
        train(train_data_dir=None, unconditional=True, class_conditional=True, **flags)
    )
    assert (pipe.classes, len(pipe(2).images)) == (["z", "a"], 2)
