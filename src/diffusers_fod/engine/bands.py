"""Takes a large photo through the steps in bands of rows, so that no state is ever whole."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import torch

from ..diffusion.prediction import keep_unmasked, network_input
from .batch import Batch, Estimates
from .rows import RowQueue, strips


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
    """Plans the work: each step follows the one before down the photo, as far behind as its network can see.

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


def sample_in_bands(batch: Batch) -> Iterator[Estimates]:
    """Yields the estimates of the pipeline's plain loop, from top to bottom.

    A small image is one band. So is a large one if a callback is to see its whole state.
    """
    settings, source, times, unet = batch.scheduler.settings, batch.source, batch.timesteps, batch.unet
    states, firsts = [RowQueue() for _ in times], RowQueue()
    is_cut = batch.is_large and not batch.options.callback_on_step_end

    def advance(window: Window, keep_from: int) -> Iterator[Estimates]:
        index, (start, holes) = window.step, source.rows(window.seen, keep_from)
        t, is_last = times[index], index == len(times) - 1
        state = states[index].take(window.seen, window.needed_later) if index else start
        outputs = unet(network_input(settings, state, start, t), start, t, holes, window.inner, window.seen.start)
        for strip in strips(outputs.shape[2], source.width, start.device) if is_cut else [slice(None)]:
            x_0, x_t = (image[:, :, window.inner][:, :, strip] for image in (start, state))
            own_holes = None if holes is None else holes[:, :, window.inner][:, :, strip]
            output = keep_unmasked(settings, outputs[:, :, strip], x_t, x_0, t, own_holes)
            top = window.rows.start + (strip.start or 0)
            # Only a callback sees the state after the last step, so its noise need not be drawn.
            is_unseen = is_last and not batch.options.callback_on_step_end
            noise = torch.zeros_like(output) if is_unseen else batch.noise(index, x_t, top)
            stepped = batch.scheduler.step_at(index, output, x_t, x_0, batch.generator, noise)
            following, estimate = batch.after_callback(index, (output, x_t, x_0, noise), *stepped)
            if index == 0:
                firsts.append(batch.first_step_outputs(estimate, output))
            if is_last or batch.is_interrupted:
                bottom = top + estimate.shape[2]
                yield Estimates(firsts.take(slice(top, bottom), bottom), estimate)
            else:
                states[index + 1].append(following)

    plan = windows(unet.band_ends() if is_cut else [source.height], [unet.margin(t) for t in times])
    for number, window in enumerate(batch.model.progress_bar(plan)):
        yield from advance(window, min(later.seen.start for later in plan[number:]))
        if batch.is_interrupted:
            break
