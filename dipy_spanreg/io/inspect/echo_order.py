"""Early echoes that were lost or swapped, found from the decays themselves.

Stimulated echoes make a train oscillate in a known way. So the decays are fitted as
they are stored, as if they began one echo later, and with echoes swapped.
"""

import functools
from collections.abc import Iterator

import numpy as np
import scipy  # It loads its subpackages when they are first used.

from ..._notices import Notice
from ..._types import Array
from ...preprocess.arrays import subsample_indices
from ...preprocess.sampling import MIN_VOXELS, ScanSample
from ...relaxometry.kernels import epg_kernel
from ...relaxometry.timing import echo_numbers

_N_ECHOES, _N_DECAYS, _N_T2 = 15, 24, 20  # the size of the test fits
_ANGLES = np.arange(60.0, 181.0, 5.0)
_PROFILES = None, (2.0, 4.0), (1.2, 4.0)
_CONTROL_ANGLES = 170.0, 160.0, 150.0, 140.0, 130.0, 120.0
# RMS residuals, relative to the largest echo. Those below the minimum are equally good.
# If assuming a fault leaves more than the maximum, that fault is not the cause.
_MIN_RESIDUAL, _MAX_RESIDUAL = 3e-4, 0.01
_MIN_GAIN = 1.05  # Control angles are tried only if a fault improves the fit this much.
_MAX_MOVED = 3  # echoes. Reordering more would just smooth out an oscillation.
# The residual as stored, divided by that with the swap undone. Correct scans reach
# 0.97, and real scans whose first two echoes were swapped have 1.3 or more.
_SWAPPED_RATIO = 1.25
# A control angle looks much like a lost echo. So a lost echo must fit clearly better
# than equal pulses do, and about as well as any control angle.
_LOST_RATIO, _LOST_RATIO_TO_CONTROL = 1.4, 0.95


@functools.lru_cache(maxsize=32)
def _kernels(
    spacing: float, n_echoes: int, profile: tuple[float, float] | None, control: float
) -> Array:
    """Return the EPG kernels of a whole train, shape (n_angles, n_echoes, n_t2)."""
    times = spacing * np.arange(1, n_echoes + 1)
    t2 = np.geomspace(0.8 * spacing, 2000, _N_T2)
    kernel = functools.partial(epg_kernel, slice_profile=profile, control_angle=control)
    return np.array([kernel(times, t2, angle) for angle in _ANGLES])


def _residual(decays: Array, kernels: Array) -> float:
    """Return the geometric mean of the RMS residuals, each at its best angle."""
    norms = [
        min(scipy.optimize.nnls(kernel, y, maxiter=1000)[1] for kernel in kernels)
        for y in decays
    ]
    rms = np.array(norms) / np.sqrt(decays.shape[1]) + _MIN_RESIDUAL
    return float(np.exp(np.log(rms).mean()))


def _other_orders(decay: Array) -> Iterator[tuple[int, ...]]:
    """Yield the orders that could be the true one. The first echo may be the lower."""
    falling = np.argsort(-decay)
    yield tuple(falling)
    yield falling[1], falling[0], *falling[2:]
    for i in [0, *np.flatnonzero(np.diff(decay) > 0)[:2]]:
        yield *range(i), i + 1, i, *range(i + 2, decay.size)


def echo_order_warnings(sample: ScanSample, echo_spacing: float | None) -> list[Notice]:
    """Warn if the decays clearly show a lost first echo or swapped echoes."""
    times = sample.echo_times[:_N_ECHOES]
    train = echo_numbers(sample.echo_times, echo_spacing)
    if train is None or times.size < _N_ECHOES or len(sample.decays) < MIN_VOXELS:
        return []
    spacing, rows = round(train[0], 3), train[1][:_N_ECHOES] - 1
    decays = sample.means if len(sample.means) >= _N_DECAYS // 2 else sample.decays
    decays = decays[subsample_indices(len(decays), _N_DECAYS), :_N_ECHOES]
    decays = decays / decays.max(axis=1, keepdims=True)
    stored = tuple(range(_N_ECHOES))

    def residual(order: tuple[int, ...], lost: int = 0, control: float = 180) -> float:
        kernels = (_kernels(spacing, rows[-1] + 2, x, control) for x in _PROFILES)
        return min(_residual(decays[:, order], x[:, rows + lost]) for x in kernels)

    plain, late = residual(stored), residual(stored, lost=1)
    orders = set(_other_orders(decays.mean(axis=0)))
    orders = {x for x in orders if 0 < np.not_equal(x, stored).sum() <= _MAX_MOVED}
    swapped, order = min((residual(x), x) for x in orders)
    if min(late, swapped) > plain / _MIN_GAIN:
        return []
    best = min(plain, *(residual(stored, control=x) for x in _CONTROL_ANGLES))
    swapped = min(swapped, *(residual(order, control=x) for x in _CONTROL_ANGLES))
    if min(late, swapped) > _MAX_RESIDUAL:
        return []
    if swapped < min(late, best / _SWAPPED_RATIO):
        first, *_, last = times[np.not_equal(order, stored)]
        text = (
            "The echoes are not in order: the decays fit clearly better if those at "
            f"{first:g} and {last:g} ms are swapped. Put the volumes "
            "in the order of their echo times, or export the scan again."
        )
        return [Notice("echoes_swapped", text)]
    if late < min(plain / _LOST_RATIO, best / _LOST_RATIO_TO_CONTROL):
        text = (
            "The first echo seems to be missing: the decays fit clearly better if the "
            f"first volume is the echo at {times[0] + spacing:g} ms, and not at "
            f"{times[0]:g} ms. Export the missing echo, or give the true times, as "
            "with --first_echo."
        )
        return [Notice("missing_first_echo", text)]
    return []
