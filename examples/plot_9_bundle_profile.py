"""
The MWF along a bundle
======================

Bring streamlines to the scan, and take the MWF along them. The map itself is never
resampled. The bundle is a real cingulum that DIPY ships.
"""

import matplotlib.pyplot as plt
import numpy as np
from dipy.data import two_cingulum_bundles
from dipy.stats.analysis import gaussian_weights
from dipy.tracking.streamline import (
    Streamlines,
    length,
    orient_by_streamline,
    set_number_of_points,
)
from nibabel.affines import apply_affine
from scipy.ndimage import map_coordinates

from dipy_spanreg import process
from dipy_spanreg.sims import simulate_head

# %%
# Real streamlines run both ways, and differ in length. So they are oriented and
# resampled first. A map is 0 outside its mask, and a slab ends before the bundle does.
# Such points must not count, which is why this is not DIPY's ``afq_profile``.


def bundle_profile(values, mask, affine, bundle, n_points=100):
    """Return a map along a bundle in the scan's mm, from its front to its back.

    It is NaN where over a tenth of the bundle lies outside the mask.
    """
    standard = bundle[int(np.argmax(length(bundle)))]
    standard = standard[::-1] if standard[0, 1] < standard[-1, 1] else standard
    lines = set_number_of_points(orient_by_streamline(bundle, standard), n_points)
    weights = gaussian_weights(lines, n_points=n_points)
    voxels = np.moveaxis(
        apply_affine(np.linalg.inv(affine), np.array(list(lines))), 2, 0
    )
    total, inside = (
        (weights * map_coordinates(x, voxels, order=1)).sum(axis=0)
        for x in (np.where(mask, values, 0.0), mask.astype(float))
    )
    return total / np.where(inside >= 0.9, inside, np.nan)


# %%
# Your bundle comes from an atlas in MNI space, or from tractography. This one is in a
# space of its own, so it is only shifted to about the right place in MNI space.

cingulum = Streamlines(two_cingulum_bundles()[0])
shift = np.array([10.0, -12.0, 30.0]) - np.median(cingulum.get_data(), axis=0)
in_mni = Streamlines(line + shift for line in cingulum)

# %%
# Streamlines that were tracked in the space of a T1-weighted image take the same step,
# with the first registration of ``process(..., anat=...)``.

head = simulate_head(voxel_size=4)
result = process(head, head.mask, space="MNI")
bundle = result.registrations[-1].points_to_scan(in_mni)

figure, axes = plt.subplots(figsize=(7, 3.5), layout="constrained")
for name, mwf in {"true": head.mwf, "fitted": result.fit.mwf}.items():
    axes.plot(bundle_profile(mwf, result.fit.mask, head.affine, bundle), label=name)
axes.set(xlabel="Position along the bundle (%), from front to back", ylabel="MWF")
axes.set_ylim(0, None)
axes.legend()
plt.show()
