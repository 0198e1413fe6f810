"""
Region statistics
=================

Summarise every map over a label image. On the command line, give ``--labels``.
"""

import matplotlib.pyplot as plt

from dipy_spanreg import process, viz
from dipy_spanreg.sims import brain_phantom

phantom = brain_phantom(shape=(96, 114, 1), snr=300)
names = phantom.label_names
result = process(phantom, phantom.mask, labels=phantom.labels, label_names=names)
fit = result.fit

# %%
# The labels may also be an image or a path. ``pandas.DataFrame`` takes the rows.

for row in result.regions:
    truth = phantom.mwf[phantom.labels == row["index"]].mean()
    print(
        f"{row['name']:<14}{row['n_voxels']:>5} voxels, "
        f"MWF {row['mwf_mean']:.3f} (true {truth:.3f})"
    )

# %%
# The mean spectrum of a region shows whether the myelin window cuts through a peak.

figure, axes = plt.subplots(1, 2, figsize=(10, 3.5), layout="constrained")
for index, ax in zip((1, 4), axes, strict=True):
    viz.plot_spectrum(fit[phantom.labels == index], axes=ax)
    ax.set_title(names[index])
plt.show()
