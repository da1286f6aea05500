"""`fod convert`."""

from argparse import Namespace

from ...hub.convert import convert_checkpoint


def run(options: Namespace) -> int:
    names = ("prediction", "diffusion_type", "num_sampling_steps", "image_size")
    overrides = {name: getattr(options, name) for name in names}
    pipeline = convert_checkpoint(options.checkpoint, options.output, options.weights, **overrides)
    print(f"Saved a {type(pipeline).__name__} of {pipeline.unet.num_parameters():,} parameters in {options.output}")
    return 0
