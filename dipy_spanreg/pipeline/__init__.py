"""One scan: a recipe, the steps in order, a `Result`."""

from .api import process
from .result import Result

__all__ = ["Result", "process"]
