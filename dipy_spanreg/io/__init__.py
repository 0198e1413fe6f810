"""Users' files: find, read, inspect and write."""

from typing import TYPE_CHECKING

from .._lazy import lazy_names
from .load import load_map, load_scan
from .scan import Scan

if TYPE_CHECKING:
    from ..store.maps import save_fit
    from ..store.reopen import load_fit
    from .catalogue import to_nifti
else:
    # These import the model, which is slow, and which reading a scan does not need.
    __getattr__ = lazy_names(
        __name__,
        {
            "to_nifti": "catalogue",
            "save_fit": ".store.maps",
            "load_fit": ".store.reopen",
        },
    )

__all__ = ["Scan", "load_fit", "load_map", "load_scan", "save_fit", "to_nifti"]


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
