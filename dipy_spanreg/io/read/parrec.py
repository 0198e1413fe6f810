"""Philips PAR/REC files."""

import math
import warnings
from pathlib import Path
from typing import Any

import numpy as np
from nibabel import parrec

from ..._types import Array
from ..limits import check_size, reading, truncated
from ..scan import Facts, Image, Stack

_MAGNITUDE, _REAL, _IMAGINARY = range(3)  # in the column image_type_mr
_SCAN_MODES = {"3D": "3D", "2D": "2D", "MS": "2D", "M2D": "2D"}  # MS is multi-slice.


def _partner(path: Path, suffix: str) -> Path:
    options = [path.with_suffix(s) for s in (suffix.upper(), suffix)]
    return next((option for option in options if option.exists()), options[0])


def _header(par: Path) -> Any:
    with (
        reading(par, "PAR"),
        open(par, encoding="latin-1") as text,
        warnings.catch_warnings(),
    ):
        warnings.simplefilter("ignore")
        return parrec.PARRECHeader.from_fileobj(text, strict_sort=True)


def count_volumes(path: Path) -> int:
    """Return the number of echoes."""
    return np.unique(_header(_partner(path, ".par")).image_defs["echo number"]).size


def _scaling(header: Any) -> Array:
    """Return the slope and intercept of each row's floating-point values, (rows, 2)."""
    scaling = np.full((len(header.image_defs), 2), np.nan)
    for column, values in enumerate(header.get_data_scaling("fp")):
        scaling[header.get_sorted_slice_indices(), column] = values.ravel("F")
    return scaling


def _volumes(
    par: Path, header: Any, stored: Array, kind: int
) -> tuple[Array, list[Facts]]:
    """Return the images of one kind as (x, y, z, echo), and the facts of each echo.

    nibabel's own proxy assumes that the REC has the order of the PAR's rows, and would
    load the phases too. So the images are placed here, by the index that each row has.
    """
    chosen = np.flatnonzero(header.image_defs["image_type_mr"] == kind)
    rows, index = header.image_defs[chosen], header.image_defs["index in REC file"]
    if sorted(index) != list(range(index.size)):
        index = np.arange(index.size)
    _, slices = np.unique(rows["slice number"], return_inverse=True)
    numbers, first, echoes = np.unique(rows["echo number"], True, True)
    grid = (*stored.shape[:2], int(header.get_data_shape()[2]), numbers.size)
    positions = set(zip(slices.tolist(), echoes.tolist(), strict=True))
    scaling = _scaling(header)[chosen]
    if (
        not 0 < len(rows) == len(positions) == grid[2] * grid[3]
        or np.isnan(scaling).any()
    ):
        raise ValueError(
            f"{par} does not hold one magnitude image for each slice and echo: it has "
            f"{len(rows)} for {grid[2]} slices and {grid[3]} echoes. Export one whole "
            "dynamic, or convert it with dcm2niix."
        )
    data = np.empty(grid, np.float32, order="F")
    for i, z, echo, (slope, shift) in zip(
        index[chosen], slices, echoes, scaling, strict=True
    ):
        data[:, :, z, echo] = stored[..., i] * slope + shift
    info = header.general_info
    common = Facts(
        gradient_echo=any(x in str(info.get("tech")).upper() for x in ("FFE", "TFE")),
        acquisition_type=_SCAN_MODES.get(str(info.get("scan_mode")).upper()),
        train_length=info.get("max_echoes"),
    )
    echo_facts = zip(rows["echo_time"][first].tolist(), numbers.tolist(), strict=True)
    return data, [common._replace(times=(ms / 1000,), number=n) for ms, n in echo_facts]


def read_parrec(image: Image, _: str | None = None) -> Stack:
    """Read the magnitudes of a PAR/REC pair, in floating-point values."""
    par, rec = _partner(image.path, ".par"), _partner(image.path, ".rec")
    header = _header(par)
    with reading(par, "PAR"), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        shape, affine = tuple(map(int, header.get_rec_shape())), header.get_affine()
    check_size(par, shape)
    dtype, kinds = header.get_data_dtype(), set(header.image_defs["image_type_mr"])
    with reading(rec, "REC"):
        claimed, held = math.prod(shape) * dtype.itemsize, rec.stat().st_size
    if held < claimed:
        raise truncated(rec, claimed, held)
    stored = np.memmap(rec, dtype, "r", shape=shape, order="F")
    if _MAGNITUDE not in kinds and kinds >= {_REAL, _IMAGINARY}:
        data, facts = _volumes(par, header, stored, _REAL)
        np.hypot(data, _volumes(par, header, stored, _IMAGINARY)[0], out=data)
    else:
        data, facts = _volumes(par, header, stored, _MAGNITUDE)
    return Stack(data, affine, None, tuple(Image(par, each) for each in facts))
