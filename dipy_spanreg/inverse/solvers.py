"""SpanReg and the single-λ methods, for any linear kernel."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from .._types import Array
from .batch import Batch, solve_unregularised
from .checks import (
    check_dictionary,
    check_lambdas,
    check_snr,
    one_of,
    real_array,
    whole_number,
)
from .cholesky import new_factor
from .linalg import products
from .offline import make_table, simulate
from .online import new_span, solve_by_span
from .penalties import check_penalty_suits, make_penalty
from .rules import CHI2_FACTOR, RULES, check_chi2_factor, solve_by_rule


@dataclass(frozen=True)
class SpanResult:
    """What `SpanReg.solve` returns. A signal that failed has zeros throughout.

    Attributes
    ----------
    distribution : ndarray, shape (..., n)
        f_α = Σ α_j f_λj, for the normalised signal. Its mass is near 1.
    alpha : ndarray, shape (..., N)
        The weight of each λ.
    c : ndarray, shape (..., M)
        The weight of each atom. These sum to 1.
    alternative : ndarray, shape (..., n)
        f_c = Σ c_i g_i, the paper's other answer.
    solutions : ndarray, shape (..., N, n)
        Each f_λj.
    scale : ndarray, shape (...)
        The factor that fits ``kernel @ distribution`` to y best, in the units of y.
    failed : ndarray of bool, shape (...)
        Where y is not finite, no mass fits it, or the solver did not converge.
    """

    distribution: Array
    alpha: Array
    c: Array
    alternative: Array
    solutions: Array
    scale: Array
    failed: Array


@dataclass(frozen=True)
class TikhonovResult:
    """What `Tikhonov.solve` returns. A signal that failed has zeros throughout.

    Attributes
    ----------
    distribution : ndarray, shape (..., n)
        f_λ, in the units of y.
    lam : ndarray, shape (...)
        The λ that was chosen.
    failed : ndarray of bool, shape (...)
        Where y is not finite, or the solver did not converge.
    """

    distribution: Array
    lam: Array
    failed: Array


class _Solver:
    """A kernel, and the steps that every method takes on it."""

    def __init__(
        self, kernel: ArrayLike, penalty: str | ArrayLike, method: str
    ) -> None:
        check_penalty_suits(penalty, method)
        self.kernel = real_array(kernel, "kernel", 2)
        self._penalty = make_penalty(penalty, self.kernel.shape[1])
        self._columns = np.ascontiguousarray(self.kernel.T)
        self._gram = products(self._columns, self._columns)

    def _rows(self, y: ArrayLike) -> tuple[Array, Array, tuple[int, ...]]:
        """Return the signals as rows, which of them are not finite, and their shape."""
        y, m = np.asarray(y), len(self.kernel)
        if y.shape[-1:] != (m,) or y.dtype.kind not in "biuf":
            raise ValueError(
                f"y must be real, with the kernel's {m} rows along its last axis; got "
                f"{y.dtype} of shape {y.shape}."
            )
        rows = np.array(y, dtype=np.float64, order="C").reshape(-1, m)
        bad = np.asarray(~np.isfinite(rows).all(axis=1))
        rows[bad] = 0.0
        return rows, bad, y.shape[:-1]

    def _unregularised(self, rows: Array) -> Batch:
        b = products(rows, self._columns)
        kernel, stalled = np.zeros(len(b), np.int64), np.zeros(len(b), bool)
        batch = Batch(
            self._gram[None], np.ones(1), kernel, b, np.zeros_like(b), stalled
        )
        solve_unregularised(batch, new_factor(b.shape[1]))
        return batch


def _shaped(shape: tuple[int, ...], failed: Array, *arrays: Array) -> list[Array]:
    for array in arrays:
        array[failed] = 0.0
    return [array.reshape(shape + array.shape[1:])[()] for array in (*arrays, failed)]


class Tikhonov(_Solver):
    """Minimise ‖A f − y‖² + λ²‖L f‖² over f ≥ 0, with λ chosen by a standard rule.

    Parameters
    ----------
    kernel : array_like, shape (m, n)
        The matrix A.
    method : str
        "nnls": λ = 0. "dp": the residual's norm is 1.05 √m σ. "chi2": the squared
        misfit is `chi2_factor` times that of NNLS. "lcurve": the corner of the L-curve.
        "gcv": the lowest generalised cross-validation score. "reginska": the smallest
        local minimum of ‖A f − y‖²‖L f‖². "bayes": the greatest evidence.
    penalty : str or array_like of shape (p, n)
        The matrix L: "identity", the first or second differences "slope" and
        "curvature", or any matrix. With "chi2" or "dp", "l1" makes the penalty
        λ²‖f‖₁², whose solution is the lasso's of the same misfit.
    chi2_factor : float

    Examples
    --------
    >>> Tikhonov([[1, 0], [0, 1]], "nnls").solve([2, -1]).distribution.tolist()
    [2.0, 0.0]
    """

    def __init__(
        self,
        kernel: ArrayLike,
        method: str = "chi2",
        *,
        penalty: str | ArrayLike = "identity",
        chi2_factor: float = CHI2_FACTOR,
    ) -> None:
        one_of(method, "method", RULES)
        super().__init__(kernel, penalty, method)
        self.method, self.chi2_factor = method, check_chi2_factor(chi2_factor)

    def solve(self, y: ArrayLike, *, sigma: ArrayLike | None = None) -> TikhonovResult:
        """Solve for one signal or many.

        Parameters
        ----------
        y : array_like, shape (..., m)
        sigma : float or array_like of shape (...), optional
            The noise SD in the units of y. "dp" needs it. "bayes" takes it, or else
            estimates it from the residual of NNLS.

        Returns
        -------
        TikhonovResult
        """
        rows, bad, shape = self._rows(y)
        noise = np.broadcast_to(0.0 if sigma is None else sigma, shape).astype(float)
        if self.method == "dp" and not (noise > 0).all():
            raise ValueError("The discrepancy principle needs a sigma above 0.")
        batch, noise = self._unregularised(rows), noise.flatten()
        if self.method == "bayes":
            squares = ((products(batch.x, self.kernel) - rows) ** 2).sum(axis=1)
            dof = np.maximum(rows.shape[1] - np.count_nonzero(batch.x, axis=1), 1)
            noise = np.where(noise > 0, noise, np.sqrt(squares / dof))
        lam = solve_by_rule(
            batch, self.method, self._penalty, rows, noise, self.chi2_factor
        )
        return TikhonovResult(*_shaped(shape, bad | batch.stalled, batch.x, lam))


class SpanReg(_Solver):
    """Solve y = A f + noise, f ≥ 0, by combining the Tikhonov solutions of many λ.

    Construction runs the offline step, which simulates how noise and each λ distort
    each atom of the dictionary. `solve` runs the online step.

    Parameters
    ----------
    kernel : array_like, shape (m, n)
        The matrix A. It may be signed.
    dictionary : array_like, shape (M, n)
        Non-negative atoms. Each is scaled to unit mass.
    lambdas : array_like, shape (N,)
        The λ set of ‖A f − y‖² + λ²‖L f‖².
    snr : float
        The largest absolute signal over the noise SD.
    n_runs : int
        Noise draws for each atom.
    seed : int
    penalty : str or array_like of shape (p, n)
        The matrix L: "identity", the first or second differences "slope" and
        "curvature", or any matrix.
    peaks : array_like, shape (M,), optional
        The signal of each atom that `snr` refers to, where that is not max|A g_i|, as
        for a compressed kernel.

    Attributes
    ----------
    solutions : ndarray, shape (N, M, n)
        The mean solution ⟨g_ij⟩ for λ_j and atom i.
    beta : ndarray, shape (M, N)
        The mean weights ⟨β_ij⟩ that rebuild atom i from its solutions.

    See Also
    --------
    propose : A dictionary and a λ set for a kernel.

    References
    ----------
    Bi C, Ou MY, Bouhrara M, Spencer RG. Span of regularization for solution of inverse
    problems with application to magnetic resonance relaxometry of the brain. Sci Rep
    2022;12:20194.
    """

    def __init__(
        self,
        kernel: ArrayLike,
        dictionary: ArrayLike,
        lambdas: ArrayLike,
        *,
        snr: float,
        n_runs: int = 20,
        seed: int = 0,
        penalty: str | ArrayLike = "identity",
        peaks: ArrayLike | None = None,
    ) -> None:
        super().__init__(kernel, penalty, "spanreg")
        self.dictionary = check_dictionary(dictionary, self.kernel.shape[1])
        self.lambdas, self.snr = check_lambdas(lambdas), check_snr(snr)
        n_runs = whole_number(n_runs, "n_runs", 1, 10_000)
        heights = None if peaks is None else real_array(peaks, "peaks", 1)
        self.solutions, self.beta = simulate(
            self.kernel,
            self.dictionary,
            self.lambdas,
            snr,
            n_runs,
            seed,
            self._penalty,
            heights,
        )
        self._table = make_table(self.lambdas, self.solutions, self.beta)

    def solve(self, y: ArrayLike) -> SpanResult:
        """Solve for one signal or many.

        Parameters
        ----------
        y : array_like, shape (..., m)
            In any unit: each signal is divided by the mass of its NNLS solution.

        Returns
        -------
        SpanResult
        """
        rows, _, shape = self._rows(y)
        count, n_atoms = len(rows), len(self.dictionary)
        batch = self._unregularised(rows)
        mass = batch.x.sum(axis=1)
        good = np.flatnonzero(mass > 0)
        batch.x[good] /= mass[good, None]
        batch.projection[good] /= mass[good, None]
        weights = np.zeros((count, n_atoms + self.lambdas.size))
        solutions = np.zeros((count, self.lambdas.size, len(self._gram)))
        span = new_span(self.lambdas.size, n_atoms, len(self._gram), self._penalty)
        solve_by_span(batch, good, self._table, weights, solutions, span)

        f, c, alpha = batch.x, weights[:, :n_atoms], weights[:, n_atoms:]
        size = (products(f, self._gram) * f).sum(axis=1)
        failed = batch.stalled | ~(size > 0)
        scale = mass * (f * batch.projection).sum(axis=1) / np.where(failed, 1.0, size)
        return SpanResult(
            *_shaped(shape, failed, f, alpha, c, c @ self.dictionary, solutions, scale)
        )


def nnls(kernel: ArrayLike, y: ArrayLike) -> Array:
    """Minimise ‖A x − y‖ over x ≥ 0.

    Parameters
    ----------
    kernel : array_like, shape (m, n)
        The matrix A. Its columns may differ in size by any factor.
    y : array_like, shape (..., m)

    Returns
    -------
    ndarray, shape (..., n)
        NaN for a signal that is not finite, or on which the solver did not converge.
    """
    matrix = real_array(kernel, "kernel", 2)
    norms = np.linalg.norm(matrix, axis=0)
    norms[norms == 0] = 1.0
    result = Tikhonov(matrix / norms, "nnls").solve(y)
    return np.where(result.failed[..., None], np.nan, result.distribution / norms)
