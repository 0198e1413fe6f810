"""The refocusing angle of a voxel: the one whose kernel fits its decay best."""

import numpy as np

from .._types import Array
from ..inverse.active_set import misfit, solve
from ..inverse.cholesky import Factor, inverse_form
from ..inverse.compiled import stage, step
from ..inverse.linalg import dot, fill, project
from .bank import KernelBank


@step
def decay_slope(bank: KernelBank, at: int, x: Array, out: Array) -> None:
    """Set `out` to the derivative of the decay A x with respect to the leak."""
    low, high = max(at - 1, 0), min(at + 1, bank.angles.size - 1)
    fill(out, 0.0)
    if low == high:
        return
    for j in range(x.size):
        if x[j] > 0.0:
            weight = x[j] / (bank.leak[high] - bank.leak[low])
            above, below = bank.columns[high, j], bank.columns[low, j]
            for i in range(out.size):
                out[i] += weight * (above[i] - below[i])


@stage
def _newton_step(
    bank: KernelBank, at: int, y: Array, x: Array, slope: Array, f: Factor
) -> float:
    """Return the Gauss–Newton change of the leak: d·r / ‖d⊥‖².

    d is the decay's slope, r the residual, and d⊥ the part of d that a change of the
    amplitudes cannot mimic.
    """
    decay_slope(bank, at, x, slope)
    along = dot(slope, y)
    for p in range(f.size[0]):
        j = f.columns[p]
        f.probe[p] = dot(bank.columns[at, j], slope)
        along -= x[j] * f.probe[p]
    size = dot(slope, slope)
    return along / max(size - inverse_form(f), 1e-9 * size + 1e-300)


@stage
def _closest(leak: Array, target: float, low: int, high: int) -> int:
    """Return the index in low…high whose leak is nearest to `target`."""
    while high - low > 1:
        middle = (low + high) // 2
        if leak[middle] > target:
            low = middle
        else:
            high = middle
    return low if leak[low] - target < target - leak[high] else high


@stage
def _search_branch(
    bank: KernelBank,
    branch: Array,
    y: Array,
    b: Array,
    x: Array,
    slope: Array,
    f: Factor,
) -> tuple[int, float]:
    """Return the index of the branch's best kernel, and its NNLS misfit.

    Each Newton step also tells on which side the minimum lies, so the candidates
    shrink every time.
    """
    energy = dot(y, y)
    low, high = branch[0], branch[2]
    best = at = branch[1]
    least = np.inf
    while True:
        project(bank.columns[at], y, b)
        solve(bank.grams[at], b, 0.0, x, f)
        value = misfit(energy, b, x)
        if value < least:
            best, least = at, value
        target = bank.leak[at] + _newton_step(bank, at, y, x, slope, f)
        proposal = _closest(bank.leak, target, low, high)
        if abs(proposal - at) <= 1 and best == at:
            return proposal, least
        if at > best or (at == best and proposal < at):
            high = at - 1
        else:
            low = at + 1
        if low > high:
            return best, least
        proposal = min(max(proposal, low), high)
        if proposal == best or at != best:
            proposal = (at + best) // 2
            if proposal in (best, at):
                return best, least
        at = proposal


@stage
def search_angle(
    bank: KernelBank, y: Array, b: Array, x: Array, slope: Array, f: Factor
) -> int:
    """Return the index of the kernel that fits `y` best. `x` is left as a start."""
    best, least = bank.reference, np.inf
    for i in range(len(bank.branches)):
        found, value = _search_branch(bank, bank.branches[i], y, b, x, slope, f)
        if value * bank.handicap[found] < least:
            best, least = found, value * bank.handicap[found]
    return best
