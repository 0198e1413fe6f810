"""Which files of a folder make one scan.

Files of one volume each are grouped by the first of these that gives an echo train:
the echo in their names, a counter in their names, the scanner's series, and finally
their grid and protocol. Names come first, since two people can share a series number.
"""

import contextlib
import os
import re
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable
from functools import partial
from pathlib import Path

import numpy as np

from ...relaxometry.timing import MIN_ECHOES, cpmg_timing
from ..inspect.levels import decays_along_last_axis
from ..read import nifti
from ..read.formats import read_as, stem
from ..scan import Image, Series
from .names import parse_name
from .sidecars import ANY_JSON

_MAX_REPEATS = 0.25  # fraction of repeated echoes. More means several trains.
# Files without times are echoes if the middle one is below this fraction of the first.
# Tissue decays much further, and the scans of different people do not decay at all.
_MIN_FALL = 0.9
# The smallest ratio of a step in echo time to the one before. A train's steps stay or
# grow, or halve after a missing echo, while those of two trains in one alternate
# widely.
_MIN_STEP = 0.4
_NUMBER = re.compile(r"\d+(?:\.\d+)?")
_Key = Callable[[Image], Hashable]
_Group = list[Image]


def _grid(image: Image) -> Hashable:
    with contextlib.suppress(ValueError, OSError):
        shape, affine = (read_as(image.path).grid or nifti.grid)(image.path)
        return shape, (affine.round(2) + 0).tobytes()
    return None


def _subject(image: Image) -> Hashable:
    # A hyphen ends a label here, since it may stand before a counter of the echoes.
    labels = re.findall(r"(?:^|_)((?:sub|ses)-(?:[^\W_]|\+)+)", stem(image.path))
    return *labels, image.facts.person


def _times(group: _Group) -> list[float]:
    return sorted({time for image in group for time in image.facts.times})


def _is_timed_train(group: _Group) -> bool:
    count = len(_times(group))
    return count >= MIN_ECHOES and len(group) <= count * (1 + _MAX_REPEATS)


def _is_one_train(group: _Group) -> bool:
    """Say whether files form one echo train, and not two with different spacings."""
    numbers = [x.facts.number for x in group if x.facts.number is not None]
    if 1 < len(set(numbers)) < len(numbers) / (1 + _MAX_REPEATS):
        return False
    steps = np.diff(_times(group))
    return bool((steps[1:] > _MIN_STEP * steps[:-1]).all())


def _has_numbered_echoes(group: _Group) -> bool:
    return len(group) > 1 and any(parse_name(x.path).echo is not None for x in group)


