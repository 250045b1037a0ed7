"""Solve PDEs with adaptive physics-informed randomized neural networks.

The names in `__all__` are the whole public interface; every submodule is internal.
"""

from typing import TYPE_CHECKING, Any

from piranns_cli.errors import InputError

if TYPE_CHECKING:
    from piranns_cli.api import solve
    from piranns_cli.output.result import Result, load

__version__ = "0.1.0"
__all__ = ["InputError", "Result", "load", "solve"]


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})


def __getattr__(name: str) -> Any:
    # Imported on first use, so that `piranns --help` does not wait for NumPy and SymPy.
    if name in __all__:
        from piranns_cli import api

        return getattr(api, name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
