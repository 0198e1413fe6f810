"""The penalty λ²‖L f‖², and the solve that every regularised method is made of."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .._types import Array
from .active_set import EPSILON, solve
from .checks import one_of, real_array
from .cholesky import Factor, new_factor
from .compiled import inlined, stage
from .linalg import dot, products, project, scaled

DIFFERENCES = {"identity": 0, "slope": 1, "curvature": 2}  # the order of each
# For f ≥ 0, ‖f‖₁ is ‖L f‖ with L a row of ones. Its square has the lasso's solutions,
# at other λ. So only a rule that sets the misfit gives the lasso's answer.
L1 = "l1"
_L1_RULES = ("chi2", "dp", "nnls")


class Penalty(NamedTuple):
    """A matrix L. The identity, which needs no products, has empty arrays."""

    rows: Array  # L, (p, n)
    gram: Array  # LᵀL, (n, n)
    rank: int
    size: float  # the geometric mean of its rows' norms


class Solver(NamedTuple):
    """A penalty, and the space to solve with it."""

    penalty: Penalty
    system: Array  # AᵀA + μ LᵀL, or empty for the identity
    pull: Array  # LᵀL x, (n,)
    factor: Factor


def check_penalty_suits(penalty: object, method: str) -> None:
    """Refuse the L1 norm for a method that is not defined with it."""
    if isinstance(penalty, str) and penalty == L1 and method not in _L1_RULES:
        raise ValueError(
            f"The penalty 'l1' goes with the methods 'chi2' and 'dp', not {method!r}. "
            "Choose one of those, or another penalty."
        )


def make_penalty(penalty: str | ArrayLike, n: int) -> Penalty:
    """Return the penalty of a name or a matrix, for `n` unknowns."""
    if isinstance(penalty, str):
        one_of(penalty, "penalty, unless it is a matrix,", (*DIFFERENCES, L1))
        if penalty == "identity":
            return Penalty(np.zeros((0, 0)), np.zeros((0, 0)), n, 1.0)
        if penalty == L1:
            penalty = np.ones((1, n))
        else:
            penalty = np.diff(np.eye(n), DIFFERENCES[penalty], axis=0)
    rows = real_array(penalty, "penalty", 2)
    if rows.shape[1] != n or not rows.any():
        raise ValueError(
            f"The penalty must have shape (n_rows, {n}), one column for each of the "
            f"kernel's, and not be all zero; got shape {rows.shape}."
        )
    norms = np.linalg.norm(rows, axis=1)
    size = float(np.exp(np.log(norms[norms > 0]).mean()))
    return Penalty(
        rows, products(rows.T, rows.T), int(np.linalg.matrix_rank(rows)), size
    )


def penalty_gain(penalty: Penalty, dictionary: Array) -> float:
    """Return ‖L g‖ / ‖g‖ for a typical atom g. Divided by it, a λ set suits any L."""
    if not penalty.rows.size:
        return 1.0
    sizes = np.linalg.norm(products(dictionary, penalty.rows), axis=1)
    return float(np.median(sizes / np.linalg.norm(dictionary, axis=1))) or penalty.size


def new_solver(penalty: Penalty, n: int, most: int = 0) -> Solver:
    """Allocate a `Solver` for `n` unknowns, whose factor also serves up to `most`."""
    system = np.zeros_like(penalty.gram)
    return Solver(penalty, system, np.zeros(n), new_factor(max(n, most)))


@inlined
def penalised(gram: Array, mu: float, s: Solver) -> tuple[Array, float]:
    """Return AᵀA + μ LᵀL, as a matrix and a ridge to add to its diagonal."""
    if s.system.size == 0:
        return gram, mu
    for i in range(len(gram)):
        for j in range(len(gram)):
            s.system[i, j] = gram[i, j] + mu * s.penalty.gram[i, j]
    return s.system, 0.0


@stage
def solve_penalised(gram: Array, b: Array, mu: float, x: Array, s: Solver) -> None:
    """Minimise ‖A x − y‖² + μ‖L x‖² over x ≥ 0, starting from the support of `x`."""
    system, ridge = penalised(gram, mu, s)
    solve(system, b, ridge, x, s.factor)


@inlined
def roughness(x: Array, s: Solver) -> float:
    """Return ‖L x‖², and leave LᵀL x in ``s.pull``."""
    if s.system.size == 0:
        scaled(x, 1.0, s.pull)
    else:
        project(s.penalty.gram, x, s.pull)
    return max(dot(x, s.pull), EPSILON * s.penalty.size**2 * dot(x, x), 1e-300)


@inlined
def penalised_misfit(energy: float, b: Array, mu: float, x: Array, s: Solver) -> float:
    """Return ‖A x − y‖² at the solution for μ, from energy = ‖y‖² and b = Aᵀy."""
    return max(energy - dot(b, x) - mu * roughness(x, s), EPSILON * energy)
