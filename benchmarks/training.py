"""Samples a second of the trainer against a plain float32 loop, on the `small` preset and the paper's objective."""

import argparse
import statistics
import tempfile
import time
from collections.abc import Iterator
from typing import Any

import torch
from common import describe_hardware, seconds_of

from diffusers_fod import FoDScheduler
from diffusers_fod.training import Trainer, build_network, parse_recipe
from diffusers_fod.utils.devices import best_device

BATCH, SIDE, WARM_UP = 8, 64, 10


def plain_step_seconds(steps: int) -> float:
    """The baseline is given its batch ready made, and keeps no moving average."""
    network, scheduler = build_network("small").to(best_device()), FoDScheduler()
    optimizer = torch.optim.AdamW(network.parameters(), 1e-4)
    source, clean = torch.rand(2, BATCH, 3, SIDE, SIDE, device=best_device())

    def step() -> None:
        times = torch.randint(100, (BATCH,), device=clean.device)
        state = scheduler.add_noise(clean, source, times)
        (network(torch.cat([state, source], 1), times).sample + state - clean).abs().mean().backward()
        optimizer.step()
        optimizer.zero_grad()

    return statistics.fmean([seconds_of(step) for _ in range(WARM_UP + steps)][WARM_UP:])


class TimedTrainer(Trainer):
    """Notes when each batch is asked for and when it arrives."""

    def _loop(self, data: Iterator[Any], stop: Any) -> None:
        self.requests: list[tuple[float, float]] = []

        def timed() -> Iterator[Any]:
            while True:
                asked, batch = time.perf_counter(), next(data)
                self.requests.append((asked, time.perf_counter()))
                yield batch

        super()._loop(timed(), stop)


def trainer_step_and_wait_seconds(pairs: str, steps: int) -> tuple[float, float]:
    with tempfile.TemporaryDirectory() as folder:
        flags = [
            f"--train_data_dir={pairs}",
            f"--output_dir={folder}",
            "--model_preset=small",
            "--mixed_precision=auto",
        ]
        flags += [f"--resolution={SIDE}", f"--train_batch_size={BATCH}", f"--max_train_steps={WARM_UP + steps + 1}"]
        trainer = TimedTrainer(parse_recipe(flags))
        trainer.train()
    requests = trainer.requests[WARM_UP:]
    return (requests[-1][0] - requests[0][0]) / steps, sum(got - asked for asked, got in requests[:-1]) / steps


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("pairs", help="a paired folder")
    parser.add_argument("--steps", type=int, default=20)
    parser.add_argument("--rounds", type=int, default=3)
    options = parser.parse_args()
    print(describe_hardware())
    rounds = [
        (plain_step_seconds(options.steps), *trainer_step_and_wait_seconds(options.pairs, options.steps))
        for _ in range(options.rounds)
    ]
    plain, ours, waiting = map(statistics.median, zip(*rounds, strict=True))
    print(f"plain loop {BATCH / plain:6.1f} samples/s")
    print(f"trainer    {BATCH / ours:6.1f} samples/s, {plain / ours:.2f}x, {waiting / ours:.1%} waiting for data")


if __name__ == "__main__":
    main()
