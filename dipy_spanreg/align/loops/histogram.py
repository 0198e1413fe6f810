"""The joint histogram of Mattes et al. (2003), and its change with an affine.

The moving image has a rim of zeros, one voxel wide. `transform`, of shape (3, 4), takes
`points` to its voxels.
"""

from ..._types import Array
from .exact import exact_loop, exact_step
from .sampling import interpolate, is_inside, moved

PADDING = 2  # bins at each end of the histogram, for the tails of the window


@exact_step
def _window(share: float) -> tuple[float, float, float, float]:
    """Return the cubic B-spline's weights for the four bins around a value."""
    rest = 1 - share
    return (
        rest**3 / 6,
        (4 - 6 * share**2 + 3 * share**3) / 6,
        (4 - 6 * rest**2 + 3 * rest**3) / 6,
        share**3 / 6,
    )


@exact_step
def _window_slope(share: float) -> tuple[float, float, float, float]:
    """Return the derivative of `_window`."""
    rest = 1 - share
    return (
        -(rest**2) / 2,
        1.5 * share**2 - 2 * share,
        2 * rest - 1.5 * rest**2,
        share**2 / 2,
    )


@exact_step
def _bin(level: float, n_bins: int) -> int:
    return min(max(int(level), PADDING), n_bins - PADDING - 1)


@exact_loop
def fill_histogram(
    moving: Array,
    transform: Array,
    points: Array,
    rows: Array,
    zero: float,
    levels: Array,
    joint: Array,
) -> None:
    """Add each point to its row of `joint`, and keep its brightness in `levels`.

    Brightness is counted in bins, and `zero` is the bin of a brightness of 0.
    """
    for n in range(len(rows)):
        x, y, z = moved(transform, points[n, 0], points[n, 1], points[n, 2])
        level = zero
        if is_inside(moving.shape, x, y, z):
            level += interpolate(moving, x, y, z)
        levels[n] = level
        column = _bin(level, len(joint))
        weights = _window(level - column)
        for k in range(4):
            joint[rows[n], column - 1 + k] += weights[k]


@exact_step
def _has_data(moving: Array, x: float, y: float, z: float) -> bool:
    """Say whether a point lies among the image's own voxels, and not by its rim."""
    a, b, c = moving.shape
    return is_inside((a - 2, b - 2, c - 2), x - 1, y - 1, z - 1)


@exact_step
def _difference(
    moving: Array, x: float, y: float, z: float, u: float, v: float, w: float
) -> float:
    """Return the change of brightness from (x, y, z) − (u, v, w) to their sum."""
    before, after = (x - u, y - v, z - w), (x + u, y + v, z + w)
    if _has_data(moving, *before) and _has_data(moving, *after):
        return interpolate(moving, *after) - interpolate(moving, *before)
    return 0.0


@exact_loop
def fill_moments(
    moving: Array,
    transform: Array,
    points: Array,
    rows: Array,
    levels: Array,
    log_ratio: Array,
    steps: Array,
    moments: Array,
) -> None:
    """Add up force × (point, 1), of shape (3, 4).

    A point's force is the gain in Σ log_ratio × joint as it moves by twice each of
    `steps`.
    """
    for n in range(len(rows)):
        column, gain = _bin(levels[n], len(log_ratio)), 0.0
        slopes = _window_slope(levels[n] - column)
        for k in range(4):
            gain += slopes[k] * log_ratio[rows[n], column - 1 + k]
        x, y, z = moved(transform, points[n, 0], points[n, 1], points[n, 2])
        for axis in range(3):
            u, v, w = steps[axis, 0], steps[axis, 1], steps[axis, 2]
            force = gain * _difference(moving, x, y, z, u, v, w)
            for k in range(3):
                moments[axis, k] += force * points[n, k]
            moments[axis, 3] += force
