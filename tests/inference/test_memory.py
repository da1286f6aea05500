import sys
from types import SimpleNamespace

import numpy as np
import pytest
from support.samples import fast_pipeline

from diffusers_fod.inference import memory


@pytest.mark.skipif(sys.platform != "linux", reason="only glibc is asked")
@pytest.mark.parametrize(("size", "releases"), [((32, 32), 0), ((1024, 1032), 2)])
def test_memory_is_given_back_after_each_step_on_a_large_photo_only(monkeypatch, size, releases):
    calls = []
    monkeypatch.setattr(memory, "ctypes", SimpleNamespace(CDLL=lambda name: SimpleNamespace(malloc_trim=calls.append)))
    fast_pipeline()(np.zeros((*size, 3), np.uint8) + 128, num_inference_steps=2)
    assert len(calls) == releases


def test_a_large_photo_is_restored_where_the_c_library_cannot_trim(monkeypatch):
    monkeypatch.setattr(memory, "ctypes", SimpleNamespace(CDLL=lambda name: SimpleNamespace()))
    result = fast_pipeline()(np.zeros((1024, 1032, 3), np.uint8) + 128, num_inference_steps=1).images[0]
    assert result.size == (1032, 1024)
