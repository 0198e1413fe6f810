"""The step that measures each lesion."""

from itertools import product
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from nibabel.affines import apply_affine, voxel_sizes

from .._types import Array
from ..reconst import SpanRegT2Fit
from ..reconst.quality import measured_voxels
from ..stats.columns import LESION_COLUMNS
from ..stats.lesions import Lesions, Tissue, measure_lesion, split_lesions
from ..store.registrations import Registrations
from .own_images import OwnImage
from .registration import registration_to

if TYPE_CHECKING:
    import pandas as pd

_POINTS_PER_VOXEL = 2  # sample points for each voxel of the mask, along each axis
_POINTS = 2, 6  # the minimum and maximum along each axis of a scan's voxel
_BLOCK = 4096  # voxels of the scan that are sampled at a time


class EachLesion(NamedTuple):
    """The rows of lesions.tsv, and where those lesions lie in the scan."""

    table: "pd.DataFrame"
    numbers: Array  # where a voxel is half lesion, or is the purest of its lesion
    share: Array  # the fraction of each voxel that is lesion


class _Shares(NamedTuple):
    """One entry for each voxel of the scan and each lesion that reaches into it."""

    voxels: Array  # (3, n)
    parts: Array
    shares: Array


def _on_scan(parts: Array) -> _Shares:
    voxels = np.array(np.nonzero(parts))
    return _Shares(voxels, parts[tuple(voxels)], np.ones(voxels.shape[1]))


def _sampled(parts: Array, touched: Array, transform: Array) -> _Shares:
    """Sample the mask within each touched voxel. `transform` leads to its voxels."""
    from ..align.volumes import Volume

    counts = np.rint(_POINTS_PER_VOXEL * voxel_sizes(transform)).clip(*_POINTS)
    offsets = list(product(*((np.arange(n) + 0.5) / n - 0.5 for n in counts)))
    mask, voxels = Volume(parts, np.linalg.inv(transform)), np.argwhere(touched)
    keys, n_parts = [np.zeros(0, np.int64)], int(parts.max()) + 1
    for start in range(0, len(voxels), _BLOCK):
        seen = mask.nearest(voxels[start : start + _BLOCK, None] + offsets)
        keys.append((start + np.nonzero(seen)[0]) * n_parts + seen[seen > 0])
    pairs, hits = np.unique(np.concatenate(keys), return_counts=True)
    return _Shares(voxels[pairs // n_parts].T, pairs % n_parts, hits / len(offsets))


def _grid_to_mask(
    given: OwnImage, affine: Array, registrations: Registrations
) -> Array:
    """Return the affine from the scan's voxels to the mask's voxels."""
    registration = registration_to(given.space, registrations)
    if registration is None or given.affine is None:
        return np.eye(4)
    corners = np.vstack([np.eye(3), np.zeros(3)])
    moved = registration.points_to_target(apply_affine(affine, corners))
    transform = np.eye(4)
    transform[:3] = np.c_[(moved[:3] - moved[3]).T, moved[3]]
    return np.linalg.inv(given.affine) @ transform


def _geometry(
    lesions: Lesions, to_mm: Array, registrations: Registrations
) -> "pd.DataFrame":
    """Return each lesion's number, volume and centroid, from the mask's own grid."""
    import pandas as pd

    voxels = np.nonzero(lesions.parts)
    parts, count = lesions.parts[voxels] - 1, lesions.numbers.size
    sizes = np.bincount(parts, minlength=count)
    centroids = np.transpose([np.bincount(parts, x, count) / sizes for x in voxels])
    positions = apply_affine(to_mm, centroids)
    in_mni, template = np.full_like(positions, np.nan), registrations.template
    if count and template and (to_mni := template._template.to_mni):
        in_mni = to_mni.forward(template.points_to_target(positions))
    volumes = sizes * abs(np.linalg.det(to_mm)) / 1000
    return pd.DataFrame(
        {
            "lesion": lesions.numbers.astype(int),
            "class": None if lesions.classes is None else lesions.classes.astype(int),
            "volume_ml": volumes,
            **dict(zip("xyz", positions.T, strict=True)),
            **dict(zip(("mni_x", "mni_y", "mni_z"), in_mni.T, strict=True)),
        }
    )


def _number_image(found: _Shares, numbers: Array, share: Array) -> Array:
    max_shares = np.zeros(numbers.size + 1)
    np.maximum.at(max_shares, found.parts, found.shares)
    shown = (share[tuple(found.voxels)] >= 0.5) | (
        found.shares == max_shares[found.parts]
    )
    order = np.flatnonzero(shown)[np.argsort(found.shares[shown], kind="stable")]
    image = np.zeros(share.shape, np.int32)
    image[tuple(found.voxels[:, order])] = numbers[found.parts[order] - 1]
    return image  # A voxel with two lesions shows the one with the larger share.


def measure_lesions(
    given: OwnImage,
    share: Array,
    fit: SpanRegT2Fit,
    white: Array | None,
    affine: Array,
    registrations: Registrations,
) -> EachLesion:
    """Number the lesions on their own grid, and measure each on the scan's."""
    import pandas as pd

    transform = _grid_to_mask(given, affine, registrations)
    to_mm = affine @ np.linalg.inv(transform)
    lesions = split_lesions(given.values, given.numbers, given.has_classes)
    if given.affine is None:
        found = _on_scan(lesions.parts)
    else:
        found = _sampled(lesions.parts, share > 0, transform)

    measured = measured_voxels(fit)
    tissue = Tissue(fit.mwf, fit.ie_t2, fit.fwf, measured, white, voxel_sizes(affine))
    table = _geometry(lesions, to_mm, registrations)
    parts = (found.parts == part for part in table.index + 1)
    rows = [measure_lesion(tissue, found.voxels[:, x], found.shares[x]) for x in parts]
    table = table.join(pd.DataFrame(rows)).reindex(columns=list(LESION_COLUMNS))
    return EachLesion(table, _number_image(found, lesions.numbers, share), share)
