"""The names of regions."""

import csv
import re
import warnings
from pathlib import Path

from ..text import read_text

_INDEX = re.compile(r"[+-]?\d+([.,]0*)?")
# A row of ITK-SNAP: the index, a colour, its opacity, two switches and a quoted name.
_SNAP = re.compile(r'\s*(\d+)(?:\s+[\d.,]+){6}\s+"(.*)"\s*')
# The titles of the two columns, without case, spaces or signs. The likeliest is first.
_INDEX_TITLES = (
    *("index", "id", "idx", "labelid", "labelindex", "roiid", "regionid", "value"),
    *("labelvalue", "number", "no", "label", "roi"),
)
_NAME_TITLES = (
    *("name", "labelname", "regionname", "roiname", "structurename", "structname"),
    *("fullname", "region", "structure", "label", "roi", "description", "abbreviation"),
)


def _cells(line: str) -> list[str]:
    """Split a line at the separator that follows its first cell."""
    if snap := _SNAP.fullmatch(line):
        return list(snap.groups())
    after = re.match(r'[ \t]*(?:"[^"]*"|[^\t,;]*)([\t,;])', line)
    if after is None or re.match(r"\s*\d+ +[^\s,;]", line):
        # In a FreeSurfer table, four colour values follow the name.
        return re.sub(r"(\s+\d+){4}\s*$", "", line).strip().split(maxsplit=1)
    reader = csv.reader([line], delimiter=after[1], skipinitialspace=True)
    return [cell.strip() for cell in next(reader)]


def _titled_columns(cells: list[str]) -> tuple[int, int] | None:
    """Return the columns of the index and the name, if this row has their titles."""
    titles = [re.sub(r"[\W_]", "", cell.lower()) for cell in cells]
    indices = [titles.index(title) for title in _INDEX_TITLES if title in titles]
    index = indices[0] if indices else 0
    names = [titles.index(title) for title in _NAME_TITLES if title in titles]
    name = next((column for column in names if column != index), None)
    return None if name is None else (index, name)


def _spaced_cells(line: str, count: int) -> list[str]:
    """Split a row of a table whose columns are parted by spaces alone."""
    cells = next(csv.reader([" ".join(line.split())], delimiter=" "), [])
    return [*cells[: count - 1], " ".join(cells[count - 1 :])]


def read_label_names(path: Path) -> dict[int, str]:
    """Read a table of an index and a name in each row, such as a BIDS dseg.tsv."""
    names: dict[int, str] = {}
    columns, spaced, titled, unknown_titles = (0, 1), 0, False, False
    for number, line in enumerate(read_text(path, has_names=True).splitlines(), 1):
        cells = _spaced_cells(line, spaced) if spaced else _cells(line)
        index, name = (cells[i] if i < len(cells) else "" for i in columns)
        valid = _INDEX.fullmatch(index)
        # A colour such as #fff may stand before the index.
        if not any(cells) or (line.lstrip().startswith("#") and not valid):
            continue
        if not (names or titled or any(map(_INDEX.fullmatch, cells))):
            by_spaces = not re.search(r"[\t,;]", line)
            titles = line.split() if by_spaces else cells
            found = _titled_columns(titles)
            if found and (not by_spaces or titles[found[0]].lower() in _INDEX_TITLES):
                columns, titled = found, not by_spaces
                spaced = len(titles) if by_spaces and found != (0, 1) else 0
            unknown_titles = not (found or by_spaces) and all(cells)
            continue
        if not (valid or names or (titled and name)):
            continue  # a title above the table, or a row of units
        if not valid or names.setdefault(int(re.split("[.,]", index)[0]), name) != name:
            raise ValueError(
                f"Line {number} of {path} is {line!r:.60}. Each row needs a whole "
                "number of its own, and then a name."
            )
    if not any(names.values()):
        raise ValueError(f"{path} names no label. Give columns 'index' and 'name'.")
    if unknown_titles:
        warnings.warn(
            f"{path} has no column titled 'name', so its second column was taken.",
            stacklevel=2,
        )
    return names
