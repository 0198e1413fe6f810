"""Solutions with a set share of their mass in a window, and the interval they give."""

import math

from .._types import Array
from .active_set import misfit, solve
from .cholesky import Factor
from .compiled import step
from .linalg import dot, scaled, total


@step
def solve_pinned(
    gram: Array,
    b: Array,
    ridge: float,
    window: Array,
    share: float,
    x: Array,
    system: Array,
    f: Factor,
) -> None:
    """Solve like `solve`, with window · x = share · Σ x as a heavily weighted row.

    `window` is 1 inside and 0 outside. `system` is scratch space shaped like `gram`.
    """
    weight = gram[x.size - 1, x.size - 1] + gram[0, 0]
    for i in range(x.size):
        left = weight * (window[i] - share)
        for j in range(x.size):
            system[i, j] = gram[i, j] + left * (window[j] - share)
    solve(system, b, ridge, x, f)


@step
def profile_limit(
    gram: Array,
    b: Array,
    energy: float,
    start: Array,
    window: Array,
    allowance: float,
    end: float,
    x: Array,
    system: Array,
    f: Factor,
) -> float:
    """Return the share, towards `end` (0 or 1), at which the misfit has risen enough.

    `start` is the unregularised solution, and `allowance` the rise in the squared
    misfit. The root of the rise is nearly linear in the share, so secants find it.
    """
    least = misfit(energy, b, start)
    inside, below = dot(window, start) / total(start), -1.0
    outside, above = end, 0.0
    scaled(start, 1.0, x)
    share = inside + min(max(end - inside, -0.05), 0.05)
    for _ in range(30):
        solve_pinned(gram, b, 0.0, window, share, x, system, f)
        rise = max(misfit(energy, b, x) - least, 0.0)
        error = math.sqrt(rise / allowance) - 1.0
        if abs(error) < 0.005 or abs(outside - inside) < 1e-5:
            break
        # Halving the end that stays keeps a curved profile from stalling the secant.
        if error > 0.0:
            outside, above = share, error
            below *= 0.5 if below < -error else 1.0
        elif share == end:
            break
        else:
            inside, below = share, error
            above *= 0.5 if above > -error else 1.0
        if above > 0.0:
            share = inside + (outside - inside) * below / (below - above)
        else:
            share = inside + min(max(end - inside, -0.1), 0.1)
    return min(max(share, 0.0), 1.0)
