"""The methods that the paper compares FoD with. Images are in [−1, 1], so noise levels are twice their authors'."""

import math
from collections.abc import Callable
from typing import Protocol

import torch
from torch import Tensor

from diffusers_fod.diffusion.tensors import Generators, draw_normal

STEPS = 100
Predict = Callable[[Tensor, Tensor, Tensor], Tensor]  # The state, the condition, and a time for each sample.


class Baseline(Protocol):
    calls: int

    def loss(self, predict: Predict, source: Tensor, clean: Tensor) -> Tensor: ...

    def sample(self, predict: Predict, source: Tensor, generator: Generators) -> Tensor: ...


def _times(value: float, batch: Tensor) -> Tensor:
    return torch.full((len(batch),), value, device=batch.device)


class Regression:
    """One call, trained with L2. The network adds to its input."""

    calls = 1

    def loss(self, predict: Predict, source: Tensor, clean: Tensor) -> Tensor:
        return (self.sample(predict, source) - clean).square().mean()

    def sample(self, predict: Predict, source: Tensor, generator: Generators = None) -> Tensor:
        return source + predict(source, source, _times(0, source))


class RectifiedFlow:
    """Liu et al. (2023): the velocity of the straight line from the degraded image to the clean one."""

    calls = STEPS

    def start_and_condition(self, source: Tensor, generator: Generators) -> tuple[Tensor, Tensor]:
        return source, source

    def loss(self, predict: Predict, source: Tensor, clean: Tensor) -> Tensor:
        start, condition = self.start_and_condition(source, None)
        times = torch.rand(len(clean)).to(clean)
        state = torch.lerp(start, clean, times.view(-1, 1, 1, 1))
        return (predict(state, condition, times * STEPS) - (clean - start)).square().mean()

    def sample(self, predict: Predict, source: Tensor, generator: Generators) -> Tensor:
        state, condition = self.start_and_condition(source, generator)
        for step in range(STEPS):
            state = state + predict(state, condition, _times(step, state)) / STEPS
        return state


class PosteriorMeanFlow(RectifiedFlow):
    """PMRF, Ohayon et al. (2025): a flow from a regression's noised result, which never sees the degraded image."""

    calls = STEPS + 1

    def __init__(self, regression: Predict, noise_level: float = 0.2) -> None:
        self._regression, self._noise_level = regression, noise_level

    @torch.no_grad()
    def start_and_condition(self, source: Tensor, generator: Generators) -> tuple[Tensor, Tensor]:
        mean = Regression().sample(self._regression, source).clamp(-1, 1)
        return mean + self._noise_level * draw_normal(mean, generator), torch.zeros_like(source)


class OrnsteinUhlenbeck:
    """IR-SDE, GOUB and UniDB, which differ only in how firmly the end of one process is held at the degraded image y.

    Forwards, d(x − y) = −pull (x − y) dt + g dw with g² = 2 λ² θ, so x_t − y = kept_t (clean − y) + std_t ε. The
    network predicts ε. Its reverse Euler step is matched, in L1, to the posterior mean of the previous state.

    Args:
        stationary_std: λ.
        penalty: UniDB's terminal penalty γ. At infinity the process is GOUB's bridge, and at 0 IR-SDE's free one.
    """

    def __init__(self, stationary_std: float, penalty: float, terminal_decay: float = 0.005) -> None:
        angles = (torch.arange(STEPS + 2, dtype=torch.float64) / (STEPS + 2) + 0.008) / 1.008 * math.pi / 2
        theta = 1 - (angles[1:].cos() / angles[0].cos()) ** 2
        theta[0] = 0
        theta *= -math.log(terminal_decay) / theta.sum()  # From here on θ and g² include Δt.
        past = theta.cumsum(0)
        ahead = past[-1] - past
        variance, variance_ahead = (stationary_std**2 * -torch.expm1(-2 * span) for span in (past, ahead))
        self.diffusion = 2 * stationary_std**2 * theta
        self.kept, self.std, self.pull = torch.exp(-past), variance.sqrt(), theta.clone()
        self.is_bridge = penalty > 0
        if self.is_bridge:
            self.kept *= (1 / penalty + variance_ahead) / (1 / penalty + variance[-1])
            self.std *= (variance_ahead / variance[-1]).sqrt()
            self.pull[:-1] += (self.diffusion * torch.exp(-2 * ahead) / (1 / penalty + variance_ahead))[:-1]
        # A bridge ends on y itself, where there is no noise to predict.
        self.last_noisy_time = STEPS - self.is_bridge
        self.calls = self.last_noisy_time

    def loss(self, predict: Predict, source: Tensor, clean: Tensor) -> Tensor:
        times = torch.randint(1, self.last_noisy_time + 1, (len(clean),))
        kept, std = (self._at(values, times, clean) for values in (self.kept, self.std))
        kept_before, std_before = (self._at(values, times - 1, clean) for values in (self.kept, self.std))
        epsilon = torch.randn_like(clean)
        offset = kept * (clean - source) + std * epsilon
        # Gaussian conditioning of the previous state on this one.
        optimum = kept_before * (clean - source) + kept / kept_before * std_before**2 / std * epsilon
        return (self._reverse_mean(predict, offset, source, times) - optimum).abs().mean()

    def sample(self, predict: Predict, source: Tensor, generator: Generators) -> Tensor:
        first_std = self.diffusion[-1].sqrt() if self.is_bridge else self.std[-1]
        offset = float(first_std) * draw_normal(source, generator)
        for time in range(self.last_noisy_time, 0, -1):
            offset = self._reverse_mean(predict, offset, source, torch.full((len(source),), time))
            offset += float(self.diffusion[time].sqrt()) * draw_normal(source, generator)
        return source + offset

    def _reverse_mean(self, predict: Predict, offset: Tensor, source: Tensor, times: Tensor) -> Tensor:
        pull, diffusion, std = (self._at(values, times, source) for values in (self.pull, self.diffusion, self.std))
        output = predict(source + offset, source, times.to(source.device))
        return (1 + pull) * offset - diffusion / std * self._epsilon(output, offset, times)

    def _epsilon(self, output: Tensor, offset: Tensor, times: Tensor) -> Tensor:
        return output

    @staticmethod
    def _at(values: Tensor, times: Tensor, like: Tensor) -> Tensor:
        return values[times].to(like).view(-1, 1, 1, 1)


class VelocityPrediction(OrnsteinUhlenbeck):
    """The same process, loss and sampler, with the network's output read as v (Salimans and Ho, 2022).

    Sampling divides an early error in ε by kept_t, which is 0.005 or less. An error in v is not magnified.
    """

    residual_std = 0.5  # Of clean − y, so that v has about unit variance.

    def _epsilon(self, output: Tensor, offset: Tensor, times: Tensor) -> Tensor:
        signal, std = self.residual_std * self._at(self.kept, times, offset), self._at(self.std, times, offset)
        total = torch.hypot(signal, std)
        return (std * offset / total + signal * output) / total


# λ and γ of each method's own deraining configuration. γ is per squared unit, hence the quarter.
_SETTINGS = {"ir-sde": (2 * 10 / 255, 0), "goub": (2 * 30 / 255, math.inf), "unidb": (2 * 30 / 255, 1e7 / 4)}
DIFFUSIONS = {name: OrnsteinUhlenbeck(*settings) for name, settings in _SETTINGS.items()}
DIFFUSIONS |= {f"{name}-v": VelocityPrediction(*settings) for name, settings in _SETTINGS.items()}
