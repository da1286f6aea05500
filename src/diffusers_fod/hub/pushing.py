"""Publishes pipeline folders."""

import json
import os
import shlex
from pathlib import Path
from typing import Any

from huggingface_hub import CommitOperationAdd, HfApi

from ..utils.files import PathLike
from .cards import renamed_card
from .finding import resolve_model


class PushError(OSError):
    """The Hub did not take a model. The local copy is untouched."""


def prepare_repo(repo_id: str, token: str | None = None, private: bool | None = None) -> str:
    """Creates the repository if need be and proves that it can be written to. Returns its full id."""
    api = HfApi(token=token)
    try:
        api.whoami()
        full_id = api.create_repo(repo_id, private=private, exist_ok=True).repo_id
        # `create_repo` also succeeds on a repository that the token may only read.
        api.auth_check(full_id, write=True)
    except Exception as error:  # The client's HTTP library, and so its errors, differ between its releases.
        raise PushError(
            f"Cannot write to {repo_id} on the Hub: {error}\nLog in with `hf auth login`, or set HF_TOKEN."
        ) from error
    return full_id


def push_folder(
    folder: PathLike, repo_id: str, token: str | None = None, private: bool | None = None, **commit: Any
) -> Any:
    """Uploads a saved pipeline and its card, and nothing else in the folder. `commit` goes to `create_commit`."""
    root = Path(resolve_model(folder))
    try:
        return upload_pipeline(root, prepare_repo(repo_id, token, private), token, **commit)
    except Exception as error:
        retry = shlex.join(["fod", "push", os.fspath(folder), repo_id, *(["--private"] if private else [])])
        raise PushError(f"The push failed: {error}\nThe model is whole in {folder}. To retry: {retry}") from error


def upload_pipeline(root: Path, repo_id: str, token: str | None, subfolder: str | None = None, **commit: Any) -> Any:
    index = json.loads((root / "model_index.json").read_text(encoding="utf-8"))
    components = [root / name for name, value in index.items() if isinstance(value, list)]
    paths = [
        root / "model_index.json",
        *(path for folder in components for path in folder.rglob("*") if path.is_file()),
    ]
    contents: dict[str, Path | bytes] = {path.relative_to(root).as_posix(): path for path in paths}
    if (root / "README.md").is_file():
        contents["README.md"] = renamed_card((root / "README.md").read_text(encoding="utf-8"), repo_id).encode()
    prefix = f"{subfolder}/" if subfolder else ""
    operations = [CommitOperationAdd(prefix + name, content) for name, content in contents.items()]
    commit["commit_message"] = commit.get("commit_message") or "Upload FoD pipeline"
    return HfApi(token=token).create_commit(repo_id, operations, **commit)
