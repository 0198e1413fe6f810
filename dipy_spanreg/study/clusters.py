"""The table of clusters: connected voxels that are findings, with their tracts."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from nibabel.affines import apply_affine
from scipy import ndimage

from .._types import Array
from ..io.geometry import affine_in_mm
from ..stats.columns import CLUSTER_COLUMNS
from ..stats.linear import FDR, Effect
from ..store.registrations import read_registrations
from .frames import typed_frame
from .other_maps import region_masks
from .sample import Sample
from .voxels import Voxels

_MAX_SCANS = 5  # whose regions name the tracts


def _in_regions(sample: Sample, points: Array) -> Iterator[tuple[str, Array]]:
    """Yield each region of a few scans, with the template's points that lie in it.

    The results hold an atlas only on each scan's grid, so the points are taken there.
    """
    table = sample.study.regions
    sources = (table[table["source"] == x] for x in ("atlas", "labels"))
    table = next((x for x in sources if len(x)), table[:0])
    names = set(table["scan"])
    scans = [
        x for k, x in sample.mapped.items() if k in names and x.has("registrations")
    ]
    for scan in scans[:: max(len(scans) // _MAX_SCANS, 1)][:_MAX_SCANS]:
        registration = read_registrations(scan.file("registrations")).template
        if registration is None:
            continue
        like, header = scan.read_map("fit_mask")
        to_voxels = np.linalg.inv(affine_in_mm(header.get_best_affine(), header))
        voxels = np.rint(apply_affine(to_voxels, registration.points_to_scan(points)))
        inside = ((voxels >= 0) & (voxels < like.shape)).all(axis=1)
        index = tuple(np.where(inside, voxels.T, 0).astype(int))
        for _, rows in table[table["scan"] == scan.name].groupby("atlas", dropna=False):
            masks = region_masks(scan, rows, index)  # type: ignore[arg-type]
            yield from zip(rows["name"], (x & inside for x in masks), strict=True)


def _tracts(sample: Sample, points: Array, numbers: Array, peaks: Array) -> list[str]:
    """Return the region at each cluster's peak, or else the one with most of it."""
    votes: dict[str, Array] = {}
    for name, inside in _in_regions(sample, points):
        shares = np.bincount(numbers, inside) / np.bincount(numbers)
        votes[name] = votes.get(name, 0) + inside[peaks] + shares / (2 * _MAX_SCANS)
    table = pd.DataFrame(votes | {"": np.zeros(len(peaks))})
    return list(table.idxmax(axis=1).where(table.max(axis=1) > 0))


def cluster_table(
    sample: Sample, voxels: Voxels | None, found: Effect | None
) -> pd.DataFrame:
    """Return the clusters of each sign, with the strongest peak first."""
    if voxels is None or found is None or not (found.q < FDR).any():
        return typed_frame([], CLUSTER_COLUMNS)
    z, q = found.z, found.q
    numbers = np.zeros(z.size, int)
    for sign in (-1, 1):
        volume = np.zeros(voxels.inside.shape, bool)
        volume[voxels.inside] = (q < FDR) & (sign * z > 0)
        own = ndimage.label(volume)[0][voxels.inside]
        numbers = np.where(own > 0, own + numbers.max(), numbers)
    members = np.flatnonzero(numbers)
    members = members[np.lexsort((-found.f[members], -np.abs(z[members])))]
    numbers = pd.factorize(numbers[members])[0]  # Now they follow their peaks' order.
    _, peaks, sizes = np.unique(numbers, return_index=True, return_counts=True)
    affine = affine_in_mm(voxels.header.get_best_affine(), voxels.header)
    points = apply_affine(affine, np.argwhere(voxels.inside)[members])
    return pd.DataFrame(
        {
            "cluster": np.arange(1, len(peaks) + 1),
            "tract": pd.Series(_tracts(sample, points, numbers, peaks), dtype=object),
            "n_voxels": sizes,
            "volume_ml": sizes * abs(np.linalg.det(affine)) / 1000,
            **{f"peak_{x}_mm": points[peaks, i] for i, x in enumerate("xyz")},
            "peak_effect": found.effect[members[peaks]],
            "peak_z_score": z[members[peaks]],
            "peak_q": q[members[peaks]],
        }
    )
