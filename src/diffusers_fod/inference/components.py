"""What the restoration pipeline asks of its scheduler and its network."""

from typing import Any

from ..scheduler import FoDScheduler


def check_scheduler(scheduler: Any) -> None:
    if not isinstance(scheduler, FoDScheduler):
        raise ValueError(
            f"FoDRestorationPipeline needs a FoDScheduler, not {type(scheduler).__name__}: stock schedulers start "
            "from Gaussian noise with time descending, and this network starts from the degraded image. To change "
            "the sampler, use `FoDScheduler.from_config(pipe.scheduler.config, sampler=...)`."
        )
    if scheduler.config.host_process:
        raise ValueError(
            f"This FoDScheduler was built from a stock {scheduler.config.host_process} scheduler's config and starts "
            "from Gaussian noise. FoDRestorationPipeline needs the FoD process that its network was trained with."
        )


def check_network(network: Any) -> None:
    channels = network.config.in_channels, network.config.out_channels
    if channels not in ((6, 3), (2, 1)):
        raise ValueError(
            "`unet` takes the state and the degraded image, so it needs in_channels=6 and out_channels=3 (RGB), or "
            f"2 and 1 (grey); it has {channels[0]} and {channels[1]}. Sample an unconditional model with DDPMPipeline."
        )
