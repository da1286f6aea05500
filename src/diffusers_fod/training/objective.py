"""The paper's Algorithm 1."""

from typing import Any

import torch

from ..networks.calling import Network, predict
from ..networks.tone import Tone
from ..scheduler import FoDScheduler
from .arguments import TrainingArguments
from .draws import draw_times, shown_labels
from .losses import Distance, Guess, total_loss
from .own_estimates import own_attractor


def fod_loss(
    network: Network,
    scheduler: FoDScheduler,
    source: torch.Tensor | None,
    clean: torch.Tensor,
    options: TrainingArguments,
    features: Distance | None = None,
    tone: Tone | None = None,
    pixel_loss: Distance | None = None,
    class_labels: torch.Tensor | None = None,
) -> torch.Tensor:
    """Draws a time and the state at that time, and compares the network's estimate from there with μ (`clean`).

    With no `source`, x_0 is Gaussian and the network is not shown it. `tone` is the curves of the crops' scenes.
    `total_loss` explains `features` and `pixel_loss`.
    """
    x_0 = torch.randn_like(clean) if source is None else source
    labels = shown_labels(network, class_labels, clean, options)

    def guess(model: Network, mu: torch.Tensor, t: torch.Tensor, rows: torch.Tensor | slice = slice(None)) -> Guess:
        x_t = scheduler.add_noise(mu, x_0[rows], t)
        inputs = x_t if source is None else torch.cat([scheduler.scale_model_input(x_t, t), x_0[rows]], dim=1)
        given: dict[str, Any] = {
            "tone": tone and tone.of(rows),
            "class_labels": None if labels is None else labels[rows],
        }
        output = predict(model, inputs, t, **given).float()
        return Guess(scheduler.predict_original_sample(output, x_0[rows], x_t, t), output, x_t, t)

    t = draw_times(network, options, len(scheduler), len(clean))
    mu = own_attractor(guess, network, clean, t, options)  # `clean` itself, unless the recipe departs from the paper.
    return total_loss(guess(network, mu, t), clean, scheduler.settings, options, features, pixel_loss)
