"""
The MWF along a bundle
======================

Bring streamlines to the scan, and let DIPY take the MWF along them. The map itself is
never resampled.
"""

import matplotlib.pyplot as plt
import numpy as np
from dipy.stats.analysis import afq_profile, gaussian_weights
from dipy.tracking.streamline import Streamlines
from scipy.interpolate import CubicSpline

from dipy_spanreg import process
from dipy_spanreg.sims import simulate_head

head = simulate_head(voxel_size=3)
result = process(head, head.mask, space="MNI")
fit, registration = result.fit, result.registrations[-1]

# %%
# A real bundle comes from an atlas or from tractography. This one is drawn in MNI
# space, from front to back through the deep white matter of the left hemisphere.

course = [(-21, 40, 10), (-24, 15, 27), (-27, -15, 31), (-30, -45, 27), (-27, -72, 12)]
middle = CubicSpline(np.linspace(0, 1, 5), course)(np.linspace(0, 1, 60))
offsets = np.random.default_rng(0).normal(0, 2, (100, 1, 3))

# %%
# Streamlines that were tracked in the space of a T1-weighted image take the same step,
# with the first registration of ``process(..., anat=...)``.

bundle = Streamlines(registration.points_to_scan(middle + offsets))
weights = gaussian_weights(bundle)

figure, axes = plt.subplots(figsize=(7, 3.5), layout="constrained")
for name, mwf in {"true": head.mwf, "fitted": fit.mwf}.items():
    axes.plot(afq_profile(mwf, bundle, head.affine, weights=weights), label=name)
axes.set(xlabel="Place along the bundle (%), from front to back", ylabel="MWF")
axes.set_ylim(0, None)
axes.legend()
plt.show()
