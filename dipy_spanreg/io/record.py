"""spanreg.json: how a set of maps was made. It is written last, as their seal."""

import importlib.metadata
import platform
from pathlib import Path
from typing import Any

from .._version import __version__
from ..reconst.forward import ForwardModel

RECORD = "spanreg.json"
FORMAT_VERSION = 3
Record = dict[str, Any]


def is_file_name(name: object) -> bool:
    """Say whether this names a visible file, with no folder before it."""
    return isinstance(name, str) and Path(name).name == name and name[:1] not in "."


def new_record(model: ForwardModel) -> Record:
    """Return the part of a record that describes the model and the software."""
    libraries = ("dipy", "numpy", "scipy", "numba", "nibabel")
    return {
        "format_version": FORMAT_VERSION,
        "versions": {
            "dipy_spanreg": __version__,
            "python": platform.python_version(),
            **{name: importlib.metadata.version(name) for name in libraries},
        },
        "settings": model.settings.keywords(),
        "kernel_used": model.kernel,
        "echo_times": model.echo_times.tolist(),
        "t2_grid": model.t2_grid.tolist(),
    }


def estimated_settings(record: Record) -> list[str]:
    """Return the settings that were found from the scan, and not given."""
    return record.get("acquisition", {}).get("estimated", [])


def release_of(record: Record) -> str:
    """Return the version of this package that fitted the maps."""
    return str(record.get("versions", {}).get("dipy_spanreg", "unknown"))
