"""Finished results that are written directly, so that a study needs no fit."""

import functools

import numpy as np
import pandas as pd
from helpers import TIMES

from dipy_spanreg import SpanRegT2Model
from dipy_spanreg.io.write.tables import table_bytes
from dipy_spanreg.store.destination import open_destination
from dipy_spanreg.store.layout import Layout
from dipy_spanreg.store.maps import write_image
from dipy_spanreg.store.record import model_record
from dipy_spanreg.store.sources import RegionSources
from dipy_spanreg.store.summary import Summary

GRID = np.diag([2.0, 2.0, 2.0, 1.0])
_model = functools.cache(lambda: SpanRegT2Model(TIMES))


def store_scan(out, name, maps=None, regions=None, summary=None, tables=None, **fields):
    """Write out/name. `regions` has the wm_mwf_mean of each tract.

    `tables` has the rows of any table, by its key.
    """
    ones = np.ones((2, 2, 2), np.float32)
    maps = {"mwf": 0.1 * ones, "s0": ones, "fit_mask": ones} | (maps or {})
    person, _, session = name.partition("_")
    fields = {
        "name": name,
        "participant_id": person if person.startswith("sub-") else None,
        "session_id": session or None,
        "scan_id": name,
        "in_cohort": True,
        "regions_from": RegionSources(template="MNI152"),
        "summary": Summary(**{"voxels": 8, "median_snr": 200.0} | (summary or {})),
    } | fields
    with open_destination(Layout(out / name)) as destination:
        for key, values in maps.items():
            write_image(destination, key, np.float32(values), GRID)
        if regions:
            rows = [
                {"index": i, "name": tract, "source": "atlas", "atlas": "tracts"}
                | {"mwf_mean": 0.05, "wm_mwf_mean": float(value), "wm_n_voxels": 50}
                for i, (tract, value) in enumerate(regions.items(), 1)
            ]
            with destination.create("regions") as file:
                file.write(table_bytes(pd.DataFrame(rows, dtype=object)))
        for key, rows in (tables or {}).items():
            with destination.create(key) as file:
                file.write(
                    table_bytes(pd.DataFrame(rows or {"index": []}, dtype=object))
                )
        destination.publish(model_record(_model(), **fields))


def white_matter_maps(mwf, weight):
    """The maps in MNI space of this white matter."""
    weight = np.broadcast_to(weight, mwf.shape)
    return {"space-MNI_wm_mwf": mwf * (weight > 0), "space-MNI_wm_weight": weight}


def write_table(path, rows):
    path.write_bytes(table_bytes(pd.DataFrame(rows, dtype=object)))
