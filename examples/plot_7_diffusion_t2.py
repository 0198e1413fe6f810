"""
Diffusion and T2 together
=========================

An echo train is recorded after each diffusion weighting. The kernel is separable, so
``SpanReg2D`` takes one kernel for each axis.
"""

import matplotlib.pyplot as plt
import numpy as np
from dipy.core.gradients import gradient_table

from dipy_spanreg import viz
from dipy_spanreg.inverse import SpanReg2D
from dipy_spanreg.relaxometry import diffusion_kernel, exponential_kernel

b_values = np.r_[0, np.geomspace(100, 15_000, 19)]  # s/mm²
gtab = gradient_table(b_values, bvecs=np.tile([1.0, 0, 0], (b_values.size, 1)))
echo_times = 4.0 * np.arange(1, 129)

diffusivity, t2 = np.geomspace(2e-5, 1e-2, 32), np.geomspace(8, 800, 32)
kernels = diffusion_kernel(gtab, diffusivity), exponential_kernel(echo_times, t2)


def peak(d, time):
    squares = np.log(diffusivity[:, None] / d) ** 2 + np.log(t2 / time) ** 2
    values = np.exp(-squares / (2 * 0.25**2))
    return values / values.sum()


truth = 0.55 * peak(3e-4, 90) + 0.45 * peak(1.2e-3, 45)
clean, snr = kernels[0] @ truth @ kernels[1].T, 300
signal = np.random.default_rng(0).normal(clean, clean.max() / snr)

# %%
# Build the solver once for a protocol. ``solve`` also takes many measurements at once.

result = SpanReg2D(kernels, snr=snr).solve(signal)
found = result.scale * result.distribution
print(f"Share of slow water: {found[diffusivity < 6e-4].sum():.2f} (true 0.55)")

viz.plot_contours(found, (diffusivity, t2), ("Diffusivity (mm²/s)", "T2 (ms)"))
plt.show()
