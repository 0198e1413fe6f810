"""SpanReg for a separable kernel in two dimensions: Y = K₁ F K₂ᵀ + noise, F ≥ 0."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from .._types import Array
from .checks import check_dictionary, check_snr, real_array
from .dictionaries import gaussian_dictionary
from .penalties import DIFFERENCES, make_penalty, penalty_gain
from .solvers import SpanReg, SpanResult

MAX_POINTS = 4096  # of the grid, whose Gram matrix then takes 134 MB
_MIN_POINTS = 4  # along an axis
_NEGLIGIBLE = 0.05  # of σ: a singular value below this measures nothing
# The atoms along an axis, and their SD over its length. An atom is a product of two.
_FAMILIES = ((12, 1 / 24), (6, 1 / 12))
# In σ, for a grid of that many points. Mass spreads thinner than in one dimension.
_LAMBDAS, _UNIT_GRID = (10.0, 20.0, 40.0, 80.0), 60
_MARGIN = 2.0  # SDs by which a family's axis is extended, so that it covers the edges


def _check_kernels(kernels: Sequence[ArrayLike]) -> tuple[Array, Array]:
    if not hasattr(kernels, "__len__") or len(kernels) != 2:
        raise ValueError("kernels must be a pair, of shapes (m1, n1) and (m2, n2).")
    first, second = (real_array(kernel, "Each kernel", 2) for kernel in kernels)
    n1, n2 = first.shape[1], second.shape[1]
    if min(n1, n2) < _MIN_POINTS or n1 * n2 > MAX_POINTS:
        raise ValueError(
            f"The grid is {n1} × {n2}. It needs {_MIN_POINTS} points or more along "
            f"each axis, and the limit is {MAX_POINTS:,} in all, such as 64 × 64."
        )
    if not (first.any() and second.any()):
        raise ValueError("A kernel is all zero. Check its times and its grid.")
    return first, second


def _axis_atoms(n: int, count: int, share: float) -> Array:
    sd = share * (n - 1)
    extra = round(_MARGIN * sd)
    atoms = gaussian_dictionary(np.arange(-extra, n + extra), [(min(count, n), sd)])
    return atoms[:, extra : extra + n]


def _dictionary(n1: int, n2: int) -> Array:
    """Return round Gaussians of two widths, shape (M, n1, n2)."""
    pairs = [[_axis_atoms(n, *family) for n in (n1, n2)] for family in _FAMILIES]
    return np.vstack([np.einsum("ai,bj->abij", *x).reshape(-1, n1, n2) for x in pairs])


def _both_axes(penalty: str | ArrayLike, n1: int, n2: int) -> str | ArrayLike:
    """Return a named difference as the matrix that takes it along both axes."""
    if not isinstance(penalty, str) or not DIFFERENCES.get(penalty):
        return penalty
    down, across = (np.diff(np.eye(n), DIFFERENCES[penalty], axis=0) for n in (n1, n2))
    return np.vstack([np.kron(down, np.eye(n2)), np.kron(np.eye(n1), across)])


class SpanReg2D:
    """SpanReg for T1–T2, T2–T2 or diffusion–T2 data, whose kernel is separable.

    Each kernel is compressed by its SVD, and only the products of singular values that
    stand above the noise are kept. So the problem has about a hundred rows, whatever
    the size of the data.

    Parameters
    ----------
    kernels : pair of array_like, shapes (m1, n1) and (m2, n2)
        They may be signed. n1 · n2 may be up to 4,096. Space the columns as you would
        plot the distribution: usually logarithmically.
    snr : float
        The largest absolute signal over the noise SD of one sample.
    dictionary : array_like, shape (M, n1, n2), optional
        By default 180 Gaussians of two widths.
    lambdas : array_like, shape (N,), optional
        By default four, which follow the noise.
    penalty : str or array_like of shape (p, n1 · n2)
        "identity"; "slope" or "curvature", along both axes; or a matrix.
    n_runs : int
        Noise draws for each atom.
    seed : int

    Attributes
    ----------
    dictionary : ndarray, shape (M, n1, n2)
    lambdas : ndarray, shape (N,)

    References
    ----------
    Bi C, Ou MY, Bouhrara M, Spencer RG. Span of regularization for solution of inverse
    problems with application to magnetic resonance relaxometry of the brain. Sci Rep
    2022;12:20194.

    Examples
    --------
    >>> from dipy_spanreg.relaxometry import exponential_kernel, t1_kernel
    >>> grid = np.geomspace(5, 2000, 16)
    >>> k1 = t1_kernel(np.geomspace(5, 5000, 12), grid)
    >>> k2 = exponential_kernel(2.0 * np.arange(1, 400), grid)
    >>> result = SpanReg2D((k1, k2), snr=500).solve(3 * np.outer(k1[:, 10], k2[:, 6]))
    >>> found = result.scale * result.distribution
    >>> divmod(int(found.argmax()), 16), round(float(found.sum()), 1)
    ((10, 6), 3.0)
    """

    def __init__(
        self,
        kernels: Sequence[ArrayLike],
        *,
        snr: float,
        dictionary: ArrayLike | None = None,
        lambdas: ArrayLike | None = None,
        penalty: str | ArrayLike = "identity",
        n_runs: int = 3,
        seed: int = 0,
    ) -> None:
        self.kernels = first, second = _check_kernels(kernels)
        self.snr, self._grid = check_snr(snr), (first.shape[1], second.shape[1])
        atoms = (
            _dictionary(*self._grid)
            if dictionary is None
            else real_array(dictionary, "dictionary", 3)
        )
        if atoms.shape[1:] != self._grid:
            raise ValueError(
                f"The dictionary must have shape (n_atoms, {self._grid[0]}, "
                f"{self._grid[1]}); got {atoms.shape}."
            )
        sigma = np.prod([np.median(np.abs(k).max(axis=0)) for k in self.kernels]) / snr
        (u1, s1, v1), (u2, s2, v2) = (
            np.linalg.svd(k, full_matrices=False) for k in self.kernels
        )
        sizes = np.outer(s1, s2)
        self._kept = i, j = np.nonzero(sizes >= min(_NEGLIGIBLE * sigma, sizes.max()))
        self._bases = u1[:, : i.max() + 1], u2[:, : j.max() + 1]
        rows = sizes[i, j, None, None] * v1[i, :, None] * v2[j, None, :]
        flat = check_dictionary(
            atoms.reshape(len(atoms), -1), first.shape[1] * second.shape[1]
        )
        penalty = _both_axes(penalty, *self._grid)
        if lambdas is None:
            gain = penalty_gain(make_penalty(penalty, flat.shape[1]), flat)
            unit = sigma * np.sqrt(flat.shape[1] / _UNIT_GRID) / gain
            lambdas = unit * np.array(_LAMBDAS)
        # The SNR is that of the data, and a compressed signal has other peaks.
        peaks = [np.abs(first @ x.reshape(self._grid) @ second.T).max() for x in flat]
        self._span = SpanReg(
            rows.reshape(i.size, -1),
            flat,
            lambdas,
            snr=snr,
            n_runs=n_runs,
            seed=seed,
            penalty=penalty,
            peaks=peaks,
        )
        self.dictionary = self._span.dictionary.reshape(atoms.shape)
        self.lambdas = self._span.lambdas

    def solve(self, y: ArrayLike) -> SpanResult:
        """Solve for one measurement or many.

        Parameters
        ----------
        y : array_like, shape (..., m1, m2)
            Real: correct the phase of complex data, and pass the real part.

        Returns
        -------
        SpanResult
            As from `SpanReg.solve`, with (n1, n2) in the place of n. So the fitted data
            are ``scale * k1 @ distribution @ k2.T``.
        """
        data, shape = np.asarray(y), tuple(len(kernel) for kernel in self.kernels)
        if data.shape[-2:] != shape or data.dtype.kind not in "biuf":
            raise ValueError(
                f"y must be real, with the kernels' {shape[0]} and {shape[1]} rows "
                f"along its last two axes; got {data.dtype} of shape {data.shape}. Of "
                "complex data, pass the phase-corrected real part."
            )
        with np.errstate(invalid="ignore"):
            compressed = self._bases[0].T @ (data @ self._bases[1])
        result = self._span.solve(compressed[..., self._kept[0], self._kept[1]])

        def on_grid(values: Array) -> Array:
            return values.reshape(*values.shape[:-1], *self._grid)

        return replace(
            result,
            distribution=on_grid(result.distribution),
            alternative=on_grid(result.alternative),
            solutions=on_grid(result.solutions),
        )
