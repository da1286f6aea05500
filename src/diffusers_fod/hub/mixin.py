"""A pipeline's loading, saving and pushing."""

import copy
import json
import math
import posixpath
import re
import tempfile
from contextlib import suppress
from pathlib import Path
from typing import Any

from huggingface_hub import HfApi

from ..networks.calling import takes_source
from ..networks.custom import FoDCustomModel
from ..utils.paths import PathLike, public_name
from .cards import model_card
from .locations import download, resolve_model, resolve_subfolder
from .lora import LoraMixin, has_adapters, merged
from .pushing import PushError, prepare_repo, push_folder, upload_pipeline
from .records import RECORD_FILE

_HUB_OPTIONS = ("repo_id", "token", "private", "commit_message", "create_pr")


class HubMixin(LoraMixin):
    """Loading by name, and saving and pushing with a model card, for a `DiffusionPipeline`."""

    unet: Any
    scheduler: Any
    _loaded_with: tuple[dict[str, bytes], float] | None = None  # The card and the record, and the weights' checksum.

    @classmethod
    def from_pretrained(cls, pretrained_model_name_or_path: PathLike, **kwargs: Any) -> Any:
        """Loads a local folder, else a bundled model, else a Hub id. It takes diffusers' options and `subfolder`.

        A network of somebody's own needs `trust_remote_code=True`, or a `network` to load the weights into.
        """
        if subfolder := kwargs.pop("subfolder", None):
            source = resolve_subfolder(pretrained_model_name_or_path, subfolder, kwargs)
        else:
            source = resolve_model(pretrained_model_name_or_path)
        own_code = {name: kwargs.pop(name, None) for name in ("trust_remote_code", "network")}
        unet = (
            {}
            if "unet" in kwargs or not any(value is not None and value is not False for value in own_code.values())
            else _own_network(source, own_code, kwargs)
        )
        trust = {"trust_remote_code": True} if own_code["trust_remote_code"] and not unet else {}
        pipeline = super().from_pretrained(source, **kwargs, **unet, **trust)
        documents = {}
        for name in ("README.md", RECORD_FILE) if Path(source).is_dir() else (RECORD_FILE,):
            with suppress(OSError):  # Not every model has them, and offline the record may not be in the cache.
                documents[name] = (download(source, [name], kwargs) / name).read_bytes()
        if documents and "unet" not in kwargs:
            pipeline._loaded_with = documents, pipeline._weights_checksum()
        return pipeline

    def save_pretrained(self, save_directory: PathLike, *args: Any, push_to_hub: bool = False, **kwargs: Any) -> None:
        """Saves as diffusers does, with the training record, and a model card unless the folder has one.

        Active adapters are merged into the saved weights.
        """
        hub_options = {name: kwargs.pop(name) for name in _HUB_OPTIONS if name in kwargs}
        repo_id = hub_options.pop("repo_id", Path(save_directory).resolve().name)
        saved = copy.copy(self)
        if has_adapters(self.unet):
            object.__setattr__(saved, "unet", merged(self.unet))  # Past the pipeline's own, which rewrites the config.
        super(HubMixin, saved).save_pretrained(save_directory, *args, **kwargs)
        folder, documents = Path(save_directory), self._valid_documents()
        for path in (folder / "model_index.json", folder / "unet" / "config.json"):
            if (config := json.loads(path.read_bytes())).get("_name_or_path"):  # It would describe this machine.
                config["_name_or_path"] = public_name(re.sub(r"[/\\]unet$", "", str(config["_name_or_path"])))
                path.write_text(json.dumps(config, indent=2, sort_keys=True) + "\n", "utf-8")
        if RECORD_FILE in documents:
            (folder / RECORD_FILE).write_bytes(documents[RECORD_FILE])
        if not (folder / "README.md").exists():
            (folder / "README.md").write_bytes(documents.get("README.md") or self._plain_card(folder.name).encode())
        if push_to_hub:
            push_folder(save_directory, repo_id, **hub_options)

    def push_to_hub(
        self,
        repo_id: str,
        commit_message: str | None = None,
        private: bool | None = None,
        token: str | None = None,
        create_pr: bool = False,
        safe_serialization: bool = True,
        variant: str | None = None,
        subfolder: str | None = None,
    ) -> Any:
        """Uploads the pipeline with the card that it was loaded with. Lacking one, the repository keeps its own."""
        repo_id = prepare_repo(repo_id, token, private, create_pr)
        with tempfile.TemporaryDirectory() as folder:
            self.save_pretrained(folder, safe_serialization=safe_serialization, variant=variant)
            try:
                card = posixpath.join(subfolder or "", "README.md")
                if "README.md" not in self._valid_documents() and HfApi(token=token).file_exists(repo_id, card):
                    (Path(folder) / "README.md").unlink()
                options = {"commit_message": commit_message, "create_pr": create_pr}
                return upload_pipeline(Path(folder), repo_id, token, subfolder, **options)
            except Exception as error:
                raise PushError(
                    f"The push failed: {error}\nThe pipeline is unchanged. To retry, call `push_to_hub` again; "
                    "`save_pretrained` keeps it on disk until then."
                ) from error

    def _weights_checksum(self) -> float:
        return float(
            sum(
                weight.detach().half().float().abs().sum().cpu()
                for weight in self.unet.parameters()
                if not weight.is_meta
            )
        )

    def _valid_documents(self) -> dict[str, bytes]:
        """Returns the card and the record that came with the weights, unless those have changed since."""
        if self._loaded_with and math.isclose(self._loaded_with[1], self._weights_checksum(), rel_tol=1e-6):
            return self._loaded_with[0]
        return {}

    def _plain_card(self, name: str) -> str:
        network = {"network": type(self.unet).__name__, "parameters": f"{self.unet.num_parameters():,}"}
        process = {key: value for key, value in self.scheduler.config.items() if not key.startswith(("_", "host"))}
        is_unconditional = not takes_source(self.unet, self.scheduler.settings.learns_variance)
        return model_card(name, network | process, None, "", is_unconditional, isinstance(self.unet, FoDCustomModel))


def _own_network(source: str, own_code: dict[str, Any], options: dict[str, Any]) -> dict[str, Any]:
    """Loads the `unet` if it is a `FoDCustomModel`, since diffusers would not pass `trust_remote_code` on to it."""
    folder = download(source, ["model_index.json"], options)
    if json.loads((folder / "model_index.json").read_text("utf-8"))["unet"][1] != FoDCustomModel.__name__:
        return {}
    unet = FoDCustomModel.from_pretrained(
        download(source, ["unet/*"], options) / "unet", variant=options.get("variant"), **own_code
    )
    dtype = options.get("dtype") or options.get("torch_dtype")
    return {"unet": unet.to(dtype) if dtype else unet}
