"""Writing a fit as a folder of maps."""

import os
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path

import joblib
import numpy as np

from .._types import Array, Reference
from ..io.catalogue import (
    as_volume,
    check_reference,
    geometry_of,
    get_map,
    map_keys,
    stored_unit,
)
from ..io.geometry import make_header
from ..io.scan import Scan
from ..io.write.nifti import write_volumes
from ..preprocess.arrays import fortran_order
from ..reconst import SpanRegT2Fit
from ..reconst.fit import stored_rows
from .destination import Destination, open_destination
from .layout import Layout
from .overwriting import check_overwriting
from .record import model_record

_ROWS, _COLUMNS = 4096, 20  # a block that can be transposed in the processor's cache


def _scatter(rows: Array, mask: Array) -> Iterator[Array]:
    """Yield each column as a volume, so that the 4-D image is never in memory."""
    volume = np.zeros(mask.size, np.float32)
    inside, order = mask.ravel("F"), fortran_order(mask)
    columns = np.empty((_COLUMNS, order.size), np.float32)
    for start in range(0, rows.shape[1], _COLUMNS):
        wanted = rows[:, start : start + _COLUMNS]
        for first in range(0, order.size, _ROWS):
            block = slice(first, first + _ROWS)
            columns[: wanted.shape[1], block] = wanted[order[block]].T
        for column in columns[: wanted.shape[1]]:
            volume[inside] = column
            yield volume.reshape(mask.shape, order="F")


def write_maps(
    destination: Destination,
    fit: SpanRegT2Fit,
    reference: Reference,
    keys: Iterable[str],
    extra: Mapping[str, Array],
    threads: int = 1,
) -> None:
    """Write maps of a fit, or those in `extra`, in the units of the layout."""
    affine, like = geometry_of(reference)
    mask = as_volume(fit.mask, len(fit.shape))

    def write(key: str) -> None:
        factor, unit = stored_unit(key, bool(destination.layout.entities))
        if key in ("t2_distribution", "alpha", "predicted"):
            values = stored_rows(fit, key)
            shape, volumes = (*mask.shape, values.shape[1]), _scatter(values, mask)
        else:
            values = extra[key] if key in extra else get_map(fit, key)
            shape, volumes = mask.shape, iter([(values * factor).reshape(mask.shape)])
        with destination.create(key) as file:
            write_volumes(file, make_header(shape, affine, like, unit), volumes)

    joblib.Parallel(min(threads, 4), backend="threading")(
        map(joblib.delayed(write), keys)
    )


def write_image(
    destination: Destination, key: str, values: Array, reference: Reference
) -> None:
    """Write one volume, of labels or in a fit's units, on a reference's grid."""
    factor, unit = stored_unit(key, bool(destination.layout.entities))
    header = make_header(values.shape, *geometry_of(reference), unit)
    if values.dtype.kind == "f":
        values = values * factor
    else:
        header.set_data_dtype(values.dtype)
    with destination.create(key) as file:
        write_volumes(file, header, [values])


def write_masks(
    destination: Destination, key: str, masks: Iterable[Array], count: int, scan: Scan
) -> None:
    """Write `count` masks on a scan's grid as one 4-D image."""
    header = make_header((*scan.data.shape[:3], count), *geometry_of(scan))
    header.set_data_dtype(np.uint8)
    with destination.create(key) as file:
        write_volumes(file, header, masks)


def save_fit(
    fit: SpanRegT2Fit,
    reference: Reference,
    out_dir: str | os.PathLike[str],
    *,
    force: bool = False,
) -> None:
    """Write the maps of a model's fit, and a spanreg.json that `load_fit` opens.

    Parameters
    ----------
    fit : SpanRegT2Fit
        Of up to three spatial axes.
    reference : Scan, image, path or ndarray of shape (4, 4)
        The source of the geometry.
    out_dir : str or Path
    force : bool
        Replace the results that are there.
    """
    check_reference(reference, as_volume(fit.mask, len(fit.shape)).shape)
    layout = Layout(Path(out_dir).expanduser())
    keys = map_keys(fit.model.settings)
    with open_destination(layout) as destination:
        check_overwriting(destination, map(layout.name, keys), force=force)
        write_maps(destination, fit, reference, keys, {})
        destination.publish(model_record(fit.model))
