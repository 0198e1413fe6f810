"""The finished results of one scan, in their folder."""

from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from .._types import Array
from ..io.identity import checksum
from ..io.write.tables import read_table
from .older import stored_key
from .record import Record
from .reopen import read_stored_map

if TYPE_CHECKING:
    import pandas as pd


class SavedScan(NamedTuple):
    """One finished scan."""

    name: str
    path: Path  # of its record
    record: Record

    def has(self, key: str) -> bool:
        """Say whether the results have a file of this key."""
        return stored_key(self.record, key) in self.record.files

    def file(self, key: str) -> Path:
        """Return the path of a file. It is an error if the file was edited."""
        stored = self.record.files[stored_key(self.record, key)]
        path = self.path.with_name(stored.name)
        if checksum(path) != stored.sha256:
            raise ValueError(f"{path} was edited. Fit the scan again with --force.")
        return path

    def read_map(self, key: str) -> tuple[Array, Any]:
        """Return a map in a fit's units, and its header."""
        self.file(key)
        return read_stored_map(self.path, self.record, stored_key(self.record, key))

    def read_table(self, key: str) -> "pd.DataFrame":
        """Return a table, with its cells as text."""
        return read_table(self.file(key))
