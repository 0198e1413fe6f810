"""What several steps need to know of one scan, each looked for once."""

import contextlib
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from .._types import Array
from ..relaxometry.timing import check_echo_times
from .arrays import check_data, check_mask
from .background import count_coils, foreground
from .clipping import clipped_voxels

# A mask shows the pulses and artefacts of a scan if it has plenty of voxels, or else
# some and a fair share of the foreground. A small region has too narrow a range of B1.
_PLENTY, _SOME, _FAIR_SHARE = 10_000, 1000, 0.25


class Survey:
    """A raw scan, with its coils, foreground and clipped voxels."""

    def __init__(
        self, data: ArrayLike, echo_times: ArrayLike, clipped: Array | None = None
    ) -> None:
        self.times = check_echo_times(echo_times)
        array = check_data(data, self.times.size)
        self._shape, self._clipped = array.shape[:-1], clipped
        self.data = np.atleast_2d(np.abs(array) if array.dtype.kind == "c" else array)

    @cached_property
    def coils(self) -> tuple[int, str | None]:
        """The number of coils that the air shows, or 1 and why it cannot tell."""
        return count_coils(self.data)

    @cached_property
    def foreground(self) -> Array:
        """Where the scan stands out from its background."""
        return foreground(self.data, self.coils[0])

    @property
    def clipped(self) -> Array:
        """Where an echo is at a ceiling."""
        return clipped_voxels(self.data) if self._clipped is None else self._clipped

    def inside(self, mask: ArrayLike | None) -> Array:
        """Return a checked mask, or without one the foreground."""
        if mask is None:
            return self.foreground
        return np.atleast_1d(check_mask(mask, self._shape))

    def enough_tissue(self, mask: ArrayLike | None) -> Array:
        """Return where to measure the scan: a small mask gains the foreground."""
        inside = self.inside(mask)
        count = np.count_nonzero(inside)
        if count < _PLENTY:
            with contextlib.suppress(ValueError):  # Nothing may stand out.
                if count < max(_SOME, _FAIR_SHARE * self.foreground.sum()):
                    return inside | self.foreground
        return inside
