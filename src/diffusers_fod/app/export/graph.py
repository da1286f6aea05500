"""A whole model as one module of tensor operations, and its export."""

from typing import Any

import torch
import torch.nn.functional as F
from torch import Tensor, nn

from ... import __version__
from ...diffusion.prediction import predicted_deviation
from ...diffusion.steps import PlainScheduler
from ...engine.detail import judges_detail, patch_lines, plain_steps, useful_detail
from ...engine.model import Model, check_options
from ...engine.options import Options
from ...hub.bundled import terms_of
from ...images.measured import PER_IMAGE
from ...images.photo import LUMA
from ...networks.calling import fixed_size, has_tone, round_up, size_multiple
from ...utils.errors import cause_of
from ...utils.extras import require
from ...utils.files import atomic
from ...utils.paths import PathLike, public_name
from .statistics import robust_range, with_grain, with_mean_of, without_hot_pixels


class WholeModel(nn.Module):
    """Takes an (N, C, H, W) image and perhaps a mask, and returns the restored image and perhaps its uncertainty."""

    def __init__(self, model: Model, options: Options) -> None:
        super().__init__()
        self.network, self._model, self._detail = model.network, model, model.detail(options)
        self._times, self._judges_detail = model.timesteps(options), judges_detail(model, options)
        self._scheduler = PlainScheduler(model.scheduler.settings).for_run(self._times, **options.scheduler_changes)

    def forward(self, image: Tensor, mask: Tensor | None = None) -> tuple[Tensor, ...]:
        data_range, holes = self._model.settings.data_range, None if mask is None else mask >= 0.5
        if data_range == PER_IMAGE:
            planes = without_hot_pixels(image.flatten(0, 1)[:, None])
            low, span = robust_range(planes)
        else:
            low, high = torch.tensor(data_range or (0, 1), dtype=image.dtype).reshape(-1, 2).T[..., None, None]
            planes, span = image, high - low
        restored, *errors = self._restore((planes - low) / torch.where(span > 0, span, 1), holes)
        results = restored * span + low, *(error * span for error in errors)
        return tuple(result.view_as(image) for result in results) if data_range == PER_IMAGE else results

    def _restore(self, image: Tensor, holes: Tensor | None) -> tuple[Tensor, ...]:
        """Works on values that are scaled to [0, 1]."""
        model, own = self._model, self._model.settings
        source = self._enlarged(image) if own.scale > 1 else image
        shown, x_0 = image, source
        if holes is not None and own.mask_fill is not None:
            shown = image.masked_fill(holes, own.mask_fill)
            holes = F.interpolate(holes.float(), scale_factor=float(own.scale)) > 0
            x_0 = source.masked_fill(holes, own.mask_fill)
        x_0 = 2 * x_0 - 1
        detail: float | Tensor = self._detail
        outputs, estimates = zip(*plain_steps(model, self.network, self._scheduler, x_0, holes), strict=True)
        deviations = [predicted_deviation(self._scheduler.settings, outputs[0], 0)] if model.knows_uncertainty else []
        if self._judges_detail:
            patches = x_0.index_select(2, patch_lines(x_0.shape[2])).index_select(3, patch_lines(x_0.shape[3]))
            detail = useful_detail(model, self.network, patches)
        first, mixed = estimates[0], estimates[0] + detail * (estimates[-1] - estimates[0])
        first, result = (self._decoded((estimate + 1) / 2, shown) for estimate in (first, mixed))
        if own.data_range == PER_IMAGE:
            first, result = with_mean_of(first, image), with_mean_of(result, image)
        if model.finds_damage and holes is not None:
            result = with_grain(result, source, holes)
        errors = [(self._decoded(deviation / 2, shown) ** 2 + (first - result) ** 2).sqrt() for deviation in deviations]
        if holes is None:
            return result, *errors
        return torch.where(holes, result, source), *(error.masked_fill(~holes, torch.nan) for error in errors)

    def _enlarged(self, image: Tensor) -> Tensor:
        scale, is_repeated = float(self._model.settings.scale), getattr(self.network, "takes_small_picture", False)
        large = F.interpolate(image, None, scale, "nearest" if is_repeated else "bicubic", antialias=not is_repeated)
        return large if self._model.settings.data_range else large.clamp(0, 1)

    def _decoded(self, values: Tensor, image: Tensor) -> Tensor:
        """Clips a photo's values, and keeps them grey if `image` is."""
        if (own := self._model.settings).data_range:
            return values
        values = values.clamp(0, 1)
        if not (own.keep_grey and self._model.channels == 3):
            return values
        is_grey = (image - image[:, :1]).abs().amax((1, 2, 3), keepdim=True) == 0
        return torch.where(is_grey, (values * torch.tensor(LUMA)[:, None, None]).sum(1, keepdim=True), values)


def export_onnx(model: Model, path: PathLike, options: Options) -> None:
    """Writes a graph for any batch and size: from `image` and any `mask`, to `restored` and any `uncertainty`."""
    require("onnxscript", "onnx", "Exporting to ONNX")
    if torch.__version__ < "2.9":
        raise ImportError("Exporting to ONNX needs torch 2.9 or later.")
    if fixed_size(model.network):
        raise ValueError(f"Cannot export {model.name}: it is a ViT, which takes one size only.")
    check_options([model], options)
    is_per_image, side = model.settings.data_range == PER_IMAGE, 4 * size_multiple(model.network)
    inputs = {"image": torch.rand(2, 3 if is_per_image else model.channels, side + 3, side + 9)}
    if model.fills_holes:
        inputs["mask"] = inputs["image"][:, :1].round()
    axes = {0: "batch", 2: "height", 3: "width"} | ({1: "channels"} if is_per_image else {})
    try:
        program: Any = torch.onnx.export(
            WholeModel(model, options).eval(),
            kwargs=inputs,
            output_names=["restored", "uncertainty"][: 1 + model.knows_uncertainty],
            dynamic_shapes=dict.fromkeys(inputs, axes),
            dynamo=True,
            verbose=False,
        )
    except torch.onnx.errors.OnnxExporterError as error:
        raise ValueError(f"Cannot export {model.name}: {cause_of(error.__cause__ or error)}") from error
    program.model.metadata_props.update(_metadata(model, options))
    for node in program.model.graph:
        node.metadata_props.clear()  # They hold the paths of the source files.
    with atomic(path) as partial:
        program.save(partial, external_data=False)


def _metadata(model: Model, options: Options) -> dict[str, str]:
    """Returns the graph's metadata.

    Sizes are in the input's pixels. Each step sees a little further, so their margins add up.
    """
    network, own, multiple = model.network, model.settings, size_multiple(model.network)
    is_local = hasattr(network, "margin_at")
    reach = sum(round_up(network.margin_at(t), multiple) for t in model.timesteps(options)) if is_local else 0
    sees_everything = not is_local or has_tone(network) or model.finds_damage or own.data_range == PER_IMAGE
    sees_everything |= judges_detail(model, options)
    facts = {
        "model": public_name(model.name),
        "version": __version__,
        "scale": own.scale,
        "margin": (reach + (multiple if own.scale > 1 else 0)) // own.scale or own.tile_overlap,
        "multiple": max(multiple // own.scale, 1),
        "exact_tiles": str(not sees_everything).lower(),
        "steps": len(model.timesteps(options)),
        "terms": terms_of(model.name),
    }
    return {key: str(value) for key, value in facts.items()}
