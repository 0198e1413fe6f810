"""Checks of the arrays and numbers that users pass to a solver."""

from numbers import Integral
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._types import Array


def real_array(values: ArrayLike, name: str, ndim: int) -> Array:
    """Return a new, finite, C-ordered float64 array of `ndim` axes."""
    given = np.asarray(values)
    if given.dtype.kind not in "biuf":
        raise ValueError(f"{name} must hold real numbers; got {values!r:.60}.")
    if given.ndim != ndim or given.size == 0 or not np.isfinite(given).all():
        raise ValueError(
            f"{name} must be a non-empty {ndim}-D array without NaN or infinity; got "
            f"shape {given.shape}."
        )
    return np.array(given, dtype=np.float64, order="C")


def whole_number(value: object, name: str, minimum: int, maximum: int) -> int:
    """Return `value` as an int, from `minimum` to `maximum`."""
    if not isinstance(value, Integral) or not minimum <= int(value) <= maximum:
        raise ValueError(
            f"{name} must be a whole number from {minimum} to {maximum:,}; "
            f"got {value!r}."
        )
    return int(value)


def one_of(value: object, name: str, choices: tuple[object, ...]) -> None:
    """Refuse a `value` that is not among the `choices`."""
    if value not in choices:
        listed = ", ".join(repr(choice) for choice in choices)
        raise ValueError(f"{name} must be one of {listed}; got {value!r}.")


def check_snr(snr: Any) -> float:
    """Return a signal-to-noise ratio."""
    if np.ndim(snr) or np.asarray(snr).dtype.kind not in "iuf" or not snr > 0:
        raise ValueError(f"snr must be above 0; got {snr!r}.")
    return float(snr)


def check_lambdas(lambdas: ArrayLike, name: str = "lambdas") -> Array:
    """Return a λ set, shape (N,)."""
    values = real_array(lambdas, name, 1)
    if values.min() < 0 or values.size > 256:
        raise ValueError(f"{name} must be at most 256 numbers, none of them negative.")
    return values


def check_dictionary(dictionary: ArrayLike, n: int) -> Array:
    """Return the atoms, shape (M, n), each scaled to unit mass."""
    atoms = real_array(dictionary, "dictionary", 2)
    if atoms.shape[1] != n:
        raise ValueError(
            f"The dictionary must have shape (n_atoms, {n}), one row of grid values "
            f"for each atom; got {atoms.shape}."
        )
    mass = atoms.sum(axis=1, keepdims=True)
    if atoms.min() < 0 or mass.min() <= 0:
        raise ValueError("Dictionary atoms must be non-negative, and not all zero.")
    return atoms / mass
