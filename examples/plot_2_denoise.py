"""
Denoising, SpanReg, then nilearn
================================

Noise limits a myelin water map more than the method does, so denoise first. To put
such steps together yourself, use ``SpanRegT2Model`` in place of ``process``.
"""

import matplotlib.pyplot as plt
from nilearn import image, plotting

from dipy_spanreg import SpanRegT2Model, denoise, viz
from dipy_spanreg.io import to_nifti
from dipy_spanreg.sims import textured_brain

brain = textured_brain("adult_100", n_slices=4)
model = SpanRegT2Model(brain.echo_times)
raw = model.fit(brain.data, mask=brain.mask)

# %%
# Pooled decays carry their own noise level and floor into the fit.

pooled = denoise.pooled(brain.data, brain.mask)
fits = {"raw": raw, "pooled": model.fit(pooled, mask=brain.mask)}

# %%
# Any other denoiser, such as DIPY's, lowers the noise but leaves the Rician floor. So
# its fit takes the floor from the first one. :func:`dipy_spanreg.denoise.mppca` shapes
# DIPY's patch to fit a thin slab.

mppca = denoise.mppca(brain.data, brain.mask)
fits["MP-PCA"] = model.fit(mppca, mask=brain.mask, floor_sigma=raw.sigma)

for name, fit in fits.items():
    scores = brain.score(fit.mwf)
    print(
        f"{name:<7} error {scores.error:.3f}, lesion contrast {scores.dry_contrast:.2f}"
    )

viz.compare_maps({"truth": brain.mwf, **fits}, brain)

# %%
# A map converts to an image that any nilearn function takes.

smooth = image.smooth_img(to_nifti(fits["pooled"], brain, "mwf"), fwhm=4)
plotting.plot_img(
    smooth, display_mode="z", cut_coords=[27], cmap="viridis", vmin=0, vmax=0.2
)
plt.show()
