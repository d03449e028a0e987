"""Risk ratios and attributable risks for trials with a binary outcome."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from trialrisk.errors import InputError

if TYPE_CHECKING:  # for editors and type checkers; at run time, __getattr__ imports them
    from trialrisk.results.api import Result, attributable_risk, fit

__version__ = "0.3.0"
__all__ = ["InputError", "Result", "attributable_risk", "fit"]


def __getattr__(name: str) -> Any:
    # Late, so that a workflow step imports only what it uses.
    if name not in __all__:
        raise AttributeError(f"module 'trialrisk' has no attribute {name!r}")
    globals()[name] = getattr(import_module("trialrisk.results.api"), name)
    return globals()[name]


def __dir__() -> list[str]:
    return __all__
