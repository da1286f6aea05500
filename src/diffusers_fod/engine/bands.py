"""Takes a large photo through the steps in bands of rows, so that no state is ever whole."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import NamedTuple

import torch

from ..diffusion.prediction import network_input, with_known
from ..diffusion.steps import noise_source, take_step
from .batch import Batch, Estimates
from .rows import RowQueue, strips

# From the step's index, the network's output, x_t, x_0 and any noise, to the next state and μ̂.
Step = Callable[[int, torch.Tensor, torch.Tensor, torch.Tensor, torch.Tensor | None], Sequence[torch.Tensor]]


class Window(NamedTuple):
    """One step for some `rows`. Its network is shown the rows `seen`, and those from `needed_later` on again."""

    step: int
    rows: slice
    seen: slice
    needed_later: int

    @property
    def inner(self) -> slice:
        """Where `rows` lie in what is seen."""
        return slice(self.rows.start - self.seen.start, self.rows.stop - self.seen.start)


def windows(band_ends: Sequence[int], margins: Sequence[int]) -> list[Window]:
    """Each step follows the one before down the photo, as far behind as its network can see.

    So no step is computed twice for the sake of the next.
    """
    found, done, height = [], [0] * len(margins), band_ends[-1]
    for front in band_ends:
        for step, margin in enumerate(margins):
            end = front if step == 0 or front == height else done[step - 1] - margin
            if end > done[step]:
                seen = slice(max(done[step] - margin, 0), min(end + margin, height))
                found.append(Window(step, slice(done[step], end), seen, end - margin if end < height else end))
                done[step] = end
    return found


def _plain_step(
    batch: Batch, index: int, output: torch.Tensor, x_t: torch.Tensor, x_0: torch.Tensor, noise: torch.Tensor | None
) -> tuple[torch.Tensor, torch.Tensor]:
    settings = batch.model.scheduler
    start, end = [*batch.timesteps, settings.num_train_timesteps][index : index + 2]
    return take_step(settings, output, x_t, x_0, (start, end), noise_source(x_t, batch.generator, noise))


def sample_in_bands(batch: Batch, step: Step | None = None) -> Iterator[Estimates]:
    """Gives what the pipeline's plain loop does, from top to bottom. A small photo is one band."""
    settings, source, times, unet = batch.model.scheduler, batch.source, batch.timesteps, batch.unet
    step, states, firsts = step or partial(_plain_step, batch), [RowQueue() for _ in times], RowQueue()

    def advance(window: Window, keep_from: int) -> Iterator[Estimates]:
        index, (start, holes) = window.step, source.rows(window.seen, keep_from)
        t, is_last = times[index], index == len(times) - 1
        state = states[index].take(window.seen, window.needed_later) if index else start
        outputs = unet(network_input(settings, state, start, t), start, t, holes, window.inner, window.seen.start)
        for strip in strips(outputs.shape[2], source.width, start.device) if batch.is_large else [slice(None)]:
            x_0, x_t = (image[:, :, window.inner][:, :, strip] for image in (start, state))
            own_holes = None if holes is None else holes[:, :, window.inner][:, :, strip]
            output = with_known(settings, outputs[:, :, strip], x_t, x_0, t, own_holes)
            top = window.rows.start + (strip.start or 0)
            # Nobody sees the state after the last step, so its noise need not be drawn.
            noise = torch.zeros_like(output) if is_last else batch.noise(index, x_t, top)
            following, estimate = step(index, output, x_t, x_0, noise)
            if index == 0:
                firsts.append(batch.remember(estimate, output))
            if is_last:
                bottom = top + estimate.shape[2]
                yield Estimates(firsts.take(slice(top, bottom), bottom), estimate)
            else:
                states[index + 1].append(following)

    ends = unet.band_ends() if batch.is_large else [source.height]
    plan = windows(ends, [unet.margin(t) for t in times])
    for number, window in enumerate(batch.model.progress_bar(plan)):
        yield from advance(window, min(later.seen.start for later in plan[number:]))
