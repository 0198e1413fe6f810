"""The names of regions in each form that users have, matched to an image's labels.

A name on the wrong region gives a left tract's value to a right one. So names are
matched only if that is unambiguous, and are otherwise refused.
"""

import logging
import os
import re
from collections.abc import Mapping
from numbers import Real
from pathlib import Path
from typing import Any

from ..parcellation import Parcellation
from .labels import index_and_name_columns, read_label_names

logger = logging.getLogger(__name__)
_BACKGROUND = re.compile(
    r"(?i)unclassified|unknown|unlabell?ed|undefined|background|outside|clear label"
    r"|medial.?wall|none|^(bg|air|empty|n/?a)$|^\W*0?$"
)
_TABLE_SUFFIXES = ".txt", ".tsv", ".csv", ".xml", ".lut", ".label", ".ctab"


def is_list_of_names(value: Any) -> bool:
    """Say whether a list holds names of regions, and not a table for each image."""
    if not isinstance(value, list | tuple) or not value:
        return False
    if not all(isinstance(x, str | bytes) for x in value):
        return False
    texts = [_text(x) for x in value]
    if any(x.lower().endswith(_TABLE_SUFFIXES) for x in texts):
        return False
    files = (
        os.path.isfile(os.path.expanduser(x)) or x.lower() == "none" for x in texts
    )
    return not all(files)


def _text(name: Any) -> str:
    return name.decode() if isinstance(name, bytes) else str(name)


def _is_whole(value: Any) -> bool:
    if isinstance(value, Real):
        return float(value).is_integer()
    return _text(value).isdecimal()


def _from_pairs(pairs: Any) -> dict[int, str]:
    names: dict[int, str] = {}
    for index, name in pairs:
        text = _text(name)
        if not _is_whole(index) or names.setdefault(int(index), text) != text:
            raise ValueError(
                f"Among the label names, {text!r} has the index {index}. Give each "
                "name a whole number of its own."
            )
    return names


def _from_series(series: Any) -> dict[int, str] | list[str]:
    """Use a Series' index as the labels, unless it only counts the rows."""
    if series.index.name is None and list(series.index) == list(range(len(series))):
        return [_text(x) for x in series]
    return _from_pairs(series.items())


def _from_frame(frame: Any) -> dict[int, str] | list[str]:
    columns = [str(x) for x in frame.columns]
    if len(columns) == 1:
        return _from_series(frame.iloc[:, 0])
    named = [i for i, x in enumerate(columns) if "name" in x.lower()]
    index, name = index_and_name_columns(columns) or (0, named[0] if named else None)
    if name is None:
        raise ValueError(
            f"The table of label names has the columns {columns}. Call two of them "
            "'index' and 'name'."
        )
    if named and not all(map(_is_whole, frame.iloc[:, index])):
        return _from_series(frame.iloc[:, named[0]])
    return _from_pairs(zip(frame.iloc[:, index], frame.iloc[:, name], strict=True))


def _as_given(source: Any, regions: Parcellation) -> dict[int, str] | list[str]:
    """Return the names by their indices, or as a list if they have none."""
    if isinstance(source, str | os.PathLike):
        return read_label_names(Path(source).expanduser(), regions.members)
    if isinstance(source, Mapping):
        return _from_pairs(source.items())
    if hasattr(source, "iloc"):
        return (
            _from_frame(source) if hasattr(source, "columns") else _from_series(source)
        )
    items = list(source)
    if all(isinstance(x, str | bytes) for x in items):
        return [_text(x) for x in items]
    try:
        return _from_pairs([(index, name) for index, name in items])
    except TypeError:
        raise ValueError(
            f"The label names are {source!r:.60}. Give a path, a dict, a list of names "
            "or a DataFrame."
        ) from None


def _match_list(names: list[str], regions: Parcellation) -> dict[int, str]:
    """Match names that are in the order of the labels, as nilearn's are."""
    labels = sorted(regions.members)
    has_background = bool(_BACKGROUND.search(names[0]))
    is_each_volume = regions.overlaps and len(names) == len(labels)
    own = names[1:] if has_background and not is_each_volume else names
    if len(own) == len(labels):
        return dict(zip(labels, own, strict=True))
    # A label image may lack some of its atlas's regions.
    is_anchored = len(own) == labels[-1] or (has_background and len(own) > labels[-1])
    if is_anchored and labels[0] > 0 and not regions.overlaps:
        return dict(enumerate(own, 1))
    raise ValueError(
        f"The list of label names has {len(own)} regions, and the image has "
        f"{len(labels)}, from {labels[0]} to {labels[-1]}. Give a dict from each label "
        "to its name."
    )


def _likely_shift(labels: set[int], names: Mapping[int, str]) -> int:
    """Return 1 or −1 if the indices seem to be off by that much, or else 0."""
    named = {i for i, name in names.items() if i or not _BACKGROUND.search(name)}
    if 0 in named:  # 0 is never a region, so this suggests counting from 0.
        as_is, raised = (len(labels & {i + x for i in named}) for x in (0, 1))
        ends_alike = max(named) == max(labels) and as_is == raised
        return 0 if as_is > raised or ends_alike else 1
    if labels <= named:
        return 0
    return next((x for x in (1, -1) if labels <= {i + x for i in named}), 0)


def _match_table(
    names: dict[int, str], regions: Parcellation, description: str
) -> dict[int, str]:
    labels = set(regions.members)
    shift = _likely_shift(labels, names)
    is_each_volume = {i + 1 for i in names} == labels
    fits_from_0 = min(names) == 0 and max(names) < len(labels)
    if regions.overlaps and fits_from_0 and (is_each_volume or shift == 1):
        # A volume has no number of its own, so names from 0 start at the first.
        logger.info("%s counts the volumes from 0.", description)
        return {index + 1: name for index, name in names.items()}
    if shift:
        background = " If 0 is the background, delete its row." if 0 in names else ""
        raise ValueError(
            f"{description} has indices from {min(names)} to {max(names)}, and the "
            f"image has labels from {min(labels)} to {max(labels)}. They seem to be "
            "off by one, so each region would have its neighbour's name. If so, add "
            f"{shift} to each index.{background}"
        )
    return names


def region_names(source: Any, regions: Parcellation) -> dict[int, str]:
    """Return the name of each label, from a path, a dict, a list or a DataFrame."""
    names = {} if source is None else _as_given(source, regions)
    if not names:
        return {}
    if isinstance(names, list):
        return _match_list(names, regions)
    is_file = isinstance(source, str | os.PathLike)
    return _match_table(
        names, regions, str(source) if is_file else "The table of names"
    )
