"""Publishes pipeline folders."""

import inspect
import json
import os
import shlex
from pathlib import Path
from typing import Any

from huggingface_hub import CommitOperationAdd, HfApi, get_session, get_token
from huggingface_hub.utils import build_hf_headers, hf_raise_for_status

from ..utils.files import read_text
from ..utils.paths import PathLike
from .cards import renamed_card
from .locations import resolve_model

_ADVICE = {
    401: "\nLog in with `hf auth login`, or set HF_TOKEN.",
    403: "\nUse a token that may write there, or open a pull request with `create_pr=True` (--create-pr).",
    429: "\nThe Hub is limiting the rate of requests. Wait a few minutes and try again.",
}


class PushError(OSError):
    """The Hub did not take a model. The local copy is untouched."""


def prepare_repo(repo_id: str, token: str | None = None, private: bool | None = None, create_pr: bool = False) -> str:
    """Creates the repository if need be and proves that the push can succeed. Returns its full id.

    A pull request needs no write access. `private` refuses a repository that exists and is public.
    """
    api = HfApi(token=token)
    try:
        if not (token or get_token()):
            raise PermissionError("no token was given, and none is saved")
        # It also succeeds on a repository that the token may only read.
        full_id = api.create_repo(repo_id, private=private, exist_ok=True).repo_id
        if not create_pr:
            _check_write_access(api, full_id)
        is_exposed = private and not api.repo_info(full_id).private
    except Exception as error:  # The client's HTTP library, and so its errors, differ between its releases.
        status = (
            401 if isinstance(error, PermissionError) else getattr(getattr(error, "response", None), "status_code", 0)
        )
        raise PushError(f"Cannot write to {repo_id} on the Hub: {error}{_ADVICE.get(status, '')}") from error
    if is_exposed:
        raise PushError(
            f"{full_id} exists and is public, so nothing was uploaded. Make it private in its settings, choose another "
            "name, or leave out `private`."
        )
    return full_id


def _check_write_access(api: HfApi, repo_id: str) -> None:
    if "write" in inspect.signature(api.auth_check).parameters:
        api.auth_check(repo_id, write=True)
    else:  # The same request, which older clients have no argument for.
        address = f"{api.endpoint}/api/models/{repo_id}/auth-check/write"
        hf_raise_for_status(get_session().get(address, headers=build_hf_headers(token=api.token)))


def push_folder(
    folder: PathLike, repo_id: str, token: str | None = None, private: bool | None = None, **commit: Any
) -> Any:
    """Uploads a saved pipeline and its card, and nothing else in the folder. `commit` goes to `create_commit`."""
    root, create_pr = Path(resolve_model(folder)), bool(commit.get("create_pr"))
    try:
        return upload_pipeline(root, prepare_repo(repo_id, token, private, create_pr), token, **commit)
    except Exception as error:
        flags = (flag for flag, is_set in (("--private", private), ("--create-pr", create_pr)) if is_set)
        retry = shlex.join(["fod", "push", os.fspath(folder), repo_id, *flags])
        raise PushError(f"The push failed: {error}\nThe model is whole in {folder}. To retry: {retry}") from error


def upload_pipeline(root: Path, repo_id: str, token: str | None, subfolder: str | None = None, **commit: Any) -> Any:
    index = json.loads((root / "model_index.json").read_text(encoding="utf-8"))
    components = [root / name for name, value in index.items() if isinstance(value, list)]
    paths = [
        root / "model_index.json",
        *(path for folder in components for path in folder.rglob("*") if path.is_file()),
    ]
    paths += root.glob("pytorch_lora_weights.safetensors")
    contents: dict[str, Path | bytes] = {path.relative_to(root).as_posix(): path for path in paths}
    if (root / "README.md").is_file():
        contents["README.md"] = renamed_card(read_text(root / "README.md"), repo_id, subfolder).encode()
    prefix = f"{subfolder.strip('/')}/" if subfolder else ""
    operations = [CommitOperationAdd(prefix + name, content) for name, content in contents.items()]
    commit["commit_message"] = commit.get("commit_message") or "Upload FoD pipeline"
    return HfApi(token=token).create_commit(repo_id, operations, **commit)
