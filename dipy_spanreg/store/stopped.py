"""The files that a stopped scan leaves instead of results: the reason and a picture."""

from pathlib import Path

from .._files import replace_file
from .layout import Layout

STOPPED = "spanreg_stopped.txt"


def _paths(layout: Layout) -> tuple[Path, Path]:
    note = layout.folder / "_".join(filter(None, [layout.entities, STOPPED]))
    return note, note.with_suffix(".png")


def note_stop(layout: Layout, reason: str, picture: bytes | None) -> Path | None:
    """Write the note. Return the path of its picture, if it has one."""
    forget_stop(layout)
    note, path = _paths(layout)
    replace_file(note, f"{reason}\n".encode(errors="replace"))
    if picture is None:
        return None
    replace_file(path, picture)
    return path


def forget_stop(layout: Layout) -> None:
    """Remove any note."""
    for path in _paths(layout):
        path.unlink(missing_ok=True)
