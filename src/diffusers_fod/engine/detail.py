"""Decides whether a photo is worth a refiner's steps, by trying them on a few patches.

On light noise they add almost nothing, and still cost time and fidelity.
"""

from collections.abc import Iterator

import torch
from torch import Tensor

from ..diffusion.prediction import keep_unmasked, network_input
from ..diffusion.steps import PlainScheduler
from ..networks.calling import Network, has_refiner, has_tone, input_dtype, predict
from .model import Model
from .options import Options

_PATCH, _PATCHES_A_SIDE, _GRID = 64, 4, 16  # The patches stay on the grid of JPEG's blocks.
# The root mean square that the later steps add, in 8-bit levels. Chosen on CID22's validation pictures.
_INVISIBLE, _VISIBLE = 1.05, 1.35


def judges_detail(model: Model, options: Options) -> bool:
    """Whether the call leaves the steps to a model whose refiner can be judged on patches."""
    is_open = options.detail is None and options.num_inference_steps is None and options.timesteps is None
    own, network = model.settings, model.network
    is_local = own.scale == 1 and not (model.fills_holes or own.data_range or has_tone(network))
    return is_open and is_local and has_refiner(network) and len(model.timesteps(options)) > 1


def patch_lines(length: int) -> Tensor:
    """Returns the rows, or columns, of evenly spread patches. A short side is taken whole."""
    count = torch.sym_min(length, _PATCH * _PATCHES_A_SIDE)
    lines, gap = torch.arange(count), (length - count) // ((_PATCHES_A_SIDE - 1) * _GRID) * _GRID
    return lines + lines // _PATCH * gap


def useful_detail(model: Model, network: Network, patches: Tensor) -> Tensor:
    """Returns each photo's (N, 1, 1, 1) `detail`. It rises gradually, so that a video does not flicker."""
    times = model.timesteps(Options())
    scheduler = PlainScheduler(model.scheduler.settings).for_run(times, noise_scale=0, posterior_scale=0)
    (_, first), *_, (_, last) = plain_steps(model, network, scheduler, patches)
    added = 127.5 * (last - first).square().mean((1, 2, 3), keepdim=True).sqrt()
    return model.settings.default_detail * ((added - _INVISIBLE) / (_VISIBLE - _INVISIBLE)).clamp(0, 1)


def plain_steps(
    model: Model, network: Network, scheduler: PlainScheduler, x_0: Tensor, holes: Tensor | None = None
) -> Iterator[tuple[Tensor, Tensor]]:
    """Yields each step's output and μ̂, with no tiles and no callback."""
    settings, x_t = scheduler.settings, x_0
    for index, t in enumerate(scheduler.timesteps):
        inputs = torch.cat([network_input(settings, x_t, x_0, t), x_0], dim=1).to(input_dtype(network))
        output = predict(network, inputs, t, model.settings.pad_multiple, holes=holes).to(x_0.dtype)
        output = keep_unmasked(settings, output, x_t, x_0, t, holes)
        x_t, estimate = scheduler.step_at(index, output, x_t, x_0, None, None)
        yield output, estimate
