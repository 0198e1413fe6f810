"""The names of regions."""

import re
import warnings
from collections.abc import Collection
from pathlib import Path
from xml.etree import ElementTree

from ..delimited import find_separator, split_line
from ..text import read_text

_MAX_LINE = 2000  # characters
_INDEX = re.compile(r"[+-]?\d+([.,]0*)?")
# A row of ITK-SNAP: the index, a colour, its opacity, two switches and a quoted name.
_SNAP = re.compile(r'\s*(\d+)(?:\s+[\d.,]+){6}\s+"(.*)"\s*')
# The headers of the two columns, in lower case and letters only, the likeliest first.
_INDEX_HEADERS = (
    *("index", "id", "idx", "labelid", "labelindex", "roiid", "regionid", "value"),
    *("labelvalue", "number", "no", "label", "roi"),
)
_NAME_HEADERS = (
    *("name", "labelname", "regionname", "roiname", "structurename", "structname"),
    *("fullname", "region", "structure", "label", "roi", "description", "abbreviation"),
)


def _cells(line: str) -> list[str]:
    """Split a line at the separator that follows its first cell."""
    if snap := _SNAP.fullmatch(line):
        return list(snap.groups())
    found = find_separator(
        [re.sub(r'"[^"]*"', "text", line)],
        lambda cells: len(cells) > 1 and not re.search(r"[\t,;]", cells[0]),
    )
    if found is None or re.match(r"\s*\d+ +[^\s,;]", line):
        # In a FreeSurfer table, four colour values follow the name.
        return re.sub(r"(\s+\d+){4}\s*$", "", line).strip().split(maxsplit=1)
    return split_line(line, found[0])


def index_and_name_columns(cells: list[str]) -> tuple[int, int] | None:
    """Return the columns of the index and the name, if this is a header."""
    headers = [re.sub(r"[\W_]", "", cell.lower()) for cell in cells]
    indices = [headers.index(header) for header in _INDEX_HEADERS if header in headers]
    index = indices[0] if indices else 0
    names = [headers.index(header) for header in _NAME_HEADERS if header in headers]
    name = next((column for column in names if column != index), None)
    return None if name is None else (index, name)


def _spaced_cells(line: str, count: int) -> list[str]:
    """Split a row of a table whose columns are separated by spaces alone."""
    cells = split_line(" ".join(line.split()), " ")
    return [*cells[: count - 1], " ".join(cells[count - 1 :])]


def _xml_names(text: str, path: Path) -> dict[int, str]:
    """Read FSL's or AAL's XML. FSL counts a probabilistic atlas's volumes from 0."""
    try:
        root = ElementTree.fromstring(re.sub(r"^\s*<\?xml.*?\?>", "", text))
        kind = root.findtext("header/type", "").strip().lower()
        first = 1 if kind.startswith(("prob", "stat")) else 0
        names: dict[int, str] = {}
        for label in root.iter("label"):
            index = label.get("index") or label.findtext("index", "")
            name = label.findtext("name") or label.text or ""
            if names.setdefault(int(index) + first, name.strip()) != name.strip():
                raise ValueError(f"the index {index} has two names")
    except (ElementTree.ParseError, ValueError) as error:
        raise ValueError(f"{path} is not valid XML ({error}). Correct it.") from None
    if not any(names.values()):
        raise ValueError(f"{path} names no label. Give the atlas's own XML file.")
    return names


def _aal_names(text: str, labels: Collection[int]) -> dict[int, str] | None:
    """Read AAL's list, if its third column names more of the labels than its first."""
    rows = [line.split() for line in text.splitlines() if line.strip()]
    if not rows or not all(len(row) == 3 and row[2].isdecimal() for row in rows):
        return None
    third = {int(label): name for _, name, label in rows}
    first = {int(row[0]) for row in rows if row[0].isdecimal()}
    is_better = len(third.keys() & labels) > len(first.intersection(labels))
    return third if is_better and len(third) == len(rows) else None


def read_label_names(path: Path, labels: Collection[int] = ()) -> dict[int, str]:
    """Read each index's name. The image's `labels` identify AAL's index column."""
    text = read_text(path)
    if text.lstrip().startswith("<"):
        return _xml_names(text, path)
    if any(len(line) > _MAX_LINE for line in text.splitlines()):
        raise ValueError(
            f"{path} has a line of over {_MAX_LINE:,} characters. Give a table with an "
            "index and a name in each row."
        )
    return _aal_names(text, labels) or _without_codes(_table_names(text, path), text)


def _without_codes(names: dict[int, str], text: str) -> dict[int, str]:
    """Drop MRIcron's third column, unless the names need it, as "Area 4" does."""
    coded = {i: re.fullmatch(r"(\S+)\s+\d+", name) for i, name in names.items()}
    short = {i: found[1] for i, found in coded.items() if found}
    is_column = len(short) > 1 and names.keys() - short.keys() <= {0}
    has_separator = re.search(r'[,;"]|\t.* \d+\s*$', text, re.MULTILINE)
    if not is_column or has_separator or len(set(short.values())) < len(short):
        return names
    return names | short


def _table_names(text: str, path: Path) -> dict[int, str]:
    """Read a table of an index and a name in each row, such as a BIDS dseg.tsv."""
    names: dict[int, str] = {}
    columns, n_spaced_columns, has_header, has_unknown_header = (0, 1), 0, False, False
    for number, line in enumerate(text.splitlines(), 1):
        cells = (
            _spaced_cells(line, n_spaced_columns) if n_spaced_columns else _cells(line)
        )
        index, name = (cells[i] if i < len(cells) else "" for i in columns)
        valid = _INDEX.fullmatch(index)
        # A colour such as #fff may stand before the index.
        if not any(cells) or (line.lstrip().startswith("#") and not valid):
            continue
        if not (names or has_header or any(map(_INDEX.fullmatch, cells))):
            by_spaces = not re.search(r"[\t,;]", line)
            headers = line.split() if by_spaces else cells
            found = index_and_name_columns(headers)
            if found and (not by_spaces or headers[found[0]].lower() in _INDEX_HEADERS):
                columns, has_header = found, not by_spaces
                n_spaced_columns = len(headers) if by_spaces and found != (0, 1) else 0
            has_unknown_header = not (found or by_spaces) and all(cells)
            continue
        if not (valid or names or (has_header and name)):
            continue  # a title above the table, or a row of units
        if not valid or names.setdefault(int(re.split("[.,]", index)[0]), name) != name:
            raise ValueError(
                f"Line {number} of {path} is {line!r:.60}. Each row needs a whole "
                "number of its own, and then a name."
            )
    if not any(names.values()):
        raise ValueError(f"{path} names no label. Give columns 'index' and 'name'.")
    if has_unknown_header:
        warnings.warn(
            f"{path} has no column called 'name', so its second column was taken.",
            stacklevel=2,
        )
    return names
