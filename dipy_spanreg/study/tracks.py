"""Lesions over one person's visits. A track is one lesion's location at all visits."""

from collections.abc import Iterator, Sequence
from itertools import combinations, product
from typing import Any, NamedTuple

import numpy as np
from nibabel.affines import apply_affine, voxel_sizes
from scipy.cluster.hierarchy import DisjointSet
from scipy.spatial.distance import cdist

from .._types import Array
from ..io.geometry import affine_in_mm
from ..stats.lesions import Tissue, measure_lesion
from ..store.saved import SavedScan
from .images import read_values

_Row = dict[str, Any]
# Two lesions are the same if this fraction of either lies in the other, or if their
# centroids are no further apart than the smaller radius or this many mm.
_MIN_OVERLAP, _MAX_DISTANCE = 0.25, 2.5
# Sample points within one voxel, relative to its centre.
_POINTS = np.array(list(product((np.arange(4) + 0.5) / 4 - 0.5, repeat=3)))
_COVERED = 0.9  # A scan covers a lesion if it holds this share of it,
_NOT_COVERED = 0.1  # and does not if it holds less than this.
_XYZ, _MNI = ("x", "y", "z"), ("mni_x", "mni_y", "mni_z")


class Visit(NamedTuple):
    """One scan of a person, with its lesions."""

    scan: SavedScan
    rows: list[_Row]
    time: int  # The scans of one session share it.
    transform: Array  # from its mm to those of the person's first visit


class _Grid(NamedTuple):
    parts: Array  # in each voxel, 1 more than the row of its lesion, or else 0
    share: Array
    covered: Array  # the voxels that were fitted, or that the mask marks
    affine: Array  # from voxels to the mm of the first visit


def _grid(visit: Visit) -> _Grid:
    numbers, header = visit.scan.read_map("lesion_numbers")
    parts = np.zeros(numbers.shape, np.int32)
    known = np.array([row["lesion"] for row in visit.rows], np.float32)
    parts[numbers > 0] = np.searchsorted(known, numbers[numbers > 0]) + 1
    affine = visit.transform @ affine_in_mm(header.get_best_affine(), header)
    share, s0 = (visit.scan.read_map(x)[0] for x in ("lesion_share", "s0"))
    return _Grid(parts, share, (s0 > 0) | (share > 0), affine)


def _sample_in_target(
    voxels: Array, source: _Grid, target: _Grid
) -> tuple[Array, Array]:
    """Return the target voxel of each sample point, and its source voxel."""
    transform = np.linalg.inv(target.affine) @ source.affine
    positions = np.rint(apply_affine(transform, voxels[:, None] + _POINTS)).astype(
        np.int32
    )
    inside = ((positions >= 0) & (positions < target.parts.shape)).all(axis=-1)
    return positions[inside], np.nonzero(inside)[0]


def _shares_within(source: _Grid, target: _Grid, shape: tuple[int, int]) -> Array:
    """Return the share of each lesion of one visit that lies in each of another."""
    voxels = np.argwhere(source.parts)
    own, (positions, source_voxel) = (
        source.parts[tuple(voxels.T)],
        _sample_in_target(voxels, source, target),
    )
    hits = np.zeros((shape[0] + 1, shape[1] + 1))
    np.add.at(hits, (own[source_voxel], target.parts[tuple(positions.T)]), 1)
    points = len(_POINTS) * np.bincount(own, minlength=len(hits))
    return (hits / np.maximum(points, 1)[:, None])[1:, 1:]


def _centroids(visit: Visit) -> tuple[Array, Array]:
    """Return each lesion's centroid at the first visit, and its equivalent radius."""
    positions = np.reshape([[row[x] for x in _XYZ] for row in visit.rows], (-1, 3))
    volumes = 1000 * np.array([row["volume_ml"] for row in visit.rows])
    return apply_affine(visit.transform, positions), np.cbrt(3 * volumes / (4 * np.pi))


def _same_lesion(a: Visit, b: Visit, grid_a: _Grid, grid_b: _Grid) -> Array:
    """Say for each pair of two visits' lesions whether they are the same lesion."""
    shape = len(a.rows), len(b.rows)
    overlap = np.maximum(
        _shares_within(grid_a, grid_b, shape),
        _shares_within(grid_b, grid_a, shape[::-1]).T,
    )
    (centroids, radii), (others, other_radii) = _centroids(a), _centroids(b)
    reach = np.maximum(np.minimum.outer(radii, other_radii), _MAX_DISTANCE)
    return (overlap >= _MIN_OVERLAP) | (cdist(centroids, others) <= reach)


def _tracks(visits: Sequence[Visit], grids: Sequence[_Grid]) -> list[Array]:
    """Return the track of each lesion of each visit, from 0 in order of appearance."""
    starts = np.cumsum([0, *(len(visit.rows) for visit in visits)])
    # connected_components would do, but gives one component in SciPy 1.11.1.
    linked = DisjointSet(range(starts[-1]))
    for i, j in combinations(range(len(visits)), 2):
        same = _same_lesion(visits[i], visits[j], grids[i], grids[j])
        for a, b in (np.argwhere(same) + [starts[i], starts[j]]).tolist():
            linked.merge(a, b)
    firsts = [min(linked.subset(x)) for x in range(starts[-1])]
    return np.split(np.unique(firsts, return_inverse=True)[1], starts[1:-1])


