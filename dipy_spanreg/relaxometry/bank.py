"""The kernels of one protocol, at every refocusing angle that a voxel may have."""

from typing import NamedTuple

import numpy as np

from .._types import Array
from ..inverse.linalg import products
from .kernels import Train
from .pulses import Pulses

MIN_ANGLE = 50.0
ANGLE_STEP = 0.5
MAX_BANK_BYTES = 10**9
_MAX_B1 = 1.5
# No head has a higher mean B1. Such angles are the mirror images of reduced ones.
HIGHEST_MEAN_B1 = 1.25
_REFERENCE_ANGLE = 155.0
# Two angles, one on each side of the best refocusing, can fit nearly alike. A prior on
# B1 then decides. It is flat over the values that a head has, and falls steeply beyond.
_USUAL_B1, _B1_SD = 0.95, 0.25
_TISSUE_T2 = 70.0  # ms
_MIMICS_T2 = 15.0, 60.0, 70.0, 82.0, 2000.0  # ms: the water that a voxel may also hold
# In log misfit. On simulated brains, 0.25 still let the wrong side win. The penalty
# sets in over this many degrees, since a field may pass through nominal.
_UPPER_PENALTY = 0.45
_UPPER_RAMP = 15.0
_TURN_REACH = 15.0  # degrees, from the rough turning point to the true one


class KernelBank(NamedTuple):
    """One kernel per angle. Plain exponentials are a bank of one, at 180°."""

    angles: Array  # degrees, evenly spaced, (K,)
    leak: Array  # a falling coordinate in which the decays are nearly linear, (K,)
    columns: Array  # Aᵀ, (K, n_t2, n_echoes)
    grams: Array  # AᵀA, (K, n_t2, n_t2)
    gains: Array  # ‖A‖ over that at the reference angle, (K,)
    reference: int  # where the tables are built
    branches: Array  # the first, the starting and the last index of each search, (B, 3)
    handicap: Array  # the factor on a misfit when branches are compared, (K,)


def _mirrored(pulses: Pulses) -> bool:
    """Say whether the angles 180° ± x give the very same kernel."""
    return pulses.symmetric and pulses.nominal_angle == 180


def highest_angle(pulses: Pulses) -> float:
    """Return the highest refocusing angle that a voxel can be given, in degrees."""
    if _mirrored(pulses):
        return 360.0 - MIN_ANGLE
    return min(_MAX_B1 * pulses.nominal_angle, 360.0 - MIN_ANGLE)


def bank_angles(pulses: Pulses, step: float = ANGLE_STEP) -> Array:
    """Return the angles of a bank, in degrees."""
    top = 180.0 if _mirrored(pulses) else highest_angle(pulses)
    return np.arange(MIN_ANGLE, top + step / 2, step)


def check_bank_size(n_echoes: int, n_t2: int, pulses: Pulses) -> None:
    """Refuse an EPG bank past the limit, before it is allocated."""
    size = 8 * bank_angles(pulses).size * n_t2 * (n_echoes + n_t2)
    if size > MAX_BANK_BYTES:
        raise ValueError(
            f"{n_echoes:,} echoes with {n_t2} T2 values need {size / 1e9:.1f} GB for "
            f"their EPG kernels, past the limit of {MAX_BANK_BYTES / 1e9:g} GB. Lower "
            "n_t2, drop late echoes, or use the exponential kernel."
        )


def _nearest(angles: Array, angle: float) -> int:
    return int(np.abs(angles - angle).argmin())


def _gather(
    angles: Array,
    columns: Array,
    leak: Array,
    branches: list,
    handicap: Array,
    reference: int = 0,
) -> KernelBank:
    grams = np.empty((len(columns), columns.shape[1], columns.shape[1]))
    for gram, kernel in zip(grams, columns, strict=True):
        gram[:] = products(kernel, kernel)
    sizes = np.sqrt(np.trace(grams, axis1=1, axis2=2))
    gains, limits = sizes / sizes[reference], np.array(branches, np.int64)
    return KernelBank(angles, leak, columns, grams, gains, reference, limits, handicap)


def single_kernel(kernel: Array) -> KernelBank:
    """Return the bank of one kernel A, shape (n_echoes, n_t2), that has no angle."""
    columns = np.ascontiguousarray(kernel.T[None])
    return _gather(np.array([180.0]), columns, np.zeros(1), [(0, 0, 0)], np.ones(1))


def other_kernels(bank: KernelBank, columns: Array) -> KernelBank:
    """Return kernels Aᵀ that are never searched, sized for the tables of `bank`."""
    zeros = np.zeros(len(columns))
    other = _gather(zeros, columns, zeros, [(0, 0, 0)], zeros)
    sizes = np.linalg.norm(columns, axis=(1, 2))
    return other._replace(gains=sizes / np.linalg.norm(bank.columns[bank.reference]))


