"""The DIPY workflow behind ``dipy_fit_spanreg``."""

from typing import TYPE_CHECKING

from .._lazy import lazy_names
from ..study.errors import CohortError

if TYPE_CHECKING:
    from .flow import SpanRegFlow
else:
    # The command starts, and can catch Ctrl-C, before the workflow is imported.
    __getattr__ = lazy_names(__name__, {"SpanRegFlow": "flow"})

__all__ = ["CohortError", "SpanRegFlow"]
