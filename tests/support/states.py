import torch
from safetensors.torch import load_file

from diffusers_fod.training.run import checkpoints


def assert_same_checkpoint(first, second):
    """Live weights, averaged weights, optimiser moments and the place in the data, to the bit."""

    def content(folder):
        state = checkpoints.read_state(folder)
        averaged = load_file(folder / "unet" / "diffusion_pytorch_model.safetensors")
        return (
            state["network"],
            state["optimizer"]["state"],
            averaged,
            checkpoints.read_progress(folder)["samples_seen"],
        )

    torch.testing.assert_close(content(first), content(second), rtol=0, atol=0)
