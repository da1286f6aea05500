"""Exports a model's network to ONNX with dynamic sizes, and restores a photo with ONNX Runtime. Needs the `onnx` extra.

python examples/onnx_restore.py photo.png restored.png --model photo --onnx photo.onnx
"""

import argparse
from pathlib import Path

import numpy as np
import torch

from diffusers_fod import FoDRestorationPipeline, Photo, write_photo
from diffusers_fod.networks.calling import fixed_size, size_multiple
from diffusers_fod.utils.extras import require


def export(network: torch.nn.Module, path: Path) -> None:
    """Writes a graph from `sample` (batch, channels, height, width) and `timestep` (1,) to `output`."""
    require("onnxscript", "onnx", "Exporting to ONNX")
    if torch.__version__ < "2.9":
        raise SystemExit("Exporting needs torch 2.9 or later, whose exporter works with this onnxscript.")
    if fixed_size(network):
        raise SystemExit("A ViT takes one size only; this example exports UNets.")
    multiple = size_multiple(network)
    sample = torch.zeros(2, network.config.in_channels, 4 * multiple, 6 * multiple)
    sizes = {0: "batch", 2: "height", 3: "width"}
    torch.onnx.export(
        network,
        (sample, torch.tensor([0])),
        path,
        output_names=["output"],
        dynamic_shapes={"sample": sizes, "timestep": None},
        dynamo=True,
        external_data=False,
        verbose=False,
    )


class OnnxNetwork(torch.nn.Module):
    """Takes the UNet's place in the pipeline, which goes on doing the padding, sampling and file handling."""

    def __init__(self, path: Path, config: dict) -> None:
        super().__init__()
        self.session = require("onnxruntime", "onnx", "Running ONNX").InferenceSession(path)
        self.config, self.dtype, self.device = config, torch.float32, torch.device("cpu")

    def forward(self, sample: torch.Tensor, timestep: torch.Tensor, return_dict: bool = False) -> tuple[torch.Tensor]:
        inputs = {"sample": sample.numpy(), "timestep": timestep.reshape(1).numpy()}
        return (torch.from_numpy(self.session.run(["output"], inputs)[0]),)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("image", type=Path)
    parser.add_argument("output", type=Path)
    parser.add_argument("--model", default="photo")
    parser.add_argument("--onnx", type=Path, default=Path("model.onnx"))
    options = parser.parse_args()
    if options.output.resolve() == options.image.resolve():
        raise SystemExit(f"{options.output} is the input; name another output.")

    pipe = FoDRestorationPipeline.from_pretrained(options.model)
    if not pipe.config.independent_tiles:
        pipe.disable_tiling()  # Tiles share statistics through PyTorch's GroupNorm layers, which the graph hides.

    def restore() -> Photo:
        return pipe(options.image, generator=torch.Generator().manual_seed(0), output_type="photo").images[0]

    reference = restore()
    export(pipe.unet, options.onnx)
    pipe.unet = OnnxNetwork(options.onnx, pipe.unet.config)
    restored = restore()
    write_photo(restored, options.output)
    difference = np.abs(restored.pixels.astype(float) - reference.pixels)
    print(f"Against PyTorch: {np.mean(difference > 0):.4%} of samples differ, by at most {difference.max():g} levels.")


if __name__ == "__main__":
    main()
