"""The rApp: control loop, adapters, service and command line. From Python, it offers `simulate`."""

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from ddrf_rapp.simulation.library import Run, simulate

__all__ = ["Run", "simulate"]


def __getattr__(name: str) -> Any:
    """Import an export when it is first asked for, since every command would otherwise start slowly."""
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    from ddrf_rapp.simulation import library

    return getattr(library, name)
