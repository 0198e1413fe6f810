"""DIPY's SyN, with quicker versions of the steps that take most of its time.

They override private parts of DIPY. So they are used only if they give the results of
the installed DIPY, to rounding, on a small example.
"""

import functools
import weakref
from typing import Any

import numpy as np
from dipy.align.imwarp import SymmetricDiffeomorphicRegistration
from dipy.align.metrics import CCMetric

from .._types import Array
from .filters import gaussian
from .loops.fields import compose, fill_lengths, subtract_errors, warp

_SMALL_ERROR = 0.1  # voxels. An inverse with a smaller error is not improved further.
_FIRST_STEP, _LATER_STEP = 0.75, 0.5  # the fraction of the error that is subtracted


def _without_shift(affine: Array) -> Array:
    return affine[:3] * [1.0, 1.0, 1.0, 0.0]


def inverse_field(
    field: Array,
    to_voxels: Array,
    sizes: Array,
    iterations: int,
    tolerance: float,
    *,
    start: Array,
) -> Array:
    """Improve a field's inverse by the fixed-point iteration of Chen et al. (2008)."""
    inverse, errors = np.array(start, order="C"), np.empty(field.shape, field.dtype)
    lengths, factor = np.empty(field.size // 3), _FIRST_STEP
    for _ in range(iterations):
        compose(inverse, field, _without_shift(to_voxels), 1.0, errors)
        fill_lengths(errors.reshape(-1, 3), sizes, lengths)
        worst = lengths.max()
        subtract_errors(
            errors.reshape(-1, 3),
            lengths,
            factor * worst,
            factor,
            inverse.reshape(-1, 3),
        )
        if worst <= _SMALL_ERROR or lengths.mean() <= tolerance:
            break
        factor = _LATER_STEP
    return inverse


def _warped(half: Any, image: Array, **_: Any) -> Array:
    """Return `DiffeomorphicMap.transform_inverse`, on the grid of its displacements."""
    # With a rim of zeros, the image fades out over one voxel, as DIPY's does.
    padded = np.pad(np.ascontiguousarray(image, np.float32), 1)
    to_voxels = half.domain_world2grid[:3] + [0, 0, 0, 1]
    field, grid = np.asarray(half.backward), to_voxels @ half.disp_grid2world
    result = np.empty(field.shape[:3], np.float32)
    warp(padded, field, grid, _without_shift(to_voxels), result)
    return result


class QuickSyN(SymmetricDiffeomorphicRegistration):
    """SyN between 3-D images on one grid, with no affine before it."""

    def _init_optimizer(self, *arguments: Any) -> None:
        super()._init_optimizer(*arguments)
        self.invert_vector_field = inverse_field
        # A weak proxy avoids a reference cycle, which would keep the fields in memory.
        for half in self.static_to_ref, self.moving_to_ref:
            half.transform_inverse = functools.partial(_warped, weakref.proxy(half))

    def update(
        self, field: Array, step: Array, to_voxels: Array, factor: float
    ) -> tuple[Array, float]:
        """Return a field composed with a scaled step. DIPY ignores the second value."""
        result = np.empty(field.shape, step.dtype)
        compose(np.asarray(field), step, _without_shift(to_voxels), factor, result)
        return result, np.nan


class QuickCorrelation(CCMetric):
    """The local cross-correlation of 3-D images."""

    def compute_forward(self) -> Array:
        """Return the smoothed step of the fixed image."""
        step, self.energy = self.compute_forward_step(
            self.gradient_static, self.factors, self.radius
        )
        return gaussian(np.asarray(step), np.full(3, self.sigma_diff))

    def compute_backward(self) -> Array:
        """Return the smoothed step of the moving image."""
        step, _ = self.compute_backward_step(
            self.gradient_moving, self.factors, self.radius
        )
        return gaussian(np.asarray(step), np.full(3, self.sigma_diff))


def _example_result(search: type, metric: type) -> Array:
    """Return the fields and the energies of a small registration of two blobs."""
    x, y, z = np.indices((14, 14, 14)) - 6.5
    fixed, moving = (
        np.exp(-((x - shift) ** 2 + y**2 / (1 + shift) + z**2) / 9)
        for shift in (0, 0.7)
    )
    run = search(metric(3, sigma_diff=2, radius=2), level_iters=[3], inv_iter=2)
    run.verbosity = 0
    found = run.optimize(
        fixed, moving, static_grid2world=np.eye(4), moving_grid2world=np.eye(4)
    )
    fields = found.get_forward_field(), found.get_backward_field()
    return np.r_[np.ravel(fields), np.ravel(run.full_energy_profile), run.metric.energy]


@functools.cache
def matches_dipy() -> bool:
    """Say whether the quick versions give the results of the installed DIPY."""
    theirs = _example_result(SymmetricDiffeomorphicRegistration, CCMetric)
    try:
        ours = _example_result(QuickSyN, QuickCorrelation)
    except (AttributeError, TypeError, ValueError):  # What they override has changed.
        return False
    return ours.shape == theirs.shape and np.allclose(ours, theirs, 1e-3, 1e-3)


def syn_classes() -> tuple[type, type]:
    """Return the classes of the registration and of its metric: ours, or DIPY's."""
    if matches_dipy():
        return QuickSyN, QuickCorrelation
    return SymmetricDiffeomorphicRegistration, CCMetric
