"""DIPY's mutual information, with the same values in a fraction of the time.

DIPY visits every voxel of the fixed image's box, and builds the derivative of the whole
histogram for each parameter. Here only the mask's voxels are visited, and the gradient
is summed directly.
"""

from typing import Any

import numpy as np
from dipy.align.imaffine import MutualInformationMetric
from nibabel.affines import apply_affine
from scipy.special import entr

from .._types import Array
from .loops.histogram import PADDING, fill_histogram, fill_moments

_EMPTY = np.finfo(float).eps  # a probability that counts as 0


def _log_ratio(joint: Array, marginal: Array) -> Array:
    """Return ln(joint / marginal), and 0 in the empty bins."""
    ratio = np.divide(joint, marginal, out=np.ones_like(joint), where=joint >= _EMPTY)
    return np.log(ratio)


class MaskedInformation(MutualInformationMetric):
    """The metric of an affine between 3-D images, of which the fixed one has a mask."""

    def setup(self, *arguments: Any, **keywords: Any) -> None:
        """Prepare what is the same for every affine."""
        super().setup(*arguments, **keywords)
        bins, counted = self.histogram, self.static_mask != 0
        rows = (self.static[counted] / bins.sdelta - bins.smin).astype(np.intp)
        self._rows = rows.clip(PADDING, bins.nbins - PADDING - 1)
        self._padded = np.pad(np.ascontiguousarray(self.moving) / bins.mdelta, 1)
        to_start = self.starting_affine @ self.static_grid2world
        self._points = apply_affine(to_start, np.argwhere(counted)).copy()
        self._to_voxels = self.moving_world2grid[:3] + [0, 0, 0, 1]
        # Half a voxel along each axis of the world, over which DIPY takes differences.
        self._steps = (self._to_voxels[:, :3] * self.moving_spacing / 2).T.copy()

    def distance_and_gradient(self, params: Array) -> tuple[float, Array]:
        """Return minus the mutual information, and its gradient."""
        affine = self.transform.param_to_matrix(params)
        if not np.isfinite(affine).all():
            return np.inf, np.zeros(len(params))
        samples = self._padded, self._to_voxels @ affine, self._points, self._rows
        count, bins = len(self._rows), self.histogram
        levels, joint = np.empty(count), np.zeros((bins.nbins, bins.nbins))
        fill_histogram(*samples, -bins.mmin, levels, joint)
        joint /= count
        log_ratio, moments = _log_ratio(joint, joint.sum(axis=0)), np.zeros((3, 4))
        fill_moments(*samples, levels, log_ratio, self._steps, moments)
        moments /= count * self.moving_spacing[:, None]
        information = np.sum(joint * log_ratio) + entr(joint.sum(axis=1)).sum()
        return -information, -np.einsum("ij,jip->p", moments, self._jacobian(params))

    def _jacobian(self, params: Array) -> Array:
        """Return the derivative of the affine's four columns by each parameter."""
        shift = self.transform.jacobian(params, np.zeros(3))
        columns = [self.transform.jacobian(params, x) - shift for x in np.eye(3)]
        return np.array([*columns, shift])
