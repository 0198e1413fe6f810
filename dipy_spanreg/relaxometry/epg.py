"""Echo amplitudes of a CPMG train, by the extended phase graph (EPG)."""

import math

import numpy as np

from .._types import Array
from ..inverse.compiled import compiled, step
from ..inverse.linalg import fill


@step
def _refocus(states: Array, orders: int, angle: float) -> None:
    """Mix F+, F− and Z of each dephasing order by one pulse (radians)."""
    keep, swap = math.cos(angle / 2) ** 2, math.sin(angle / 2) ** 2
    sin, cos = math.sin(angle), math.cos(angle)
    for k in range(orders):
        plus, minus, stored = states[0, k], states[1, k], states[2, k]
        for t in range(plus.size):
            p, m, z = plus[t], minus[t], stored[t]
            plus[t] = keep * p + swap * m + sin * z
            minus[t] = swap * p + keep * m - sin * z
            stored[t] = 0.5 * sin * (m - p) + cos * z


@step
def _precess(states: Array, orders: int, e2: Array, e1: Array) -> None:
    """Relax over one echo spacing, and move the transverse states up one order."""
    plus, minus, stored = states[0], states[1], states[2]
    for k in range(orders, 0, -1):
        for t in range(e2.size):
            plus[k, t] = e2[t] * plus[k - 1, t]
    for t in range(e2.size):
        plus[0, t] = e2[t] * minus[0, t]
    for k in range(orders):
        for t in range(e2.size):
            minus[k, t] = e2[t] * minus[k + 1, t]
            stored[k, t] *= e1[t]


@compiled
def _fill_trains(
    half: Array,
    e2: Array,
    e1: Array,
    angles: Array,
    control: float,
    states: Array,
    out: Array,
) -> None:
    """Fill `out` with one train for each angle (radians) and T2.

    States are held just before each pulse, where only the odd orders 1, 3, 5, … are
    occupied.
    """
    n_echoes = out.shape[2]
    for a in range(angles.size):
        for kind in range(3):
            for k in range(states.shape[1]):
                fill(states[kind, k], 0.0)
        for t in range(half.size):
            states[0, 0, t] = half[t]
        for echo in range(n_echoes):
            # Higher orders are still empty, or cannot rephase before the last echo.
            orders = min(echo + 1, n_echoes - echo)
            _refocus(states, orders, angles[a] if echo == 0 else control * angles[a])
            for t in range(half.size):
                out[a, t, echo] = half[t] * states[1, 0, t]
            _precess(states, orders, e2, e1)


def echo_trains(
    n_echoes: int,
    spacing: float,
    t2: Array,
    t1: Array,
    angles: Array,
    control_angle: float,
) -> Array:
    """Return the signed echoes of unit magnetisation, shape (n_angles, n_t2, n_echoes).

    Times are in ms, and `t1` has one for each `t2`. The first pulse has the angle
    (degrees), and each later one control_angle / 180 of it.
    """
    half, e1 = np.exp(-0.5 * spacing / t2), np.exp(-spacing / t1)
    states = np.empty((3, n_echoes // 2 + 2, t2.size))
    out = np.empty((angles.size, t2.size, n_echoes))
    _fill_trains(
        half, half**2, e1, np.radians(angles), control_angle / 180, states, out
    )
    return out
