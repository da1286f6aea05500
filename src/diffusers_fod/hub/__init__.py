"""Finding, loading, pushing and converting models; their cards; registration with diffusers."""

from typing import TYPE_CHECKING, Any

from ..utils.lazy import load_name

if TYPE_CHECKING:
    from .finding import resolve_model as resolve_model
    from .mixin import HubMixin as HubMixin
    from .pushing import PushError as PushError
    from .pushing import prepare_repo as prepare_repo
    from .pushing import push_folder as push_folder

_MODULE_OF = {
    "HubMixin": "mixin",
    "PushError": "pushing",
    "prepare_repo": "pushing",
    "push_folder": "pushing",
    "resolve_model": "finding",
}
__all__ = list(_MODULE_OF)


def __getattr__(name: str) -> Any:
    return load_name(__name__, _MODULE_OF, name)
