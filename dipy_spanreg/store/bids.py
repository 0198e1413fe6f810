"""The files that make our results a BIDS derivative."""

import contextlib
import os
from collections.abc import Iterable
from pathlib import Path
from typing import Any
from urllib.parse import quote, unquote, urlsplit
from urllib.request import url2pathname

from .._files import replace_file
from .._version import __version__
from ..io.catalogue import MAPS, map_kind, stored_unit
from ..io.entities import Entities
from ..io.text import json_bytes, read_json, read_text
from .layout import OTHER_FILES

_DESCRIPTION = "dataset_description.json"
# The suffixes of our maps that BIDS defines.
_SUFFIXES = ("MWFmap", "T2map", "S0map", "mask", "dseg", "probseg")


def check_derivative(root: Path, out_dir: Path) -> None:
    """Refuse to write into a dataset that is not ours."""
    path = out_dir / _DESCRIPTION
    ours = not path.exists() or "dipy_spanreg" in str(
        read_json(path).get("GeneratedBy")
    )
    if not ours or out_dir.resolve() == root.resolve():
        raise ValueError(
            f"{out_dir} is another dataset. Choose an out_dir of its own, such as "
            f"{root / 'derivatives' / 'spanreg'}."
        )


def _ignored_patterns() -> list[str]:
    """Return the lines of .bidsignore: the files that BIDS does not define."""
    maps = [kind.bids for kind in MAPS.values() if not kind.bids.endswith(_SUFFIXES)]
    ends = [f"{name}.*" for name in maps] + list(OTHER_FILES.values())
    return [f"*_{end}" for end in ends] + [
        "index.html",
        "cohort_*",
        "acquisitions.json",
        "roster.json",
        "excluded.tsv",
        "visit_registrations.json",
        "*.kept*",
        "*_spanreg_stopped.*",
        "*_probseg.tsv",
    ]


def _link(root: Path, out_dir: Path) -> str:
    try:
        return quote(
            Path(os.path.relpath(root.resolve(), out_dir.resolve())).as_posix()
        )
    except ValueError:  # They are on different Windows drives.
        return root.resolve().as_uri()


def linked_dataset(out_dir: Path, people: Iterable[Entities]) -> Path | None:
    """Return the raw dataset of a derivative, if it has any of these people."""
    with contextlib.suppress(ValueError, OSError, KeyError, TypeError):
        link = read_json(out_dir / _DESCRIPTION)["DatasetLinks"]["raw"]
        is_uri = link.startswith("file:")
        path = url2pathname(urlsplit(link).path) if is_uri else unquote(link)
        root = out_dir.resolve() / path
        if any((root / str(person)).is_dir() for person, _ in people):
            return root
    return None


def describe_derivative(root: Path, out_dir: Path) -> None:
    """Write the dataset's own files. What a user added to them is kept."""
    path, ignore = out_dir / _DESCRIPTION, out_dir / ".bidsignore"
    before = read_json(path) if path.exists() else {}
    description = before or {
        "Name": "Myelin water maps",
        "BIDSVersion": "1.10.0",
        "DatasetType": "derivative",
        "GeneratedBy": [{"Name": "dipy_spanreg", "Version": __version__}],
    }
    links = description.get("DatasetLinks", {})
    # A dataset may have moved. A link that is not a file's is the user's, and stays.
    is_ours = ":" not in links.get("raw", "") or links["raw"].startswith("file:")
    if is_ours and links.get("raw") != _link(root, out_dir):
        links = links | {"raw": _link(root, out_dir)}
        replace_file(path, json_bytes(description | {"DatasetLinks": links}))
    lines = read_text(ignore).splitlines() if ignore.exists() else []
    if missing := [pattern for pattern in _ignored_patterns() if pattern not in lines]:
        replace_file(ignore, "\n".join([*lines, *missing, ""]).encode())


def map_sidecar(
    key: str, sources: Iterable[Path], root: Path, common: dict[str, Any]
) -> bytes:
    """Return the sidecar of one map."""
    fields = {
        "Description": map_kind(key).title,
        "Units": stored_unit(key, True)[1] or "n/a",
        "Sources": [f"bids:raw:{p.relative_to(root).as_posix()}" for p in sources],
    }
    return json_bytes(fields | common)
