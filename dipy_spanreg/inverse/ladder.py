"""The rules that compare a ladder of λ values: the L-curve and GCV."""

import math
from typing import NamedTuple

import numpy as np

from .._types import Array
from .batch import Batch, note_stall, problem
from .cholesky import inverse_form
from .compiled import compiled, stage, step
from .linalg import fill, scaled
from .penalties import Solver, penalised_misfit, roughness, solve_penalised

LADDER = np.geomspace(1e-6, 3.0, 40)  # over the natural λ


class Path(NamedTuple):
    """One problem's solutions along the ladder."""

    solutions: Array  # (40, n)
    log_misfit: Array
    log_roughness: Array


def new_path(n: int) -> Path:
    """Allocate a `Path` for `n` unknowns."""
    return Path(
        np.zeros((LADDER.size, n)), np.zeros(LADDER.size), np.zeros(LADDER.size)
    )


@step
def natural_lambda(gram: Array, s: Solver) -> float:
    """Return the λ at which the penalty is as large as the kernel's RMS column."""
    trace = 0.0
    for j in range(len(gram)):
        trace += gram[j, j]
    return math.sqrt(trace / len(gram)) / s.penalty.size


@step
def _effective_dof(mu: float, s: Solver) -> float:
    """Return the trace of the influence matrix on the k columns in use.

    That is k − μ Σ lᵀ (G + μ LᵀL)⁻¹ l, over the rows l of L.
    """
    f, rows = s.factor, s.penalty.rows
    k = f.size[0]
    result = float(k)
    for r in range(len(rows) if rows.size else k):
        if rows.size:
            for p in range(k):
                f.probe[p] = rows[r, f.columns[p]]
        else:
            fill(f.probe, 0.0)
            f.probe[r] = 1.0
        result -= mu * inverse_form(f)
    return result


@step
def _corner(u: Array, v: Array) -> int:
    """Return the corner of the curve (u, v): where it turns most, seen from its ends.

    Both axes are first scaled to the same length.
    """
    last = u.size - 1
    du, dv = max(u[last] - u[0], 1e-12), max(v[0] - v[last], 1e-12)
    best, sharpest = 0, -2.0
    for j in range(1, last):
        cx, cy = (u[last] - u[j]) / du, (v[last] - v[j]) / dv
        for i in range(j):
            ax, ay = (u[i] - u[j]) / du, (v[i] - v[j]) / dv
            lengths = math.hypot(ax, ay) * math.hypot(cx, cy)
            if lengths > 1e-6 and cx * ay - cy * ax > 0.0:
                cosine = (ax * cx + ay * cy) / lengths
                if cosine > sharpest:
                    best, sharpest = j, cosine
    return best


@stage
def _climb(
    gram: Array,
    b: Array,
    energy: float,
    m: int,
    by_gcv: bool,
    x: Array,
    path: Path,
    s: Solver,
) -> float:
    """Solve along the ladder, and keep the lowest GCV score or the L-curve's corner."""
    unit, best, least = natural_lambda(gram, s), 0, np.inf
    for j in range(LADDER.size):
        mu = (unit * LADDER[j]) ** 2
        solve_penalised(gram, b, mu, x, s)
        scaled(x, 1.0, path.solutions[j])
        squares = penalised_misfit(energy, b, mu, x, s)
        path.log_misfit[j] = math.log(squares)
        path.log_roughness[j] = math.log(roughness(x, s))
        if by_gcv:
            score = squares / max(m - _effective_dof(mu, s), 1e-6) ** 2
            if score < least:
                best, least = j, score
            if squares > least * m * m:  # no later score can be lower
                break
    if not by_gcv:
        best = _corner(path.log_misfit, path.log_roughness)
    scaled(path.solutions[best], 1.0, x)
    return unit * LADDER[best]


@compiled
def climb_ladders(
    batch: Batch,
    energy: Array,
    m: int,
    by_gcv: bool,
    lambdas: Array,
    path: Path,
    s: Solver,
) -> None:
    """Solve each problem, of `m` samples and ‖y‖² = energy, by GCV or the L-curve."""
    for v in range(len(batch.x)):
        gram, b, x = problem(batch, v)
        lambdas[v] = _climb(gram, b, energy[v], m, by_gcv, x, path, s)
        note_stall(batch, v, s.factor)
