import os

# Set before any Hugging Face import: no test may reach the real Hub or use the developer's login.
os.environ.update(HF_HUB_OFFLINE="1", HF_HUB_DISABLE_TELEMETRY="1", GRADIO_ANALYTICS_ENABLED="False")
os.environ.pop("HF_TOKEN", None)
# The tests run side by side, and tiny models gain nothing from threads.
os.environ.setdefault("OMP_NUM_THREADS", "1")

from functools import partial

import pytest
import torch
from accelerate.state import AcceleratorState
from hypothesis import settings
from support.samples import ROOT, make_trainer, tiny_pipeline, write_pairs

from diffusers_fod.app.cli import main

settings.register_profile("seeded", derandomize=True, max_examples=30, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def shared():
    folder = ROOT.parent / "shared"
    if not (folder / "reference").is_dir():
        pytest.skip("the reference data (../shared) is not beside this checkout")
    return folder


@pytest.fixture(scope="session")
def vision_models(tmp_path_factory):
    """Folders of a tiny ResNet and a tiny DINOv2 with random weights."""
    from transformers import AutoModel, Dinov2Config, ResNetConfig

    configs = {
        "resnet": ResNetConfig(embedding_size=8, hidden_sizes=[8, 16, 16], depths=[1, 1, 1]),
        "dino": Dinov2Config(hidden_size=16, num_hidden_layers=3, num_attention_heads=2, image_size=28, patch_size=7),
    }
    folder = tmp_path_factory.mktemp("vision")
    for name, config in configs.items():
        torch.manual_seed(0)
        AutoModel.from_config(config).save_pretrained(folder / name)
    return folder


@pytest.fixture
def fresh_accelerate():
    """accelerate allows one precision in a process. Call what this gives before each further run."""
    reset = partial(AcceleratorState._reset_state, reset_partial_state=True)
    reset()
    yield reset
    reset()


@pytest.fixture
def train(pairs_folder, tmp_path, fresh_accelerate):
    def run(name="run", **options):
        fresh_accelerate()
        make_trainer(tmp_path / name, **{"train_data_dir": pairs_folder, **options}).train()
        return tmp_path / name

    return run


@pytest.fixture
def restore(model_folder, tmp_path, monkeypatch):
    """Runs `fod restore -o out` in `tmp_path`, with the tiny model unless another is named."""
    monkeypatch.chdir(tmp_path)

    def run(*arguments):
        model = [] if "--model" in arguments else ["--model", str(model_folder)]
        return main(["restore", *model, "-o", "out", *map(str, arguments)])

    return run


@pytest.fixture
def pipe():
    return tiny_pipeline()


@pytest.fixture(scope="session")
def model_folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("model")
    tiny_pipeline().save_pretrained(folder)
    return folder


@pytest.fixture(scope="session")
def pairs_folder(tmp_path_factory):
    return write_pairs(tmp_path_factory.mktemp("pairs"))
