"""The calls of dipy.align: rigid, affine and SyN.

Every transform takes points of the fixed image, in mm, to points of the moving one.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from dipy.align.imaffine import AffineRegistration
from dipy.align.transforms import AffineTransform3D, RigidTransform3D
from nibabel.affines import apply_affine, from_matvec

from .._types import Array
from .information import MaskedInformation
from .syn import syn_classes
from .volumes import Volume

_SILENT = 0  # DIPY's lowest verbosity
_BINS = 24  # bins of the joint histogram, along each axis
_MAX_EVALUATIONS = 60  # of the metric, at one resolution
_TOLERANCE = 1e-5  # a relative gain in mutual information that ends a search
_MARGIN = 6.0  # mm around the fixed brain, so that its outline is matched too
_TOP_PERCENTILE = 99.5  # Brighter vessels and fat would compress the histogram.
_SYN_ITERATIONS = 40, 25, 10  # at 4, 2 and 1 times the voxel size
_SYN_COARSEST = 12.0  # mm: a level with larger voxels is left out
_SYN_RADIUS = 2  # the radius in voxels of the cross-correlation's window
_SYN_SMOOTHING = 7.5  # mm: the SD of the Gaussian on each update; less gave lower Dice
# The minimum margin around the brain, in mm and in voxels. DIPY ignores the edge.
_SYN_MARGIN = 14.0, 4
# Displacements are multiples of this many mm, so that they compress well
SHIFT_STEP = 1 / 32
_SYN_INVERSIONS = 2  # iterations; each starts from the last inverse, so few suffice


class Transform(NamedTuple):
    """An affine, and then a displacement in mm with its inverse, if there is one."""

    affine: Array
    shift: Volume | None = None  # (x, y, z, 3)
    shift_back: Volume | None = None

    def forward(self, points: Array) -> Array:
        """Take points of the fixed image, shape (..., 3), to the moving one."""
        return _displaced(apply_affine(self.affine, points), self.shift)

    def backward(self, points: Array) -> Array:
        """Take points of the moving image to the fixed one."""
        undone = _displaced(points, self.shift_back)
        return apply_affine(np.linalg.inv(self.affine), undone)


def _displaced(points: Array, field: Volume | None) -> Array:
    if field is None:
        return points
    parts = [field.like(field.values[..., i]).linear(points) for i in range(3)]
    return points + np.stack(parts, axis=-1)


def _clipped(values: Array) -> Array:
    return np.minimum(
        values, np.percentile(values[values > values.min()], _TOP_PERCENTILE)
    )


def fit_linear(
    fixed: Volume, moving: Volume, starts: Iterable[Array], size: float, *, rigid: bool
) -> Array:
    """Maximise the mutual information from each start, and return the best affine.

    Only the brain of `fixed`, which is 0 outside, counts. So `moving` may have a skull.
    Both are resampled to voxels of `size` mm.
    """
    brain = fixed.like(fixed.values > 0).coarse(size)
    counted = brain.like(brain.values > 0.25).grown(max(_MARGIN, 1.01 * size))
    static = fixed.coarse(size).cropped(counted)
    counted = brain.like(counted).cropped(counted).values
    moving = moving.coarse(size * 0.75)
    moving = moving.like(_clipped(moving.values))
    # DIPY rotates about the origin, and uses one step size for radians and for lengths.
    # With the brain's centroid as origin and its radius as unit, it needs few steps.
    points = static.points(counted)
    centroid, radius = points.mean(axis=0), np.linalg.norm(points.std(axis=0))
    fixed_frame = from_matvec(np.eye(3) / radius, -centroid / radius)
    results = []
    for start in starts:
        moving_frame = from_matvec(
            np.eye(3) / radius, -apply_affine(start, centroid) / radius
        )
        search = AffineRegistration(
            metric=MaskedInformation(nbins=_BINS),
            level_iters=[_MAX_EVALUATIONS],
            sigmas=[0.0],
            factors=[1],
            options={"ftol": _TOLERANCE},
            verbosity=_SILENT,
        )
        found, _, cost = search.optimize(
            static.values,
            moving.values,
            RigidTransform3D() if rigid else AffineTransform3D(),
            None,
            static_grid2world=fixed_frame @ static.affine,
            moving_grid2world=moving_frame @ moving.affine,
            starting_affine=moving_frame @ start @ np.linalg.inv(fixed_frame),
            static_mask=counted.astype(np.int32),
            ret_metric=True,
        )
        results.append((cost, np.linalg.inv(moving_frame) @ found.affine @ fixed_frame))
    return min(results, key=lambda result: result[0])[1]


def fit_warp(fixed: Volume, moving: Volume, affine: Array, size: float) -> Transform:
    """Refine an affine between two brains by SyN, in voxels of `size` mm.

    The moving brain is cut to the fixed one's field of view, or else SyN would stretch
    a part of a brain over a whole one.
    """
    corners = moving.points(moving.values > 0)
    margin = max(_SYN_MARGIN[0], _SYN_MARGIN[1] * size)
    low, high = corners.min(axis=0) - margin, corners.max(axis=0) + margin
    shape = tuple(np.ceil((high - low) / size).astype(int) + 1)
    grid = Volume(np.empty(shape), from_matvec(size * np.eye(3), low))
    points = grid.points()
    in_fixed = apply_affine(np.linalg.inv(affine), points)
    seen = fixed.contains(in_fixed) & moving.contains(points)
    levels = [
        count
        for count, factor in zip(_SYN_ITERATIONS, (4, 2, 1), strict=True)
        if factor * size <= _SYN_COARSEST or factor == 1
    ]
    syn, metric = syn_classes()
    search = syn(
        metric(3, sigma_diff=_SYN_SMOOTHING / size, radius=_SYN_RADIUS),
        level_iters=levels,
        inv_iter=_SYN_INVERSIONS,
    )
    search.verbosity = _SILENT
    found = search.optimize(
        fixed.blurred_to(size).linear(in_fixed) * seen,
        moving.blurred_to(size).linear(points) * seen,
        static_grid2world=grid.affine,
        moving_grid2world=grid.affine,
    )
    fields = found.get_forward_field(), found.get_backward_field()
    rounded = (np.rint(np.asarray(x, np.float32) / SHIFT_STEP) for x in fields)
    return Transform(affine, *(grid.like(x * SHIFT_STEP) for x in rounded))
