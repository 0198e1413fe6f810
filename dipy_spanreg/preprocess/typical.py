"""The typical decay of a scan, and what myelin water adds to it."""

from typing import NamedTuple

import numpy as np

from .._types import Array

_MAIN_OVER_MYELIN = 4.0  # the usual ratio of their T2 values


class TypicalDecay(NamedTuple):
    """A scan's median decay. Its time constant is in echoes, so no times are needed."""

    shape: Array  # with a largest echo of about 1, (n_echoes,)
    time_constant: float

    def exchanged(self, ratio: float = _MAIN_OVER_MYELIN) -> Array:
        """Return the change when all its water gets a T2 this many times shorter."""
        echoes = np.arange(1, self.shape.size + 1)
        start = self.shape[1] * np.exp(2 / self.time_constant)
        return start * np.exp(-echoes * ratio / self.time_constant) - self.shape


def typical_decay(rows: Array) -> TypicalDecay:
    """Return the typical one of some decays, shape (V, n_echoes)."""
    starts = rows[:, :2].max(axis=1, keepdims=True)
    bright = starts[:, 0] > max(0.2 * np.median(starts), 0)
    if not bright.any():
        raise ValueError(
            "No voxel of the mask has a decay. Check the mask and the scan."
        )
    shape = np.maximum(np.median(rows[bright] / starts[bright], axis=0), 1e-4)
    # From the second echo to the first one below 40 %, which is still above any floor.
    low = np.flatnonzero(shape[3:] < 0.4)
    end = 3 + low[0] if low.size else shape.size - 1
    return TypicalDecay(shape, (end - 1) / max(np.log(shape[1] / shape[end]), 0.05))


def typical_fast_decay(rows: Array) -> TypicalDecay:
    """Return the typical one of the faster half: in an adult, that of white matter."""
    early = np.abs(rows[:, :3]).sum(axis=1)
    slowness = rows[:, 3:].sum(axis=1) / np.maximum(early, 1e-30)
    tissue = early > 0.2 * np.median(early)
    return typical_decay(rows[tissue & (slowness <= np.median(slowness[tissue]))])
