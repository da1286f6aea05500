"""The real `huggingface_hub` client against a loopback Hub."""

import re
import runpy
import shlex
import shutil
import sys
from pathlib import Path

import huggingface_hub
import pytest
import requests
import torch
from diffusers import DDPMPipeline, DiffusionPipeline
from huggingface_hub import ModelCard, constants
from support.hub_server import READ_TOKEN, WRITE_TOKEN, HubServer
from support.samples import ROOT, fast_pipeline, make_trainer, run_python, tiny_network, write_pairs

from diffusers_fod import FoDRestorationPipeline, FoDScheduler
from diffusers_fod.app.cli import main
from diffusers_fod.hub.cards import model_card
from diffusers_fod.hub.locations import resolve_file
from diffusers_fod.hub.pushing import PushError
from diffusers_fod.hub.records import read_record

PIPELINE_FILES = {"README.md", "model_index.json", "scheduler/scheduler_config.json", "unet/config.json"}
PIPELINE_FILES |= {"unet/diffusion_pytorch_model.safetensors"}


@pytest.fixture
def hub(tmp_path, monkeypatch):
    """Gives the client the settings that HF_ENDPOINT, HF_HOME and HF_TOKEN would have given it at import."""
    server = HubServer()
    settings = {
        "ENDPOINT": server.url,
        "HUGGINGFACE_CO_URL_TEMPLATE": server.url + "/{repo_id}/resolve/{revision}/{filename}",
        "HF_HUB_CACHE": str(tmp_path / "cache"),
        "HF_TOKEN_PATH": str(tmp_path / "token"),
        "HF_HUB_OFFLINE": False,
        "HF_HUB_DISABLE_XET": True,
    }
    for name, value in settings.items():
        monkeypatch.setattr(constants, name, value)
    monkeypatch.setattr(huggingface_hub.hf_api.api, "endpoint", server.url)
    monkeypatch.setenv("HF_TOKEN", WRITE_TOKEN)

    def only_loopback(request):
        assert str(request.url).startswith(server.url), request.url

    if hasattr(huggingface_hub, "configure_http_backend"):  # Before 1.0, the client was built on `requests`.
        send = requests.Session.send
        monkeypatch.setattr(
            requests.Session,
            "send",
            lambda self, request, **options: only_loopback(request) or send(self, request, **options),
        )
        monkeypatch.setattr(
            huggingface_hub.file_download, "HUGGINGFACE_CO_URL_TEMPLATE", settings["HUGGINGFACE_CO_URL_TEMPLATE"]
        )
        huggingface_hub.configure_http_backend(requests.Session)
    else:
        hooks = huggingface_hub.get_session().event_hooks
        monkeypatch.setitem(hooks, "request", [only_loopback, *hooks["request"]])
    yield server
    server.shutdown()
    server.server_close()


def same_weights(first, second):
    return all(torch.equal(a, b) for a, b in zip(first.unet.parameters(), second.unet.parameters(), strict=True))


@pytest.mark.essential
def test_push_and_load_by_revision_and_from_the_cache(hub, pipe, monkeypatch):
    first = pipe.push_to_hub("model").oid
    assert set(hub.files("user/model")) == PIPELINE_FILES
    assert len(hub.parts) > 1
    assert 'from_pretrained("user/model")' in hub.files("user/model")["README.md"].decode()
    old = FoDRestorationPipeline.from_pretrained("user/model")
    assert same_weights(old, pipe)

    pipe.unet.conv_out.bias.data += 1
    pipe.push_to_hub("user/model")
    assert same_weights(FoDRestorationPipeline.from_pretrained("user/model", revision=first), old)
    assert same_weights(DiffusionPipeline.from_pretrained("user/model"), pipe)
    hub.repos.clear()
    assert same_weights(FoDRestorationPipeline.from_pretrained("user/model", local_files_only=True), pipe)
    monkeypatch.setattr(constants, "HF_HUB_OFFLINE", True)
    assert same_weights(FoDRestorationPipeline.from_pretrained("user/model"), pipe)


