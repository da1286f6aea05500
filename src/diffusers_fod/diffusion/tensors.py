"""What the scheduler asks of its tensors: shapes that agree, a wide enough dtype, and noise."""

import torch

Timestep = torch.Tensor | float
Generators = torch.Generator | list[torch.Generator] | None


def widen(tensor: torch.Tensor) -> torch.Tensor:
    return tensor.to(torch.promote_types(tensor.dtype, torch.float32))


def to_device(tensor: torch.Tensor, device: torch.device) -> torch.Tensor:
    """Moves a tensor without waiting for the GPU. MPS does wait, or it might read values that have been freed."""
    return tensor.to(device, non_blocking=tensor.is_cpu and device.type != "mps")


def indices_of(chosen: torch.Tensor, device: torch.device) -> torch.Tensor:
    """Returns the indices of the true values. Indexing a GPU tensor by the booleans themselves would cause a sync."""
    return to_device(chosen.nonzero()[:, 0], device)


def constant(values: object, like: torch.Tensor) -> torch.Tensor:
    """Returns `values` as a tensor of the type and device of `like`. It casts first, since MPS has no float64."""
    return to_device(torch.as_tensor(values, dtype=like.dtype), like.device)


def per_sample(values: object, like: torch.Tensor) -> torch.Tensor:
    """Returns one value for each sample, shaped to multiply it."""
    return constant(values, like).view(-1, *[1] * (like.ndim - 1))


def check_shape(name: str, tensor: torch.Tensor, sample: torch.Tensor) -> None:
    if tensor.shape != sample.shape:
        raise ValueError(
            f"`{name}` has shape {tuple(tensor.shape)} but the sample has {tuple(sample.shape)}; "
            "their batch size, channel count and size must agree."
        )


def draw_normal(like: torch.Tensor, generator: Generators) -> torch.Tensor:
    if isinstance(generator, list):
        if len(generator) != len(like):
            raise ValueError(f"Got a list of {len(generator)} for `generator` and a batch of {len(like)}.")
        return torch.cat([draw_normal(like[:1], own) for own in generator])
    if generator is None:
        return torch.randn_like(like, memory_format=torch.contiguous_format)
    # Drawn where the generator lives, as diffusers does, so that a CPU's seed gives the same noise on every device.
    noise = torch.randn(like.shape, generator=generator, device=generator.device, dtype=like.dtype)
    return to_device(noise, like.device)
