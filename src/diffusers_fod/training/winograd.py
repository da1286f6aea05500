"""3×3 convolutions by Winograd's F(4×4, 3×3) (Lavin and Gray, 2016), which a CPU trains faster in float32."""

from typing import Any

import torch
import torch.nn.functional as F
from torch import nn

_FEWEST_CHANNELS, _FEWEST_PIXELS = 40, 500  # Below these, the transforms cost more than they save.


def _transforms() -> list[torch.Tensor]:
    """For the input, the kernel and the output: interpolation at five points and infinity, along both axes."""
    points = torch.tensor([0, 1, -1, 2, -0.5], dtype=torch.float64)

    def powers(count: int) -> torch.Tensor:
        return torch.cat([torch.vander(points, count, increasing=True), torch.eye(count, dtype=points.dtype)[-1:]])

    return [
        torch.kron(*[matrix.contiguous()] * 2).float() for matrix in (powers(6).inverse().T, powers(3), powers(4).T)
    ]


_INPUT, _KERNEL, _OUTPUT = _transforms()


def _cells(image: torch.Tensor) -> torch.Tensor:
    """(N, 4h, 4w, C) as a (4, 4, N, h, w, C) view."""
    return image.unflatten(2, (-1, 4)).unflatten(1, (-1, 4)).permute(2, 4, 0, 1, 3, 5)


class _Convolution(torch.autograd.Function):
    """From (N, H, W, C), with sides that are multiples of 4, to (N, H, W, K)."""

    @staticmethod
    def forward(context: Any, image: torch.Tensor, weight: torch.Tensor) -> torch.Tensor:
        tiles = F.pad(image, (0, 0, 1, 1, 1, 1)).unfold(1, 6, 4).unfold(2, 6, 4).permute(4, 5, 0, 1, 2, 3)
        inputs = (_INPUT @ tiles.reshape(36, -1)).view(36, -1, image.shape[3])
        kernels = (_KERNEL @ weight.permute(2, 3, 1, 0).reshape(9, -1)).view(36, image.shape[3], -1)
        context.save_for_backward(inputs, kernels)
        output = image.new_empty(*image.shape[:3], len(weight))
        cells = _cells(output)
        cells.copy_((_OUTPUT @ torch.bmm(inputs, kernels).view(36, -1)).view(cells.shape))
        return output

    @staticmethod
    @torch.autograd.function.once_differentiable
    def backward(context: Any, gradient: torch.Tensor) -> tuple[torch.Tensor | None, torch.Tensor | None]:
        inputs, kernels = context.saved_tensors
        (count, height, width, _), channels = gradient.shape, inputs.shape[2]
        products = (_OUTPUT.T @ _cells(gradient).reshape(16, -1)).view(36, -1, gradient.shape[3])
        by_image = by_weight = None
        if context.needs_input_grad[1]:
            by_kernel = _KERNEL.T @ torch.bmm(inputs.mT, products).view(36, -1)
            by_weight = by_kernel.view(3, 3, channels, -1).permute(3, 2, 0, 1)
        if context.needs_input_grad[0]:
            tiles = _INPUT.T @ torch.bmm(products, kernels.mT).view(36, -1)
            tiles = tiles.view(6, 6, count, height // 4, width // 4, channels)
            total = gradient.new_zeros(count, height + 4, width + 4, channels)
            cells = _cells(total)  # Each tile overlaps the next cells by two pixels.
            cells[:, :, :, :-1, :-1].copy_(tiles[:4, :4])
            cells[:2, :, :, 1:, :-1].add_(tiles[4:, :4])
            cells[:, :2, :, :-1, 1:].add_(tiles[:4, 4:])
            cells[:2, :2, :, 1:, 1:].add_(tiles[4:, 4:])
            by_image = total[:, 1 : height + 1, 1 : width + 1]
        return by_image, by_weight


def convolve(image: torch.Tensor, weight: torch.Tensor, bias: torch.Tensor | None = None) -> torch.Tensor:
    """`F.conv2d` with `padding=1`, for float32 on a CPU. The result is channels-last."""
    height, width = image.shape[2:]
    pixels = image.permute(0, 2, 3, 1)
    if height % 4 or width % 4:
        pixels = F.pad(pixels, (0, 0, 0, -width % 4, 0, -height % 4))
    output = _Convolution.apply(pixels, weight)[:, :height, :width]
    return (output if bias is None else output + bias).permute(0, 3, 1, 2)


class _Conv2d(nn.Conv2d):
    def forward(self, input: torch.Tensor) -> torch.Tensor:
        is_plain = input.dtype == torch.float32 and input.is_cpu and not torch.is_autocast_enabled("cpu")
        if is_plain and input[:, 0].numel() >= _FEWEST_PIXELS:
            return convolve(input, self.weight, self.bias)
        return super().forward(input)


def use_winograd(network: nn.Module) -> None:
    """Changes how the network's suitable layers compute. Its weights and their names stay as they are."""
    for layer in network.modules():
        if type(layer) is nn.Conv2d and min(layer.in_channels, layer.out_channels) >= _FEWEST_CHANNELS:
            shape = layer.kernel_size, layer.stride, layer.padding, layer.dilation, layer.groups, layer.padding_mode
            if shape == ((3, 3), (1, 1), (1, 1), (1, 1), 1, "zeros"):
                layer.__class__ = _Conv2d


def winograd_pays() -> bool:
    """With AVX-512, PyTorch's own convolution multiplies faster than the transforms can move their data."""
    return torch.backends.cpu.get_cpu_capability() != "AVX512"