def test_an_fp16_variant_lives_beside_the_full_weights(hub, pipe, tmp_path):
    pipe.save_pretrained(tmp_path / "model", push_to_hub=True)
    pipe.unet.half()
    pipe.push_to_hub("user/model", variant="fp16")
    assert set(hub.files("user/model")) - PIPELINE_FILES == {"unet/diffusion_pytorch_model.fp16.safetensors"}
    assert same_weights(
        FoDRestorationPipeline.from_pretrained("user/model", variant="fp16", torch_dtype=torch.float16), pipe
    )


def test_private_and_missing_repositories(hub, pipe, monkeypatch):
    monkeypatch.delenv("HF_TOKEN")
    pipe.push_to_hub("user/secret", private=True, token=WRITE_TOKEN)
    for name in ("user/secret", "user/missing"):
        with pytest.raises(OSError, match=name):
            FoDRestorationPipeline.from_pretrained(name)
    assert same_weights(FoDRestorationPipeline.from_pretrained("user/secret", token=READ_TOKEN), pipe)


@pytest.mark.essential
def test_a_pull_request_needs_no_write_access(hub, pipe, model_folder, monkeypatch, capsys):
    pipe.push_to_hub("user/model")
    monkeypatch.setenv("HF_TOKEN", READ_TOKEN)
    with pytest.raises(PushError, match="create_pr=True"):
        pipe.push_to_hub("user/model")
    assert pipe.push_to_hub("user/model", create_pr=True, variant="other").pr_url
    assert main(["push", str(model_folder), "user/model", "--create-pr"]) == 0
    assert "/discussions/" in capsys.readouterr().out
    assert set(hub.files("user/model")) == PIPELINE_FILES < set(hub.repos["user/model"].pull_requests[0])


def test_a_rate_limit_is_not_taken_for_a_missing_login(hub, pipe):
    hub.is_rate_limited = True
    with pytest.raises(PushError, match="limiting the rate") as failure:
        pipe.push_to_hub("user/model")
    assert "Log in" not in str(failure.value)


@pytest.mark.essential
def test_nothing_private_goes_to_a_public_repository(hub, pipe, pairs_folder, tmp_path):
    huggingface_hub.create_repo("user/run")
    for push in (
        lambda: pipe.push_to_hub("user/run", private=True),
        lambda: pipe.save_pretrained(tmp_path / "a", push_to_hub=True, repo_id="user/run", private=True),
        lambda: make_trainer(tmp_path / "run", train_data_dir=pairs_folder, push_to_hub=True, hub_private_repo=True),
    ):
        with pytest.raises(PushError, match="exists and is public"):
            push()
    assert not hub.parts
    assert not hub.files("user/run")


def test_the_hub_token_loads_a_private_base_model(hub, pipe, pairs_folder, tmp_path, monkeypatch):
    pipe.push_to_hub("user/base", private=True)
    monkeypatch.delenv("HF_TOKEN")
    options = {"pretrained_model_name_or_path": "user/base", "model_preset": None, "train_data_dir": pairs_folder}
    trainer = make_trainer(tmp_path / "run", hub_token=READ_TOKEN, **options)
    assert torch.equal(trainer.model.network.conv_in.weight, pipe.unet.conv_in.weight)


@pytest.mark.essential
@pytest.mark.parametrize("subfolder", [None, "models/v2"])
def test_our_network_loads_back_from_the_root_and_from_a_subfolder(hub, subfolder):
    pipe = fast_pipeline()
    pipe.push_to_hub("user/model", subfolder=subfolder)
    loaded = FoDRestorationPipeline.from_pretrained("user/model", subfolder=subfolder)
    assert type(loaded.unet) is type(pipe.unet)
    assert same_weights(loaded, pipe)
    if subfolder:
        assert f'("user/model", subfolder="{subfolder}")' in hub.files("user/model")[f"{subfolder}/README.md"].decode()
    with pytest.raises(OSError, match="no saved pipeline in the subfolder other"):
        FoDRestorationPipeline.from_pretrained("user/model", subfolder="other")


