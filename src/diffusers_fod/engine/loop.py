"""The sampling loop."""

from collections.abc import Callable, Iterator
from typing import Any

import torch

from ..diffusion.steps import FoDSteps
from ..diffusion.tensors import Generators
from .bands import PlacedNoise, RowQueue
from .predictor import Predictor
from .source import Source
from .tiles import AUTO_TILING_PIXELS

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

    A small photo is one band of rows. In a large one, each step follows the one before down the photo, as far behind
    as its network can see. So no step is computed twice, and no state is ever whole.
    """
    times, height = scheduler.timesteps, source.height
    noise = PlacedNoise(generator) if source.width * height > AUTO_TILING_PIXELS else None
    fronts = predict.band_ends() if noise and not on_step else [height]
    margins = [predict.margin(index > 0) for index in range(len(times))]
    states, done = [RowQueue() for _ in times], [0] * len(times)
    with progress_bar(total=len(fronts) * len(times)) as progress:
        for front in fronts:
            for index, (timestep, margin) in enumerate(zip(times, margins, strict=True)):
                progress.update()
                rows = slice(done[index], front if index == 0 or front == height else done[index - 1] - margin)
                if rows.stop <= rows.start:
                    continue
                seen = slice(max(rows.start - margin, 0), min(rows.stop + margin, height))
                inner, done[index] = slice(rows.start - seen.start, rows.stop - seen.start), rows.stop

                start, holes = source.rows(seen)
                state = states[index].take(seen, rows.stop - margin * (front < height)) if index else start
                output = predict(timestep, index > 0, state, start, holes, seen.start, inner)
                state, start = state[:, :, inner], start[:, :, inner]
                if holes is not None:  # Outside the holes, μ is known.
                    output = torch.where(holes[:, :, inner], output, scheduler.get_training_target(start, start, state))

                is_last, draw = index == len(times) - 1, dict[str, Any](generator=generator)
                if noise:  # Nobody sees the state after the last step, except a callback.
                    is_seen = on_step or not is_last
                    draw = {
                        "variance_noise": noise(index, rows, state) if is_seen else state.new_zeros(1).expand_as(state)
                    }
                scheduler.continue_at(index, start)
                state, estimate = scheduler.step(output, timestep, state, return_dict=False, **draw)
                following = on_step(index, timestep, state, estimate) if on_step else state
                if is_last or following is None:
                    yield estimate
                    break
                states[index + 1].append(following)
                del output, state, estimate, following, draw
