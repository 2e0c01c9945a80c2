"""CertPri: rank a model's test inputs so that its mistakes come first, and collect labels."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from certpri_core._moved import keep_old_imports

if TYPE_CHECKING:
    from certpri_core.errors import InputError
    from certpri_core.metrics.rauc import rauc
    from certpri_core.ranking import Ranking, prioritize
    from certpri_core.workspace import Workspace

__all__ = ["InputError", "Ranking", "Workspace", "prioritize", "rauc"]

# Imported on first use, so that `certpri --help` and the web server never wait for torch.
_MODULES = {
    "InputError": "errors",
    "Ranking": "ranking",
    "Workspace": "workspace",
    "prioritize": "ranking",
    "rauc": "metrics.rauc",
}


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_MODULES[name]}"), name)


keep_old_imports()