def test_the_scheduler_travels_alone(hub):
    FoDScheduler(sampler="nmc").push_to_hub("user/scheduler")
    assert FoDScheduler.from_pretrained("user/scheduler").config.sampler == "nmc"


def test_a_bare_import_lets_a_stock_pipeline_load_in_a_new_process(hub, tmp_path):
    DDPMPipeline(tiny_network(conditional=False), FoDScheduler(sampler="em")).push_to_hub("user/stock")
    code = "import diffusers_fod, diffusers; print(diffusers.DDPMPipeline.from_pretrained('user/stock').scheduler)"
    env = {"HF_ENDPOINT": hub.url, "HF_HUB_OFFLINE": "0", "HF_HOME": str(tmp_path / "home")}
    assert '"sampler": "em"' in run_python("-c", code, env=env).stdout


@pytest.mark.essential
def test_training_pushes_the_model_its_record_and_its_card_and_nothing_else(hub, pairs_folder, tmp_path):
    folder = tmp_path / "run"
    options = {"train_data_dir": pairs_folder, "validation_data_dir": pairs_folder, "report_to": "tensorboard"}
    trained = make_trainer(folder, **options, push_to_hub=True, hub_token=WRITE_TOKEN, hub_private_repo=True).train()
    assert set(hub.files("user/run")) == PIPELINE_FILES | {"unet/training_record.json"}
    assert str(tmp_path.parent).encode() not in hub.files("user/run")["unet/training_record.json"]
    assert hub.repos["user/run"].private
    assert same_weights(FoDRestorationPipeline.from_pretrained("user/run"), trained)
    card = ModelCard(hub.files("user/run")["README.md"].decode())
    assert "diffusers-fod" in card.data.tags
    assert all(text in card.text for text in ("| psnr", "learning", "can be invented", '("user/run")'))
    assert str(tmp_path.parent) not in card.text
    assert not any(WRITE_TOKEN.encode() in path.read_bytes() for path in folder.rglob("*") if path.is_file())


@pytest.mark.parametrize("token", ["", "hf_wrong", READ_TOKEN])
def test_credentials_are_checked_before_training(hub, pipe, pairs_folder, tmp_path, monkeypatch, token):
    pipe.push_to_hub("user/run")
    monkeypatch.setenv("HF_TOKEN", token)
    with pytest.raises(PushError, match="Cannot write to run"):
        make_trainer(tmp_path / "run", train_data_dir=pairs_folder, push_to_hub=True)
    assert not (tmp_path / "run").exists()


def test_a_failed_push_keeps_the_model_and_its_advice_works(hub, pairs_folder, tmp_path):
    hub.refuse_commits = True
    with pytest.raises(PushError, match="To retry: fod push") as failure:
        make_trainer(tmp_path / "run", train_data_dir=pairs_folder, push_to_hub=True).train()
    hub.refuse_commits = False
    assert main(str(failure.value).split("To retry: fod ")[1].split()) == 0
    assert same_weights(*map(FoDRestorationPipeline.from_pretrained, ("user/run", tmp_path / "run")))


