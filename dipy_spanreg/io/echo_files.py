"""A scan that is stored as one NIfTI file for each echo."""

from pathlib import Path

import numpy as np

from .._types import Array
from .geometry import same_grid
from .names import parse_name, stem
from .nifti import checked_header, grid_shape, read_array
from .scan import Stack, check_size
from .series import Series
from .sidecars import check_seconds, sidecar_times


def _missing(series: Series, which: str) -> ValueError:
    return ValueError(
        f"An echo of {series.name} in {series.folder} is missing: {which}. Restore its "
        "file, or convert the series again."
    )


def _times(series: Series) -> Array | None:
    """Return each file's EchoTime in ms, if all have one."""
    found = {path: sidecar_times(path) for path in series.files}
    known = [times for times in found.values() if times is not None]
    if not known:
        return None
    for path, times in found.items():
        if times is None or times.size != 1:
            raise ValueError(
                f"{path} has no single EchoTime, though other echoes have one. Restore "
                "its sidecar, or give the times and --override_sidecars."
            )
    check_seconds(np.concatenate(known), series.files[0])
    return np.concatenate(known)


def _numbers(series: Series) -> Array:
    """Return each file's echo number. One without takes the only vacant number."""
    numbers = np.array([parse_name(path).echo for path in series.files], float)
    if np.isnan(numbers).sum() == 1:
        vacant = np.setdiff1d(np.arange(1, numbers.size + 1), numbers)
        # With none vacant but the last, it may as well be another kind of image.
        if vacant.size == 1 and vacant[0] < numbers.size:
            numbers[np.isnan(numbers)] = vacant[0]
    return numbers


def _long_steps(values: Array) -> Array:
    """Return where sorted values step by a multiple of their usual step."""
    steps = np.diff(values)
    ratio = steps / np.sort(steps)[(steps.size - 1) // 2]
    regular = (np.abs(ratio - np.rint(ratio)) < 0.2).all() and ratio.min() > 0.8
    return (ratio > 1.5) & regular


def _check_whole(series: Series, keys: Array, numbers: Array, timed: bool) -> None:
    """Refuse sorted echoes with a gap, and a sidecar that has lost its image."""
    long = _long_steps(keys)
    # Real trains may end in wider steps, but their files are numbered without a gap.
    skipped = np.nan_to_num(np.ptp(numbers)) >= numbers.size
    if long.any() and (not timed or skipped or not long[np.argmax(long) :].all()):
        i, unit = int(np.argmax(long)), " ms" * timed
        raise _missing(series, f"one between {keys[i]:g} and {keys[i + 1]:g}{unit}")
    present = {stem(path) for path in series.folder.glob("*.nii*")}
    for sidecar in series.folder.glob("*.json"):
        name = parse_name(sidecar)
        same = (name.series, name.part) == (series.name, series.part)
        if same and sidecar.stem not in present and name.echo not in (None, *numbers):
            raise _missing(series, f"{sidecar.name} has no image")


def _ordered(
    series: Series, use_sidecars: bool
) -> tuple[list[Path], Array | None, float]:
    """Return the files in order, their times, and the number of the first echo."""
    times, numbers = _times(series) if use_sidecars else None, _numbers(series)
    timed = times is not None and bool(np.ptp(times) > 0)
    keys = times if times is not None and timed else numbers
    if np.isnan(keys).any():
        raise ValueError(
            f"Cannot tell which echo {series.files[np.isnan(keys).argmax()]} is. End "
            "its name with the echo's number, as in _e1, or move it away."
        )
    order = np.argsort(keys)
    files, keys = [series.files[i] for i in order], keys[order]
    for i in np.flatnonzero(np.diff(keys) == 0)[:1]:
        raise ValueError(
            f"An echo is doubled: {files[i]} and {files[i + 1].name} have the same "
            f"{'EchoTime' if timed else 'number'}. Remove one, or correct it."
        )
    _check_whole(series, keys, numbers, timed)
    if timed:
        return files, keys, 1
    first = round(keys[0] / np.diff(keys).min())
    return files, None if times is None else times[:1], first


def read_echo_files(series: Series, use_sidecars: bool) -> Stack:
    """Stack the echoes by EchoTime, or else by the numbers in their names."""
    files, times, first = _ordered(series, use_sidecars)
    headers = [checked_header(path) for path in files]
    shape, affine = grid_shape(headers[0]), headers[0].get_best_affine()
    for path, header in zip(files, headers, strict=True):
        if not same_grid(shape, affine, grid_shape(header), header.get_best_affine()):
            raise ValueError(
                f"The geometry of {path} differs from that of {files[0].name}, in its "
                "shape or its affine. Check that they belong to one series."
            )
    check_size(files[0], (*shape, len(files)))
    data = np.empty((*shape, len(files)), np.float32, order="F")
    for i, (path, header) in enumerate(zip(files, headers, strict=True)):
        data[..., i] = read_array(path, header)
    return Stack(data, affine, headers[0], tuple(files), times, int(first))
