"""The few directions that pooling keeps of each decay.

A scan's principal components hold only what varies in that scan. Where white matter is
even, a change of myelin water or of the main T2 alone is too rare to be among them, and
would be cut off with the noise. So the components are learnt from the scan's decays
together with the changes that a disease can make to them.
"""

import numpy as np

from .._types import Array
from ..preprocess.subspace import Subspace
from ..preprocess.typical import TypicalDecay

_ANATOMY = 5  # components, on which a rare tissue may weigh as much as it likes
_MAX_LEVERAGE = 5.0  # of one decay on the other components, over the mean
_ROUNDS = 4  # of leaving such decays out
# Water may move to a T2 that is this many times shorter than the main one: to that of
# myelin water, or to a main T2 that is shorter or longer.
_T2_RATIOS = 6.0, 4.5, 3.5, 2.5, 1.3, 0.7, 0.5
_MOVED = 0.1  # the SD of the share of a voxel's water that moves


def _usual_moments(sample: Array, k: int) -> Array:
    """Return the second moments without outliers, which would each take an axis."""
    most = _MAX_LEVERAGE * k / len(sample)
    for _ in range(_ROUNDS):
        moments, count = sample.T @ sample, len(sample)
        energies, axes = np.linalg.eigh(moments)
        # Beyond the anatomy's own components, a usual decay has little but noise.
        weak = slice(-k, -min(_ANATOMY, k - 1))
        sizes = np.maximum(energies[weak], 1e-14 * energies[-1])
        leverage = ((sample @ axes[:, weak]) ** 2 / sizes).sum(axis=1)
        if leverage.max() <= most:
            break
        sample = sample[leverage <= most]
    return moments / count


def _disease_moments(sample: Array, typical: TypicalDecay) -> Array:
    """Return the second moments of the changes that a disease can make to a decay."""
    level = np.median(sample[:, :2].max(axis=1))
    changes = _MOVED * level * np.array([typical.exchanged(x) for x in _T2_RATIOS])
    return changes.T @ changes / len(changes)


def _axes_by_size(moments: Array) -> Array:
    return np.linalg.eigh(moments)[1][:, ::-1]


def principal_axes(
    sample: Array,
    k: int,
    typical: TypicalDecay,
    whitening: Array,
    subspace: Subspace | None,
) -> Array:
    """Return orthonormal axes of the whitened decays, in columns.

    The first `k` are to be kept. They, and then the others, are in the order of their
    size in the scan.
    """
    seen = _usual_moments(sample @ whitening, k)
    possible = whitening @ _disease_moments(sample, typical) @ whitening
    if subspace:  # The reconstruction has already cut off what lies outside it.
        inside = subspace.basis @ subspace.basis.T
        possible = inside @ possible @ inside
    parts = np.hsplit(_axes_by_size(seen + possible), [k])
    return np.hstack([x @ _axes_by_size(x.T @ seen @ x) for x in parts])