def test_the_walkthrough_runs_as_written(hub, vision_models, fresh_accelerate, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    for split in ("train", "val"):
        write_pairs(tmp_path / "my-pairs" / split, count=2)
    shutil.copytree(ROOT / "examples", "examples")
    section = (ROOT / "docs" / "training.md").read_text("utf-8").partition("## Fine-tune, evaluate and push")[2]
    commands = re.findall(r"```sh\n(.*?)```", section, re.DOTALL)[0]
    shorter = [
        "--max_train_steps=3",
        "--validation_steps=3",
        "--resolution=16",
        f"--feature_model={vision_models}/resnet",
    ]
    for line in commands.replace("\\\n", "").splitlines():
        words = shlex.split(line)
        if words[0] == "fod":
            assert main(words[1:]) == 0, line
        else:
            monkeypatch.setattr(sys, "argv", [*words[3:], *shorter])
            assert runpy.run_path(words[3])["main"]() == 0, line
    assert "step 3: psnr" in capsys.readouterr().out
    assert sys.float_info.min / 2 > 0, "the script left denormal numbers flushed in its caller"
    assert hub.repos["user/my-model"].private
    assert (tmp_path / "from-the-hub" / "0.png").read_bytes() == (tmp_path / "restored" / "0.png").read_bytes()


def test_a_cards_metrics_follow_the_weights_only_while_they_are_unchanged(pipe, tmp_path):
    pipe.save_pretrained(tmp_path / "a")
    (tmp_path / "a" / "README.md").write_text(model_card("a", {}, {"psnr": 31.5}))
    loaded = FoDRestorationPipeline.from_pretrained(tmp_path / "a")
    loaded.save_pretrained(tmp_path / "same")
    loaded.unet.conv_out.weight.data *= 2
    loaded.save_pretrained(tmp_path / "tuned")
    assert ["31.5" in (tmp_path / name / "README.md").read_text() for name in ("same", "tuned")] == [True, False]


def test_a_users_text_stays_text_in_a_card():
    card = model_card("a", {"data": "<b>x</b> | [link](y)\n# title"})
    assert r"| data | &lt;b&gt;x&lt;/b&gt; \| \[link\](y) # title |" in card


def test_a_model_that_loads_offline_also_does_with_trust_and_is_fine_tuned(hub, train, monkeypatch):
    pipe = FoDRestorationPipeline.from_pretrained(train("base", push_to_hub=True, hub_model_id="user/model"))
    pipe.push_to_hub("user/model", variant="fp16")
    DiffusionPipeline.from_pretrained("user/model")  # It does not fetch the record.
    flags = {"pretrained_model_name_or_path": "user/model", "model_preset": None}
    with monkeypatch.context() as patch:
        patch.setattr(constants, "HF_HUB_OFFLINE", True)
        FoDRestorationPipeline.from_pretrained("user/model", trust_remote_code=True)
        assert "record" not in read_record(train("offline", **flags))["started_from"]
    assert read_record(train("online", **flags))["started_from"]["record"]["steps"] == 4


@pytest.mark.parametrize("name", ["user/model/x4/a.pth", "https://huggingface.co/user/model/blob/main/x4/a.pth"])
def test_a_file_of_weights_is_found_on_the_hub(hub, name):
    huggingface_hub.create_repo("user/model")
    huggingface_hub.upload_file(path_or_fileobj=b"weights", path_in_repo="x4/a.pth", repo_id="user/model")
    assert resolve_file(name, {}).read_bytes() == b"weights"


@pytest.mark.parametrize(
    ("address", "expected"),
    [
        ("https://huggingface.co/spaces/u/r/resolve/main/a%20b.pth?download=true", ("space", "main", "a b.pth")),
        ("https://hf.co/datasets/u/r/blob/refs%2Fpr%2F1/x/a.pth", ("dataset", "refs/pr/1", "x/a.pth")),
        ("hf://datasets/u/r@v1.0/x/a.pth", ("dataset", "v1.0", "x/a.pth")),
        ("hf://u/r@refs/pr/2/a.pth", (None, "refs/pr/2", "a.pth")),
        ("hf://u/r/a.pth", (None, None, "a.pth")),
    ],
)
def test_an_address_names_its_kind_of_repository_and_its_revision(address, expected, monkeypatch):
    asked = {}
    monkeypatch.setattr(huggingface_hub, "hf_hub_download", lambda **given: asked.update(given) or "a.pth")
    resolve_file(address, {})
    assert tuple(map(asked.get, ("repo_id", "repo_type", "revision", "filename"))) == ("u/r", *expected)


def test_a_loaded_model_is_pushed_with_its_record_and_an_install_line_and_no_path(hub, train, tmp_path):
    FoDRestorationPipeline.from_pretrained(train()).push_to_hub("user/model")
    FoDRestorationPipeline.from_pretrained("user/model").push_to_hub("user/copy")
    for name in ("user/model", "user/copy"):
        folder = Path(huggingface_hub.snapshot_download(name))
        assert read_record(folder)["steps"] == 4
        assert "pip install" in (folder / "README.md").read_text("utf-8")
        assert not any(str(tmp_path).encode() in path.read_bytes() for path in folder.rglob("*.*"))
