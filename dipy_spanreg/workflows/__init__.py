"""The DIPY workflow behind ``dipy_fit_spanreg``."""

from typing import TYPE_CHECKING

from .._errors import CohortError
from .._lazy import lazy_names

if TYPE_CHECKING:
    from .flow import SpanRegFlow
else:
    # The command starts, and can catch Ctrl-C, before the workflow is imported.
    __getattr__ = lazy_names(__name__, {"SpanRegFlow": "flow"})

__all__ = ["CohortError", "SpanRegFlow"]
