"""The DIPY workflow behind ``dipy_fit_spanreg``."""

from typing import TYPE_CHECKING, Any

from .errors import CohortError

if TYPE_CHECKING:
    from .flow import SpanRegFlow

__all__ = ["CohortError", "SpanRegFlow"]


def __getattr__(name: str) -> Any:
    """Import the workflow on first use, so that the command starts before it."""
    if name != "SpanRegFlow":
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    from .flow import SpanRegFlow

    return SpanRegFlow
