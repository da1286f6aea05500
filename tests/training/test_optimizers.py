import pytest
import torch
from support.samples import tiny_network

from diffusers_fod.training.config.arguments import TrainingArguments
from diffusers_fod.training.optimizers import build_optimizer


@pytest.mark.parametrize("shape", [(8, 24), (24, 8)])
@pytest.mark.skipif(not hasattr(torch.optim, "Muon"), reason="torch has had a Muon only since 2.9")
def test_muon_agrees_with_torchs_and_continues_from_its_state(shape):
    torch.manual_seed(0)
    layer = torch.nn.Linear(*reversed(shape))
    twin = layer.weight.detach().clone()
    ours = build_optimizer(layer, TrainingArguments(optimizer="muon", learning_rate=0.01, adam_weight_decay=0.5))
    theirs = torch.optim.Muon([twin], 0.01, weight_decay=0.5, ns_steps=3, adjust_lr_fn="match_rms_adamw")
    twin.grad = torch.randn(shape)
    theirs.step()
    ours.load_state_dict(ours.state_dict() | {"state": {0: {k: v.clone() for k, v in theirs.state[twin].items()}}})
    layer.weight.data.copy_(twin)
    start = twin.clone()
    for _ in range(3):
        twin.grad = layer.weight.grad = torch.randn(shape)
        theirs.step()
        ours.step()
    assert (layer.weight - twin).norm() < 0.04 * (twin - start).norm()  # torch's rounds to bfloat16.


def test_a_resumed_muon_run_has_adamws_step_counts_on_the_weights_device():
    network = tiny_network().to(memory_format=torch.channels_last)
    optimizer = build_optimizer(network, TrainingArguments(optimizer="muon"))
    sum(weight.sum() for weight in network.parameters()).backward()
    optimizer.step()
    saved = optimizer.state_dict()
    optimizer.param_groups[0]["params"] = [weight.detach().to("meta") for weight in network.parameters()]
    optimizer.load_state_dict(saved)
    assert {state["step"].device.type for state in optimizer.state.values() if "step" in state} == {"meta"}