def _tissue(visit: Visit, grid: _Grid) -> Tissue:
    mwf, ie_t2, fwf = (visit.scan.read_map(x)[0] for x in ("mwf", "ie_t2", "fwf"))
    measured = np.isfinite(read_values(visit.scan, "mwf", None)[0])
    white = None
    if visit.scan.has("white_matter"):
        white = visit.scan.read_map("white_matter")[0] > 0
    return Tissue(mwf, ie_t2, fwf, measured, white, voxel_sizes(grid.affine))


def _tissue_at_lesions(
    rows: Array, source: _Grid, target: _Grid, tissue: Tissue
) -> _Row:
    """Measure one visit's tissue at the location of another visit's lesions."""
    voxels = np.argwhere(np.isin(source.parts, rows + 1))
    positions, source_voxel = _sample_in_target(voxels, source, target)
    size = abs(np.linalg.det(source.affine) / np.linalg.det(target.affine))
    weights = source.share[tuple(voxels.T)][source_voxel] * size / len(_POINTS)
    flat = np.ravel_multi_index(tuple(positions.T), target.parts.shape)
    touched, which = np.unique(flat, return_inverse=True)
    shares = np.minimum(np.bincount(which, weights), 1)
    own = np.array(np.unravel_index(touched, target.parts.shape))
    return measure_lesion(tissue, own, shares)


def _position(rows: Array, source: Visit, target: Visit) -> _Row:
    """Return the centroid of some lesions of one visit, in the mm of another."""
    own = [source.rows[i] for i in rows]
    volumes = [row["volume_ml"] for row in own]
    centroid = np.average([[row[x] for x in _XYZ + _MNI] for row in own], 0, volumes)
    centroid[:3] = apply_affine(
        np.linalg.inv(target.transform) @ source.transform, centroid[:3]
    )
    return dict(zip(_XYZ + _MNI, centroid.tolist(), strict=True))


def _coverage(rows: Array, visit: Visit, source: _Grid, target: _Grid) -> float:
    """Return the share of some lesions of one visit that a visit's scan covers."""
    voxels = np.argwhere(np.isin(source.parts, rows + 1))
    if not voxels.size:  # A mask on the structural image reaches beyond a slab.
        voxels = apply_affine(np.linalg.inv(source.affine), _centroids(visit)[0][rows])
    positions = _sample_in_target(voxels, source, target)[0]
    return target.covered[tuple(positions.T)].sum() / (len(voxels) * len(_POINTS))


def _statuses(
    visits: Sequence[Visit], grids: Sequence[_Grid], rows: Sequence[Array]
) -> list[str]:
    """Return one track's status at each visit. `rows` has its lesions at each."""
    seen = [i for i, own in enumerate(rows) if own.size]
    found: list[str] = []
    for i, grid in enumerate(grids):
        shares = [_coverage(rows[j], visits[j], grids[j], grid) for j in seen]
        if max(shares) < _NOT_COVERED:
            found.append("not_covered")
        elif min(shares) < _COVERED:
            found.append("partly_covered")
        elif i not in seen:
            found.append("gone" if seen[0] < i else "before")
        else:
            absent = [visits[j].time for j, x in enumerate(found) if x == "before"]
            is_new = absent and absent[0] < visits[i].time == visits[seen[0]].time
            found.append("new" if is_new else "present")
    return found


def follow_lesions(visits: Sequence[Visit]) -> Iterator[tuple[int, _Row]]:
    """Yield each row of these visits, with its status, and the number of its track.

    A visit that lacks a track gets a row too. It measures the tissue where the lesion
    is when it first appears, or was when it was last seen.
    """
    if len(visits) == 1 or not any(visit.rows for visit in visits):
        yield from enumerate(row | {"status": "present"} for row in visits[0].rows)
        return
    grids = list(map(_grid, visits))
    tracks = _tracks(visits, grids)
    rows = [
        [np.flatnonzero(own == track) for own in tracks]
        for track in np.unique(np.concatenate(tracks))
    ]
    statuses = [_statuses(visits, grids, own) for own in rows]

    for i, visit in enumerate(visits):
        # A mask on the scan's own grid ends where the scan does.
        space = visit.scan.record.image_spaces.get("lesions", "")
        is_cut = not space.startswith("anat")
        for row, track in zip(visit.rows, tracks[i].tolist(), strict=True):
            status = statuses[track][i]
            volume = {"volume_ml": np.nan} if is_cut and "covered" in status else {}
            yield track, row | volume | {"status": status}
        tissue = _tissue(visit, grids[i])
        for track, own in enumerate(rows):
            if own[i].size:
                continue
            seen = [j for j, x in enumerate(own) if x.size]
            j = max((x for x in seen if x < i), default=seen[0])
            status = statuses[track][i]
            volume = {"volume_ml": np.nan if "covered" in status else 0.0}
            yield (
                track,
                {"scan": visit.scan.name, "status": status}
                | volume
                | _position(own[j], visits[j], visit)
                | _tissue_at_lesions(own[j], grids[j], grids[i], tissue),
            )