def _decays(group: _Group) -> bool:
    """Say whether files in this order are echoes, and not a scan or a mask each."""
    with contextlib.suppress(ValueError, OSError):
        first, second, middle = (
            read_as(x.path).read(x, None).data
            for x in (group[0], group[1], group[len(group) // 2])
        )
        start = max(np.nanmean(first), np.nanmean(second))
        falls = np.nanmean(middle) < _MIN_FALL * start
        return bool(falls) and not decays_along_last_axis(first)
    return False


def _counter(image: Image, position: int) -> tuple[str, float | None]:
    """Split a file's name into its n-th number from the end, and the rest."""
    name = parse_name(image.path).without_part
    found = list(_NUMBER.finditer(name))
    if len(found) < position:
        return name, None
    match = found[-position]
    # A BIDS entity such as "_run-" goes with its number.
    before = re.sub(r"_[a-z]+-$|[-_. ]$", "", name[: match.start()])
    return before + name[match.end() :], float(match[0])


def _by(images: Iterable[Image], key: _Key) -> list[_Group]:
    groups = defaultdict(list)
    for image in images:
        groups[key(image)].append(image)
    return list(groups.values())


def _common_name(group: _Group) -> str:
    names = {parse_name(image.path).series for image in group}
    for position in (1, 2, 3):
        if len(names) > 1:
            names = {_counter(image, position)[0] for image in group}
    if len(names) > 1:
        names = {os.path.commonprefix([stem(x.path) for x in group]).rstrip("-_. ")}
    return names.pop()


def _train_by_counter(group: _Group, position: int) -> _Group | None:
    """Return files that differ in one counter as a train, if they are one."""
    if _is_timed_train(group):
        return group if _is_one_train(group) else None
    numbers = [_counter(image, position)[1] for image in group]
    if len(set(numbers) - {None}) < max(len(group), MIN_ECHOES):
        return None
    numbered = [
        Image(image.path, image.facts._replace(number=number))
        for image, number in zip(group, numbers, strict=True)
    ]
    numbered.sort(key=lambda image: image.facts.number or 0)
    return numbered if len(_by(group, _grid)) == 1 and _decays(numbered) else None


def _is_missing_echo(train: _Group, image: Image) -> bool:
    """Say whether a file of another name is an echo that a train lacks."""
    own, other = train[0].facts, image.facts
    times = _times([*train, image])
    if own.protocol != other.protocol or len(times) == len(_times(train)):
        return False
    if own.series != other.series or len(times) < MIN_ECHOES:
        return False
    is_even = cpmg_timing(1000 * np.array(times)) is not None
    return is_even and _grid(image) == _grid(train[0])


def _join_echoes(images: _Group) -> list[Series]:
    """Group the single volumes of one folder, one part and one subject."""
    trains: list[_Group] = []
    left = list(images)

    def take(key: _Key, accept: Callable[[_Group], _Group | None]) -> None:
        for group in _by(left, key):
            if train := accept(group):
                trains.append(train)
                taken = {image.path for image in group}
                left[:] = [image for image in left if image.path not in taken]

    def timed(group: _Group) -> _Group | None:
        return group if _is_timed_train(group) else None

    def one_train(group: _Group) -> _Group | None:
        return group if _is_timed_train(group) and _is_one_train(group) else None

    take(lambda x: (parse_name(x.path).series, x.facts.series or x.path), timed)
    take(
        lambda x: parse_name(x.path).series,
        lambda g: g if _has_numbered_echoes(g) else None,
    )
    for position in (1, 2, 3):
        take(
            partial(_name_without, position=position),
            partial(_train_by_counter, position=position),
        )
    take(lambda x: x.facts.series or x.path, one_train)
    take(lambda x: (_grid(x), x.facts.protocol) if x.facts.times else x.path, one_train)
    names = [_common_name(train) for train in trains]
    for image in list(left):
        if train := next((t for t in trains if _is_missing_echo(t, image)), None):
            train.append(image)
            left.remove(image)
    found = [
        Series(n, tuple(t), lost=_orphan_sidecar(n, t))
        for n, t in zip(names, trains, strict=True)
    ]
    return found + [Series(stem(image.path), (image,)) for image in left]


def _name_without(image: Image, position: int) -> str:
    return _counter(image, position)[0]


def _orphan_sidecar(name: str, train: _Group) -> str | None:
    """Return a sidecar of this train whose image is missing, if there is one."""
    folder: Path = train[0].path.parent
    present = {stem(path) for path in folder.glob("*.nii*")}
    numbers = {None, *(image.facts.number for image in train)}
    for sidecar in sorted(folder.glob(f"[!.]*.{ANY_JSON}")):
        parsed = parse_name(sidecar)
        same = (parsed.series, parsed.part) == (name, train[0].facts.part)
        if same and sidecar.stem not in present and parsed.echo not in numbers:
            return sidecar.name
    return None


def group_singles(images: _Group) -> list[Series]:
    """Group files of one volume each into scans. Any other file stays alone."""
    groups = _by(images, lambda x: (x.path.parent, x.facts.part, _subject(x)))
    return [series for group in groups for series in _join_echoes(group)]
