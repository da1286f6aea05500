"""The sampling loop."""

from collections.abc import Callable, Iterator
from typing import Any

import torch

from ..diffusion.steps import FoDSteps
from ..diffusion.tensors import Generators
from ..images.photo import bands
from .bands import PlacedNoise, RowQueue, Window, windows
from .predictor import Predictor
from .source import Source
from .tiles import AUTO_TILING_PIXELS

_STRIP_PIXELS = 2**17
# Gets the step's index and time, the new state and μ̂. Returns the state to go on from, or None to end the run.
OnStep = Callable[[int, torch.Tensor, torch.Tensor, torch.Tensor], torch.Tensor | None]


def sample(
    scheduler: FoDSteps,
    predict: Predictor,
    source: Source,
    generator: Generators,
    on_step: OnStep | None,
    progress_bar: Callable[..., Any],
) -> Iterator[torch.Tensor]:
    """Runs the process from x_0, and yields the last μ̂ from top to bottom.

    A small photo takes each step whole. A large one takes them in `windows`, unless a callback is to see its state.
    """
    times = scheduler.timesteps
    noise = PlacedNoise(generator) if source.width * source.height > AUTO_TILING_PIXELS else None
    in_parts, states = noise is not None and on_step is None, [RowQueue() for _ in times]
    margins = [predict.margin(index > 0) for index in range(len(times))]

    def advance(window: Window) -> Iterator[tuple[torch.Tensor, torch.Tensor]]:
        """The next state and μ̂, in strips that stay in the processor's cache."""
        index, (start, holes) = window.step, source.rows(window.seen)
        state = states[index].take(window.seen, window.needed_later) if index else start
        output = predict(times[index], window, state, start, holes)
        for strip in bands(output.shape[2], source.width, _STRIP_PIXELS) if in_parts else [slice(0, source.height)]:
            x_0, x_t = (image[:, :, window.inner][:, :, strip] for image in (start, state))
            predicted = output[:, :, strip]
            if holes is not None:  # Outside the holes, μ is known.
                known = scheduler.get_training_target(x_0, x_0, x_t)
                predicted = torch.where(holes[:, :, window.inner][:, :, strip], predicted, known)
            draw: dict[str, Any] = {"generator": generator}
            if in_parts and index == len(times) - 1:  # Nobody sees the state after it.
                draw = {"variance_noise": torch.zeros_like(x_t)}
            elif noise:
                draw = {"variance_noise": noise(index, window.rows.start + strip.start, x_t)}
            scheduler.continue_at(index, x_0.clone() if in_parts else x_0)  # A view would hold on to its band.
            yield scheduler.step(predicted, times[index], x_t, return_dict=False, **draw)

    for window in progress_bar(windows(predict.band_ends() if in_parts else [source.height], margins)):
        for state, estimate in advance(window):
            following = on_step(window.step, times[window.step], state, estimate) if on_step else state
            if following is None:
                yield estimate
                return
            if window.step == len(times) - 1:
                yield estimate
            else:
                states[window.step + 1].append(following)
