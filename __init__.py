"""Fused measurements from a flow rig, each with its uncertainty. See docs/how-to/python.md."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

__version__ = "0.2.0"
__all__ = ["InputError", "OfflineRig", "Values", "load", "parse"]

if TYPE_CHECKING:
    from .api import InputError, OfflineRig, Values, load, parse


def __getattr__(name: str) -> Any:
    # On first use, so that `rigfuse --help` imports no numerical library.
    if name in __all__:
        return getattr(import_module(".api", __name__), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
