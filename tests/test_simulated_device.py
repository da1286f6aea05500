"""On the simulated card of benchmarks/. It cannot be unregistered, so it gets processes of its own."""

import json
import re

import pytest
import torch
from support.samples import ROOT, run_python

pytestmark = pytest.mark.skipif(torch.__version__ < "2.13", reason="needs torch's backends in Python")


def test_the_host_waits_only_for_results_and_never_in_a_training_step():
    report = run_python(ROOT / "benchmarks/host.py", "--size", 480, 270, "--gigabytes", 0.5).stdout
    upscale, photo, *training = map(int, re.findall(r"(\d+) waits", report))
    assert 0 < max(photo, upscale) < 20, report
    assert training == [0] * 4, report


def test_results_memory_frames_and_a_late_reading_of_the_loss():
    script = ROOT / "tests/support/on_simulated_device.py"
    facts = json.loads(run_python(script, env={"PYTHONPATH": str(ROOT / "benchmarks")}).stdout.splitlines()[-1])
    assert max(facts["differences"].values()) <= 2
    assert all(0.2 < share < 1 for share in facts["memory"])
    assert facts["frames"] == [16, 4]
    assert facts["frames of a stock network"] == [1] * 20
    message, checkpoints = facts["divergence"]
    assert "loss is not finite after step 2" in message
    assert not checkpoints
