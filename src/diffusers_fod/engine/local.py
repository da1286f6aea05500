"""Opens a saved pipeline around our own network without importing diffusers, which takes seconds."""

import json
from functools import partial
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import torch
from safetensors.torch import load_file
from tqdm import tqdm

from ..diffusion.steps import FoDSteps
from ..images.inputs import ImageInput, to_output
from ..networks.network import FoDNetwork
from ..utils.options import MAX_PIXELS
from .requests import Sizing, read_requests
from .restorer import Restorer
from .tiles import check_tiling

_CLASSES = {
    "_class_name": "FoDRestorationPipeline",
    "unet": ["diffusers_fod", "FoDUNet2DModel"],
    "scheduler": ["diffusers_fod", "FoDScheduler"],
}
_SINCE_ADDED = {"scale": None, "keep_grey": False, "data_range": None}  # What a pipeline of an earlier release lacks.


class _Config(dict[str, Any]):
    def __getattr__(self, name: str) -> Any:
        if name not in self:
            raise AttributeError(name)
        return self[name]


def _read(path: Path) -> _Config:
    return _Config(json.loads(path.read_text("utf-8")))


class _Steps(FoDSteps):
    def __init__(self, config: _Config, **changes: Any) -> None:
        self.config = _Config(config | changes)
        self._build_process()

    @classmethod
    def from_config(cls, config: _Config, **changes: Any) -> "_Steps":
        return cls(config, **changes)


class LocalModel(Restorer):
    """Stands in for a `FoDRestorationPipeline` in `restore_in_order` and `restore_video`, with the same pixels."""

    def __init__(self, folder: Path) -> None:
        self.config = _Config(_SINCE_ADDED | _read(folder / "model_index.json"), _name_or_path=str(folder))
        self.scheduler = _Steps(_read(folder / "scheduler" / "scheduler_config.json"))
        shape = _read(folder / "unet" / "config.json")
        self.unet = FoDNetwork(**{name: value for name, value in shape.items() if not name.startswith("_")})
        self.unet.config = shape
        self.unet.eval().load_state_dict(load_file(folder / "unet" / "diffusion_pytorch_model.safetensors"))
        self.config["scale"] = self.config.scale or shape.get("scale", 1)
        check_tiling(self.config.tile_size, self.config.tile_overlap)
        self.progress_bar = tqdm

    @classmethod
    def open(cls, folder: Path) -> "LocalModel | None":
        """None for anything else or anything unusual. diffusers then loads it, or says what is wrong with it."""
        try:
            index = _read(folder / "model_index.json")
            if any(index[name] != value for name, value in _CLASSES.items()):
                return None
            model = cls(folder)
            is_complete = {"default_num_inference_steps", "mask_fill", "pad_multiple", "independent_tiles"} <= set(
                index
            )
            is_usual = (
                model.unet.config.in_channels == 2 * model.unet.config.out_channels
                and not model.scheduler.config.host_process
            )
            return model if is_complete and is_usual and "clip_sample" in model.scheduler.config else None
        except Exception:
            return None

    @property
    def device(self) -> torch.device:
        return self.unet.device

    _execution_device = device

    def to(self, device: torch.device | str) -> "LocalModel":
        self.unet.to(device)
        return self

    def register_to_config(self, **settings: Any) -> None:
        self.config.update(settings)

    def set_progress_bar_config(self, **settings: Any) -> None:
        self.progress_bar = partial(tqdm, **settings)

    def __call__(
        self,
        image: ImageInput,
        mask_image: ImageInput | None = None,
        *,
        output_type: str = "pil",
        mask_from: str = "auto",
        width: int | None = None,
        height: int | None = None,
        max_pixels: int = MAX_PIXELS,
        **options: Any,
    ) -> Any:
        sizing = Sizing(self.config.scale, None, width, height, max_pixels)
        requests = read_requests(image, mask_image, sizing, mask_from, measuring=self.measuring)
        photos = self.restore(requests, as_float=output_type in ("np", "pt"), **options)
        return SimpleNamespace(images=to_output(photos, output_type, self.device))
