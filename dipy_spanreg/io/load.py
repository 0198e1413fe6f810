"""One loader for every form of scan."""

import os
import warnings
from collections.abc import Iterable

import numpy as np
from numpy.typing import ArrayLike

from .._types import Array
from ..inverse.checks import whole_number
from ..relaxometry.timing import MIN_ECHOES
from .echo_files import read_echo_files
from .matlab import read_matlab
from .names import file_format
from .nifti import checked_header, read_array
from .parrec import read_parrec
from .scan import Scan, Stack
from .series import Series, Source, find_series
from .sidecars import check_seconds, sidecar_times
from .timing import Timing


def _read(series: Series, use_sidecars: bool, variable: str | None) -> Stack:
    path = series.files[0]
    if series.part in ("phase", "imaginary"):
        raise ValueError(
            f"{path} holds {series.part} images. Give the magnitudes, or complex data."
        )
    if len(series.files) > 1:
        return read_echo_files(series, use_sidecars)
    if file_format(path) == "parrec":
        return read_parrec(path)
    if file_format(path) == "matlab":
        return Stack(read_matlab(path, variable, scan=True), np.eye(4), None, (path,))
    header = checked_header(path)
    times = sidecar_times(path) if use_sidecars else None
    if times is not None:
        check_seconds(times, path)
    data = read_array(path, header)
    return Stack(data, header.get_best_affine(), header, (path,), times)


def _bright_courses(data: Array) -> Array:
    """Return some voxels that start bright, as rows scaled to start at 1."""
    step = max(round((data[..., 0].size / 20_000) ** (1 / 3)), 1)
    sample = data[(slice(None, None, step),) * (data.ndim - 1)]
    rows = sample.reshape(-1, data.shape[-1])
    rows = rows[np.isfinite(rows).all(axis=1)]
    start = rows[:, :2].sum(axis=1)
    if not (start > 0).any():
        return np.zeros((1, data.shape[-1]))
    bright = rows[start >= 0.5 * np.percentile(start[start > 0], 99)]
    return bright / bright[:, :2].max(axis=1, keepdims=True)


def _as_train(stack: Stack, notes: list[str]) -> Array:
    """Return the data as (x, y, z, echo), if its last axis can be the echoes."""
    data, source = stack.data, stack.sources[0]
    if data.ndim not in (3, 4) or data.shape[-1] < MIN_ECHOES:
        raise ValueError(
            f"{source} has shape {data.shape}. A scan has shape (x, y, z, echo), with "
            f"{MIN_ECHOES} echoes or more. For one file per echo, give all the files."
        )
    courses = _bright_courses(data)
    decay, drops = np.median(courses, axis=0), courses[:, 1:-2] - courses[:, 3:]
    # A decay is steepest at its start. A course through a head drops at the scalp.
    has_edge = np.median(drops.max(axis=1) - drops[:, 0]) > 0.25
    falls = 0 < decay[2:4].mean() < 0.98 and decay[-1] < 0.9
    rises = (decay[4:] - decay[2:-2]).max(initial=0) > 0.15 or decay[-1] > 1.05
    if data.ndim == 3 and (rises or has_edge or not falls):
        raise ValueError(
            f"{source} has shape {data.shape} and does not decay along its last axis, "
            "so it looks like one volume. Give all echoes; save one slice as (x, y, 1, "
            "echo)."
        )
    if rises:
        notes.append(
            "The signal does not fall steadily from echo to echo. Check that this is "
            "one echo train, in order."
        )
    return data[:, :, None] if data.ndim == 3 else data


def read_series(
    series: Series, timing: Timing, drop_echoes: int = 0, variable: str | None = None
) -> Scan:
    """Read the files of one scan. `load_scan` documents the arguments."""
    notes: list[str] = []
    stack = _read(series, not timing.override_sidecars, variable)
    if series.part == "real":
        notes.append("These are real images. They must be corrected for phase.")
    data = _as_train(stack, notes)
    times = timing.resolve(stack, notes)
    n = whole_number(drop_echoes, "drop_echoes", 0, times.size - MIN_ECHOES)
    return Scan(
        data[..., n:],
        stack.affine,
        times[n:],
        stack.header,
        stack.sources,
        tuple(notes),
        tuple(times[:n].tolist()),
    )


def load_scan(
    source: Source | Iterable[Source],
    *,
    echo_times: ArrayLike | Source | None = None,
    echo_spacing: float | None = None,
    first_echo: float | None = None,
    drop_echoes: int = 0,
    variable: str | None = None,
    override_sidecars: bool = False,
) -> Scan:
    """Read a multi-echo scan.

    Parameters
    ----------
    source : path or list of paths
        A 4-D NIfTI, PAR/REC or MATLAB file; or one NIfTI file for each echo, as a
        list, a glob pattern or a folder.
    echo_times : array_like of shape (n_echoes,) or path, optional
        In ms, or a text file of them. By default they come from the sidecars or header.
    echo_spacing : float, optional
        In ms, for evenly spaced echoes.
    first_echo : float, optional
        The time of the first echo in ms, if it is not `echo_spacing`.
    drop_echoes : int
        How many early echoes to leave out. The times given include them.
    variable : str, optional
        The array to read, where a MATLAB file has several.
    override_sidecars : bool
        Use the times given, whatever the files say, and order files by echo number.

    Returns
    -------
    Scan

    Warns
    -----
    UserWarning
        For each of the scan's `notes`.
    """
    timing = Timing(echo_times, echo_spacing, first_echo, override_sidecars)
    found = find_series([source] if isinstance(source, str | os.PathLike) else source)
    if len(found) != 1:
        names = ", ".join(series.name for series in found[:5])
        raise ValueError(
            f"Expected the files of one scan, and found {len(found)}: {names}. Name "
            "the files of one."
        )
    scan = read_series(found[0], timing, drop_echoes, variable)
    for note in scan.notes:
        warnings.warn(note, stacklevel=2)
    return scan
