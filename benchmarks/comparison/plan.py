"""What is trained and how it is sampled, with the paper's figures for Rain100H."""

from dataclasses import dataclass, field
from typing import Any

Figures = tuple[float, float, float]  # PSNR, SSIM and LPIPS.
Sampling = tuple[str, int] | None
# The paper's objective, under the optimiser settings that suit a short run. Every method gets these.
SHARED = {
    "model_preset": "small",
    "max_train_steps": 3500,
    "resolution": 48,
    "train_batch_size": 8,
    "optimizer": "muon",
    "learning_rate": 1e-3,
    "lr_scheduler": "linear",
    "lr_warmup_steps": 50,
    "adam_weight_decay": 0.1,
    "max_grad_norm": 1,
    "ema_max_decay": 0.99,
    "mixed_precision": "auto",
    "checkpointing_steps": 250,
    "checkpoints_total_limit": 1,
}


@dataclass(frozen=True)
class Run:
    """
    Attributes:
        samplings: each FoD sampler and step count to score. A baseline has its own one way, given as None.
        paper: the paper's figures, by sampling.
        budget: the multiple of the training steps that it gets.
        is_fast: it trains a `FoDUNet2DModel`, whatever the others train.
        stages: each stage's share of the steps, and its own settings.
    """

    flags: dict[str, Any] = field(default_factory=dict)
    samplings: tuple[Sampling, ...] = (("mc", 1), ("mc", 10))
    paper: dict[Sampling, Figures] = field(default_factory=dict)
    budget: float = 1
    is_fast: bool = False
    stages: tuple[tuple[float, dict[str, Any]], ...] = ()


def _baseline(*figures: float) -> Run:
    return Run(samplings=(None,), paper={None: (figures[0], figures[1], figures[2])})


def _schedules(theta: str, sigma: str, figures: Figures) -> Run:
    return Run({"theta_schedule": theta, "sigma_schedule": sigma}, (("mc", 10), _EM), {_EM: figures}, budget=0.4)


_EM = ("em", 100)
_FEW_STEPS = tuple((sampler, steps) for sampler in ("mc", "nmc") for steps in (1, 2, 5, 10, 20))
_SMALL_NETWORK = {"prediction_type": "displacement", "first_step_probability": 0.6, "own_estimate_probability": 0.9}
_FAST = {"activation": "relu", "damage_scale": 0.35, "adam_weight_decay": 0.25}
# The objective of examples/own_pairs.yaml.
_REFINED = {"refiner_preset": "fast_small", "loss": "rmse"}
_TEXTURE = {
    "own_estimate_steps": 2,
    "feature_layers": 1,
    "feature_loss_weight": 8,
    "detail_loss_weight": 6,
    "texture_loss_weight": 14,
    "pattern_loss_weight": 10,
}


def _fast_runs(prefix: str, budget: float) -> dict[str, Run]:
    stages = (0.7, {"first_step_probability": 1, "lr_end": 6e-4}), (0.3, _TEXTURE | {"learning_rate": 6e-4})
    fast: dict[str, Any] = {"budget": budget, "is_fast": True}
    return {
        f"{prefix}-fod": Run(_FAST, (("mc", 1), ("mc", 10), ("nmc", 10), _EM), **fast),
        f"{prefix}-regression": Run(_FAST, (None,), **fast),
        f"{prefix}-texture": Run(_FAST | _REFINED, (("mc", 1), ("mc", 2), ("mc", 10)), stages=stages, **fast),
    }


RUNS = {
    "fod": Run(
        samplings=(_EM, *_FEW_STEPS),
        paper={_EM: (32.56, 0.925, 0.038), ("mc", 10): (33.27, 0.934, 0.039), ("nmc", 10): (33.63, 0.941, 0.041)},
    ),
    "fod-noise-free": Run({"sigma_schedule": "none"}, (("mc", 1), ("mc", 10), _EM), {_EM: (29.44, 0.880, 0.132)}),
    "fod-l2": Run({"loss": "l2"}),
    "fod-mle": Run({"loss": "mle"}),
    "fod-bundled-objective": Run(_SMALL_NETWORK),
    "regression": _baseline(29.12, 0.882, 0.153),
    "rectified-flow": _baseline(28.36, 0.871, 0.152),
    "pmrf": _baseline(29.01, 0.857, 0.173),
    "ir-sde": _baseline(31.65, 0.904, 0.047),
    "goub": _baseline(31.96, 0.903, 0.046),
    "unidb": _baseline(32.05, 0.904, 0.045),
    **{name: Run(samplings=(None,)) for name in ("ir-sde-v", "goub-v", "unidb-v")},
    "short-cosine-linear": _schedules("cosine", "linear", (32.56, 0.925, 0.038)),
    # The run above again, to show how large a difference chance alone makes.
    "short-other-seed": Run({"seed": 1}, (("mc", 10), _EM), budget=0.4),
    "short-linear-linear": _schedules("linear", "linear", (32.48, 0.918, 0.045)),
    "short-cosine-const": _schedules("cosine", "const", (32.22, 0.906, 0.046)),
    "short-cosine-cosine": _schedules("cosine", "cosine", (32.73, 0.931, 0.039)),
    "short-unet-attention": Run({"backbone": "unet_attention"}, (("mc", 10),), budget=0.4),
    "short-vit": Run({"backbone": "vit"}, (("mc", 10),), budget=0.4),
    **_fast_runs("fast", 1),
    **_fast_runs("long", 8),
}
