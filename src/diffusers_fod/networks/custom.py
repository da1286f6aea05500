"""Makes a diffusers model of any `torch.nn.Module`."""

import copy
import json
import math
import warnings
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import torch
from diffusers import ConfigMixin, ModelMixin
from diffusers.loaders import PeftAdapterMixin
from diffusers.models.model_loading_utils import load_state_dict
from diffusers.models.unets.unet_2d import UNet2DOutput

from .imports import arguments_of, definitions_of, imported, module_of_code

CODE_FILE = "network.py"
_USUAL_MULTIPLE = 16


class FoDCustomModel(ModelMixin, ConfigMixin, PeftAdapterMixin):
    """Holds a network of your own, which is called as `network(inputs, timesteps)` and returns the prediction.

    `inputs` are (N, `in_channels`, H, W) and `timesteps` (N,). The network may state two attributes: the
    `size_multiple` that its inputs are padded to (16), and its `margin`, the pixels that it can see on each side.
    With a margin, tiles are exact; without one they are blended.

    Args:
        builder: the import path of what builds the network, as `builder(**options)`.
    """

    ignore_for_config = ["network", "code"]  # noqa: RUF012
    is_custom = True

    def __init__(
        self,
        network: torch.nn.Module | None = None,
        code: str | None = None,
        builder: str = "",
        options: Mapping[str, Any] | None = None,
        in_channels: int = 6,
        out_channels: int = 3,
        sample_size: int | None = None,
        size_multiple: int = _USUAL_MULTIPLE,
    ) -> None:
        super().__init__()
        if not isinstance(network, torch.nn.Module):
            raise ValueError(f"{builder or '`network`'} must be a torch.nn.Module, not {type(network).__name__}.")
        self.network, self._code = network, code
        shape = {"in_channels": in_channels, "out_channels": out_channels, "sample_size": sample_size}
        self.register_to_config(builder=builder, options=options or {}, size_multiple=size_multiple, **shape)

    @classmethod
    def around(cls, network: torch.nn.Module | Callable[..., Any], options: Mapping[str, Any], **shape: int) -> Any:
        """Wraps a module, or what a class or function builds from `options`."""
        builder: Any = type(network) if isinstance(network, torch.nn.Module) else network
        if isinstance(network, torch.nn.Module):
            options = options or arguments_of(network)
        else:
            network = builder(**options)
        code = definitions_of(builder)
        path = f"{CODE_FILE if code else builder.__module__}:{builder.__qualname__}"
        multiple = getattr(network, "size_multiple", _USUAL_MULTIPLE)
        model = cls(network, code, path, json.loads(json.dumps(dict(options))), size_multiple=multiple, **shape)
        if model._why_not_rebuildable(lambda: builder):
            warnings.warn(
                f"{builder.__name__}'s arguments cannot be told, so it will load only with `network=`. "
                "Give them as `network_options`.",
                stacklevel=2,
            )
        elif code and (
            trouble := model._why_not_rebuildable(
                lambda: getattr(module_of_code(code, Path(CODE_FILE)), builder.__name__)
            )
        ):
            raise ValueError(
                f"{builder.__name__} could be saved but not loaded again: {trouble}. Put it in a file of its own that "
                "depends on nothing from the training script."
            )
        return model

    @torch.no_grad()
    def _why_not_rebuildable(self, get_builder: Callable[[], Any]) -> str | None:
        """Returns why a builder does not give this same network from the saved arguments, or None if it does."""
        side = self.config.size_multiple * math.ceil((self.config.sample_size or 1) / self.config.size_multiple)
        with torch.random.fork_rng(devices=[]):
            sample, outputs = torch.rand(1, self.config.in_channels, side, side), []
            try:
                rebuilt = get_builder()(**self.config.options)
                rebuilt.load_state_dict(self.network.state_dict())
                for network in (copy.deepcopy(self.network), rebuilt):
                    torch.default_generator.manual_seed(0)
                    outputs.append(network.float().cpu().eval()(sample, torch.ones(1, dtype=torch.long))[0])
            except (Exception, SystemExit) as error:  # The user's code can fail in any way.
                return f"{type(error).__name__}: {error}"
        return None if outputs[0].allclose(outputs[1], atol=1e-5, equal_nan=True) else "it would compute something else"

    @property
    def margin(self) -> int | None:
        return getattr(self.network, "margin", None)

    def margin_at(self, timestep: float) -> int | None:
        return self.margin

    def forward(self, sample: torch.Tensor, timestep: torch.Tensor | float, return_dict: bool = True) -> Any:
        output = self.network(sample, torch.as_tensor(timestep, device=sample.device).reshape(-1).expand(len(sample)))
        output = output if isinstance(output, torch.Tensor) else output[0]
        if output.shape != (wanted := (len(sample), self.config.out_channels, *sample.shape[2:])):
            raise ValueError(
                f"{self.config.builder} gave {tuple(output.shape)} for {tuple(sample.shape)}, not {wanted}."
            )
        return UNet2DOutput(output) if return_dict else (output,)

    def state_dict(self, *arguments: Any, **options: Any) -> Any:
        """Returns the weights with a copy of each tied one, since safetensors refuses two names for one tensor."""
        state, seen = super().state_dict(*arguments, **options), set()
        for name, value in state.items():
            if (place := value.untyped_storage().data_ptr()) in seen:
                state[name] = value.clone()
            seen.add(place)
        return state

    def save_pretrained(
        self,
        save_directory: Any,
        *,
        safe_serialization: bool = True,  # A pipeline passes on only the arguments that are named here.
        variant: str | None = None,
        max_shard_size: int | str = "10GB",
        **options: Any,
    ) -> None:
        options |= {"safe_serialization": safe_serialization, "variant": variant, "max_shard_size": max_shard_size}
        super().save_pretrained(save_directory, **options)
        if self._code:
            (Path(save_directory) / CODE_FILE).write_text(self._code, "utf-8")

    @classmethod
    def from_pretrained(
        cls,
        folder: Any,
        trust_remote_code: bool | None = None,
        network: torch.nn.Module | None = None,
        variant: str | None = None,
        **_: Any,
    ) -> Any:
        """Loads the weights into `network`. Without one it runs the builder, which takes `trust_remote_code`."""
        folder, code = Path(folder), None
        config = {name: value for name, value in cls.load_config(folder).items() if not name.startswith("_")}
        if (folder / CODE_FILE).is_file():
            code = (folder / CODE_FILE).read_text("utf-8")
        if network is None:
            if not trust_remote_code:
                raise ValueError(
                    f"{folder} is built by code that came with it, {config['builder']}. Read that, and then pass "
                    "trust_remote_code=True (--trust-remote-code) to a FoD pipeline, or pass your own `network=`."
                )
            network = imported(str(folder / config["builder"]) if code else config["builder"])(**config["options"])
        model = cls(network, code, **config)
        weights = [load_state_dict(str(path)) for path in _weight_files(folder, variant)]
        model.load_state_dict({name: value for shard in weights for name, value in shard.items()})
        return model.eval()


def _weight_files(folder: Path, variant: str | None) -> list[Path]:
    """Returns the file of weights, or its shards."""
    stem = f"diffusion_pytorch_model.{variant}" if variant else "diffusion_pytorch_model"
    for ending in ("safetensors", "bin"):
        if files := [*folder.glob(f"{stem}.{ending}"), *folder.glob(f"{stem}-?????-of-?????.{ending}")]:
            return files
    raise OSError(f"{folder} has no {stem}.safetensors.")