def projected(bank: KernelBank, basis: Array) -> KernelBank:
    """Return the bank with each decay projected on an orthonormal basis of columns."""
    columns = bank.columns @ basis @ basis.T
    branches = bank.branches.tolist()
    return _gather(
        bank.angles, columns, bank.leak, branches, bank.handicap, bank.reference
    )


def _turning_point(angles: Array, columns: Array, t2: Array, rough: int) -> int:
    """Return where the angle changes a decay least, beyond what other water can."""
    near = np.flatnonzero(abs(angles - angles[rough]) <= _TURN_REACH)
    mimics = np.unique([_nearest(np.log(t2), np.log(x)) for x in _MIMICS_T2])
    tissue = columns[:, _nearest(np.log(t2), np.log(_TISSUE_T2))]
    slopes = np.gradient(tissue, axis=0)[near, :, None]
    basis = np.linalg.qr(columns[near][:, mimics].transpose(0, 2, 1))[0]
    left = slopes - basis @ (basis.transpose(0, 2, 1) @ slopes)
    slowest = int(near[np.linalg.norm(left, axis=(1, 2)).argmin()])
    return slowest if near[0] < slowest < near[-1] else rough


def epg_bank(
    train: Train, pulses: Pulses, lowest: float = MIN_ANGLE, step: float = ANGLE_STEP
) -> KernelBank:
    """Return the bank of an echo train, to be searched from the `lowest` angle up.

    As the angle grows, stimulated echoes fade, and past a turning point they return.
    With one angle in a voxel that point is 180°, and its two sides are symmetric.
    With a slice profile or a control angle they differ, and both are searched.
    """
    angles = bank_angles(pulses, step)
    columns, first = train.columns(angles, pulses), _nearest(angles, lowest)
    usual = _nearest(angles, min(_REFERENCE_ANGLE, 1.3 * pulses.nominal_angle))
    if pulses.symmetric:
        leak, turn = np.cos(np.radians(angles) / 2) ** 2, _nearest(angles, 180.0)
        leak[turn:] = 2 * leak[turn] - leak[turn:]
        last = turn
    else:
        shapes = columns[:, _nearest(np.log(train.t2), np.log(_TISSUE_T2))]
        shapes = shapes / np.linalg.norm(shapes, axis=1, keepdims=True)
        leak = -np.cumsum(np.r_[0, np.linalg.norm(np.diff(shapes, axis=0), axis=1)])
        rough = int(np.linalg.norm(shapes - shapes[0], axis=1).argmax())
        turn = _turning_point(angles, columns, train.t2, rough)
        last = angles.size - 1
    branches = [(first, min(max(usual, first), turn), turn)] if first <= turn else []
    if turn < last or not branches:
        start = min(max(turn, first), last)
        branches.append((start, (start + last) // 2, last))
    surprise = ((angles / pulses.nominal_angle - _USUAL_B1) / _B1_SD) ** 4
    handicap = np.exp(np.minimum(surprise / columns.shape[2], 50))
    return _gather(angles, columns, leak, branches, handicap, min(usual, turn))


def one_side(bank: KernelBank, side: int) -> KernelBank:
    """Return the bank with one of its branches alone to be searched."""
    return bank._replace(branches=bank.branches[side : side + 1])


def upper_side_penalty(bank: KernelBank) -> Array:
    """Return each kernel's penalty in log misfit, for choosing a scan's side.

    The misfit hardly tells the sides apart, and inexact pulses mislead it. Most of a
    head lies on the lower side, so the upper one has to fit significantly better.
    """
    beyond = bank.angles - bank.angles[bank.branches[0, 2]]
    return _UPPER_PENALTY * np.clip(beyond / _UPPER_RAMP, 0.0, 1.0)


def up_to(bank: KernelBank, angle: float) -> KernelBank:
    """Return the bank with its search ending at an angle, in degrees."""
    return bank._replace(
        branches=np.minimum(bank.branches, _nearest(bank.angles, angle))
    )


def nearest_kernel(bank: KernelBank, angles: Array) -> Array:
    """Return the index of the kernel for each angle (degrees).

    In a bank that ends at 180°, an angle above that acts like one as far below.
    """
    if bank.angles[-1] == 180:
        angles = 180.0 - np.abs(180.0 - angles)
    index = np.rint((angles - bank.angles[0]) / ANGLE_STEP)
    return np.clip(index, 0, bank.angles.size - 1).astype(np.int64)


def at_limit(bank: KernelBank, kernel: Array) -> Array:
    """Say which kernels lie where the search ends, other than at a turning point."""
    if bank.angles.size == 1:
        return np.zeros(kernel.shape, bool)
    lowest = kernel == bank.branches[0, 0]
    if bank.angles[bank.branches[-1, 2]] == 180:
        return lowest
    return lowest | (kernel == bank.branches[-1, 2])
