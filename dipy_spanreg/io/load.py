"""Loading a scan (find, read and inspect its files), or a map on its grid."""

import dataclasses
import os
import warnings
from collections.abc import Iterable

from .._types import Array, Numbers
from .find.paths import Source
from .find.series import find_series
from .identity import file_stamp, origin, protocol_key, scan_id, volume_sums
from .inspect.maps import on_scan_grid
from .inspect.timing import Timing
from .inspect.train import Selection, inspect_stack
from .read.maps import name_of, read_map
from .read.stack import read_stack
from .scan import Provenance, Scan, Series


def read_scan(
    series: Series, timing: Timing, selection: Selection, variable: str | None
) -> Scan:
    """Read and inspect the files of one scan, and record its provenance."""
    stamp, stack = file_stamp(series), read_stack(series, variable)
    scan = inspect_stack(series, stack, timing, selection)
    provenance = Provenance(
        series.name,
        scan_id(stack.data),
        tuple(volume_sums(scan.data)),
        origin(series),
        stamp,
        series.entities,
        series.dicom is not None,
        selection.keep_volumes,
        protocol_key(series),
    )
    return dataclasses.replace(scan, provenance=provenance)


def load_scan(
    source: Source | Iterable[Source],
    *,
    echo_times: Numbers | Source | None = None,
    echo_spacing: float | None = None,
    first_echo: float | None = None,
    drop_echoes: int = 0,
    variable: str | None = None,
    override_sidecars: bool = False,
    drop_late_echoes: int = 0,
    keep_volumes: bool = False,
) -> Scan:
    """Read a multi-echo scan.

    Parameters
    ----------
    source : path or list of paths
        A 4-D NIfTI, PAR/REC or MATLAB file; one NIfTI file for each echo, as a
        list, a glob pattern or a folder; or a folder of DICOM.
    echo_times : array_like of shape (n_echoes,) or path, optional
        In ms, or a text file of them. By default they come from the sidecars or header.
    echo_spacing : float, optional
        In ms, for evenly spaced echoes. Beside `echo_times`, it says that those are
        only some echoes of such a train: give the scan's `echo_spacing` to the model.
    first_echo : float, optional
        The time of the first echo in ms, if it is not `echo_spacing`.
    drop_echoes : int
        How many early echoes to leave out. The times given include them.
    variable : str, optional
        The array to read, where a MATLAB file has several.
    override_sidecars : bool
        Use the times given, whatever the files say, and order files by echo number.
    drop_late_echoes : int
        How many late echoes to leave out. The times given include them.
    keep_volumes : bool
        Treat every volume as an echo, even one that does not follow the decay.

    Returns
    -------
    Scan

    Warns
    -----
    UserWarning
        For each of the scan's `notes`, and if voxels are clipped.
    """
    timing = Timing(echo_times, echo_spacing, first_echo, override_sidecars)
    found = find_series([source] if isinstance(source, str | os.PathLike) else source)
    if len(found) != 1:
        names = ", ".join(series.name for series in found[:5])
        raise ValueError(
            f"Expected the files of one scan, and found {len(found)}: {names}. Name "
            "the files of one."
        )
    selection = Selection(drop_echoes, drop_late_echoes, keep_volumes)
    scan = read_scan(found[0], timing, selection, variable)
    for note in scan.notes:
        warnings.warn(note, stacklevel=2)
    if scan.clipped is not None:
        warnings.warn(
            f"{scan.clipped.sum():,} voxels are clipped at a ceiling, so their MWF is "
            "too low. process flags them, and so does a fit with clipped=scan.clipped.",
            stacklevel=2,
        )
    return scan


def load_map(path: str | os.PathLike[str], scan: Scan) -> Array:
    """Read a mask, a label image or a map that lies on the grid of a scan.

    Its axes may be stored in another order or direction. Nothing is resampled.

    Parameters
    ----------
    path : str or Path
        A MATLAB file, or any volume that nibabel reads, such as NIfTI or MGZ.
    scan : Scan

    Returns
    -------
    ndarray of float32, shape (x, y, z)
        In the scan's axis order, and in the file's own units.
    """
    shape = scan.data.shape[:3]
    return on_scan_grid(read_map(path), name_of(path), shape, scan.affine, scan.header)
