"""Trains, and saves what this rank's network was shown and what it ended as."""

import torch

from diffusers_fod.training import Trainer, parse_recipe

trainer = Trainer(parse_recipe())
calls = []
trainer.model.network.register_forward_pre_hook(
    lambda network, inputs: calls.append(list(map(torch.as_tensor, inputs)))
)
validated = []
trainer.averaged.register_forward_pre_hook(lambda *_: validated.append(None))
trainer.train()
record = {"validated": len(validated), "calls": calls, "weights": trainer.model.network.state_dict()}
torch.save(record, trainer.folder / f"rank-{trainer.accelerator.process_index}.pt")
