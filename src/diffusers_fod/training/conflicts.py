"""Options that cancel each other."""

from ..networks.calling import Network
from .arguments import TrainingArguments
from .draws import first_step_share
from .losses import LATER_STEP_LOSSES
from .own_estimates import own_estimate_share

_LATER_STEP_OPTIONS = (
    *LATER_STEP_LOSSES,
    *("target_sharpening", "target_steepening", "own_estimate_probability", "own_estimate_steps"),
)


def overridden_options(network: Network, options: TrainingArguments) -> list[str]:
    """A sentence for each option that is set, and that another one leaves without its effect."""
    first, own = first_step_share(network, options), own_estimate_share(network, options)
    found = [
        f"--{name} {given:g} counts as {used:g} with a refiner{'' if used else ' and --train_only refiner'}."
        for name, used in (("first_step_probability", first), ("own_estimate_probability", own))
        if (given := getattr(options, name)) not in (0, used)
    ]
    idle = [name for name in _LATER_STEP_OPTIONS if getattr(options, name) != getattr(TrainingArguments, name)]
    if first == 1 and idle:
        found.append(f"--first_step_probability 1 leaves no later step for --{', --'.join(idle)}.")
    elif not own and options.own_estimate_steps > 1:
        found.append("--own_estimate_steps needs an --own_estimate_probability above 0.")
    if options.train_only == "refiner" and options.tone_loss_weight not in (0, TrainingArguments.tone_loss_weight):
        found.append("--train_only refiner leaves the tone curve alone, whatever --tone_loss_weight is.")
    if not options.use_ema and options.ema_max_decay != TrainingArguments.ema_max_decay:
        found.append("--no_use_ema leaves --ema_max_decay without effect.")
    return found
