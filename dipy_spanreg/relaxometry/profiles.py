"""What a slice-selective pulse does at each position across the slice.

Positions are in units of the excited slice's thickness, and cover one half of it.
"""

import numpy as np

from .._types import Array

POSITIONS = (np.arange(32) + 0.5) * 1.5 / 32
_STEPS = 32  # in each half of a waveform
_TIMES = (np.arange(_STEPS) + 0.5) / (2 * _STEPS)  # from its middle to its end


def _waveform(time_bandwidth: float, windowed: bool = True) -> Array:
    """Return half of a sinc, with a Hann window or none, as shares of its area."""
    window = np.cos(np.pi * _TIMES) ** 2 if windowed else 1.0
    values = np.sinc(time_bandwidth * _TIMES) * window
    return values / (2 * values.sum())


def fourier_profile(positions: Array, time_bandwidth: float = 2.0) -> Array:
    """Return the share of a small angle that a sinc pulse gives each position."""
    phases = 2 * np.pi * time_bandwidth * positions[:, None] * _TIMES
    return 2 * (np.cos(phases) * _waveform(time_bandwidth)).sum(axis=1)


def _rotation(
    angles: Array, positions: Array, time_bandwidth: float, windowed: bool
) -> tuple[Array, Array]:
    """Return α and i β, the Cayley–Klein parameters of a whole sinc pulse.

    The pulse is a row of instant turns with free precession between them. It is built
    from its middle outwards, a step on each side at a time, so that i β stays real.
    """
    precession = np.exp(-1j * np.pi * time_bandwidth * positions / (2 * _STEPS))
    alpha = np.ones((angles.size, 1)) * precession.conj()
    beta = np.zeros(alpha.shape)
    for share in _waveform(time_bandwidth, windowed):
        alpha = alpha * precession**2
        cos, sin = np.cos(share * angles)[:, None], np.sin(share * angles)[:, None]
        alpha.real, beta = cos * alpha.real - sin * beta, sin * alpha.real + cos * beta
    return alpha * precession, beta


def sinc_excitation(
    angles: Array, time_bandwidth: float, windowed: bool = True
) -> Array:
    """Return the magnetisation that each angle (radians) tips, shape (n, positions).

    It is complex. Its real part lies along the axis of the refocusing pulses.
    """
    alpha, beta = _rotation(angles, POSITIONS, time_bandwidth, windowed)
    rephasing = np.exp(-1j * np.pi * time_bandwidth * POSITIONS)
    return 2 * beta * alpha.conj() * rephasing


def sinc_refocusing(
    angles: Array, width: float, time_bandwidth: float, windowed: bool = True
) -> tuple[Array, Array]:
    """Return the flip angle and the phase of each pulse, shape (n, positions).

    A symmetric pulse acts as a turn about z by that phase, the flip, and the same turn
    again. All angles are in radians.
    """
    alpha, beta = _rotation(angles, POSITIONS / width, time_bandwidth, windowed)
    return 2 * np.arctan2(beta, np.abs(alpha)), -np.angle(alpha)
