import copy

import pytest
import torch
import torch.nn.functional as F

from diffusers_fod.training.winograd import convolve, use_winograd


@pytest.mark.parametrize("size", [(8, 12), (1, 1), (7, 10)])
def test_the_result_and_its_gradients_are_a_convolutions(size):
    torch.manual_seed(0)
    given = [torch.randn(shape, requires_grad=True) for shape in ((2, 5, *size), (7, 5, 3, 3), (7,))]
    ours, theirs = convolve(*given), F.conv2d(*given, padding=1)
    upstream = torch.randn_like(theirs)
    results = [(output, *torch.autograd.grad(output, given, upstream)) for output in (ours, theirs)]
    torch.testing.assert_close(*results, atol=2e-4, rtol=0)


def test_only_plain_wide_layers_change_and_they_keep_their_weights():
    torch.manual_seed(0)
    options = [{}, {"padding_mode": "replicate"}, {"groups": 2}, {"stride": 2}]
    plain = torch.nn.Sequential(*(torch.nn.Conv2d(48, 48, 3, padding=1, **own) for own in options))
    fast, image = copy.deepcopy(plain), torch.randn(1, 48, 24, 24)
    use_winograd(fast)
    assert [type(layer) is torch.nn.Conv2d for layer in fast] == [False, True, True, True]
    assert list(fast.state_dict()) == list(plain.state_dict())
    assert 0 < (fast(image) - plain(image)).abs().max() < 1e-5
