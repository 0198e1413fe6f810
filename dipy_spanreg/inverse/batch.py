"""Many problems, each of which may have a kernel of its own."""

from typing import NamedTuple

from .._types import Array
from .active_set import solve
from .cholesky import Factor
from .compiled import compiled, inlined


class Batch(NamedTuple):
    """V problems, each with one of K kernels. The solvers overwrite `x`."""

    grams: Array  # AᵀA, (K, n, n)
    gains: Array  # each kernel's size over that of the offline table's, (K,)
    kernel: Array  # (V,)
    projection: Array  # Aᵀy, (V, n)
    x: Array  # a first guess, then the solution, (V, n)
    stalled: Array  # set where a solve ran out of iterations, (V,)


@inlined
def problem(batch: Batch, v: int) -> tuple[Array, Array, Array]:
    """Return AᵀA, Aᵀy and x of one problem."""
    return batch.grams[batch.kernel[v]], batch.projection[v], batch.x[v]


@inlined
def note_stall(batch: Batch, v: int, f: Factor) -> None:
    """Record whether a solve of this problem stalled, and clear the mark."""
    if f.stalled[0]:
        batch.stalled[v] = True
    f.stalled[0] = False


@compiled
def solve_unregularised(batch: Batch, f: Factor) -> None:
    """Solve every problem by NNLS."""
    for v in range(len(batch.x)):
        gram, b, x = problem(batch, v)
        solve(gram, b, 0.0, x, f)
        note_stall(batch, v, f)
