"""
A first fit
===========

``process`` does to a scan all that the command does. This one is simulated, and
your own comes from ``load_scan``.
"""

import matplotlib.pyplot as plt
import numpy as np

from dipy_spanreg import process, viz
from dipy_spanreg.sims import brain_phantom

phantom = brain_phantom(shape=(64, 76, 56), snr=300)
result = process(phantom, phantom.mask, preset="brain")
fit = result.fit
print(result)

error = np.abs(fit.mwf - phantom.mwf)[phantom.mask].mean()
print(f"Mean absolute error of the MWF: {error:.3f}")
viz.plot_map(fit, phantom)

# %%
# Index a fit as you would one of its maps. The residual of a good fit is noise.

white_matter = np.argwhere(phantom.labels == 1)
voxel = fit[tuple(white_matter[len(white_matter) // 2])]
low, high = voxel.mwf_interval(0.9)
print(f"MWF {voxel.mwf:.3f}, 90 % interval {low:.3f} to {high:.3f}")
viz.plot_decay(voxel)

# %%
# The voxel's distribution is a weighted sum of solutions with several λ.

viz.plot_span(voxel)
plt.show()
