"""
A group difference, and one person's z-scores
=============================================

Take a simulated study to the template, and leave the inference to nilearn. On the
command line, ``--space MNI`` writes the same maps. The voxels here are coarse and the
groups small, to keep the example quick.
"""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from nilearn import image, plotting
from nilearn.glm import threshold_stats_img
from nilearn.glm.second_level import SecondLevelModel

from dipy_spanreg import process, stats
from dipy_spanreg.sims import simulate_head

is_patient = np.array([0, 0, 0, 1, 1, 1])
maps, masks = [], []
for person, patient in enumerate(is_patient):
    head = simulate_head(person, voxel_size=7, myelin_scale=0.6 if patient else 1.0)
    result = process(head, head.mask, space="MNI")
    maps.append(result.in_template["mwf"])
    masks.append(result.in_template["fit_mask"])
    white = result.regions[0]["wm_mwf_mean"]
    print(f"{'Patient' if patient else 'Control'}: white matter's MWF is {white:.3f}")

# %%
# Test only where every map is defined. Smooth inside that mask, so that the zeros
# outside the brain do not leak in.

common = np.all([mask.get_fdata() > 0 for mask in masks], axis=0)
common_image = image.new_img_like(masks[0], common)
weight = np.maximum(image.smooth_img(common_image, 12).get_fdata(), 1e-6)
smooth = []
for mwf in maps:
    inside = image.new_img_like(mwf, mwf.get_fdata() * common)
    values = image.smooth_img(inside, 12).get_fdata() / weight
    smooth.append(image.new_img_like(mwf, values * common))

design = pd.DataFrame({"patient": is_patient, "intercept": 1})
model = SecondLevelModel(mask_img=common_image).fit(smooth, design_matrix=design)
z_map = model.compute_contrast("patient", output_type="z_score")
found, threshold = threshold_stats_img(
    z_map, common_image, alpha=0.05, height_control="fdr"
)
plotting.plot_stat_map(
    found,
    threshold=threshold,
    symmetric_cbar=True,
    cut_coords=(-26, -20, 28),
    title="Patients minus controls (z, FDR 5 %)",
)

# %%
# One person's z-scores are that person's distance from the controls' mean, in their SD.
# With only three controls, that SD is very uncertain. A real study needs dozens.

controls = stats.group_maps((each.get_fdata(), common) for each in smooth[:3])
scores = np.zeros(common.shape)
scores[common] = (smooth[-1].get_fdata() - controls.mean)[common] / controls.sd[common]
plotting.plot_stat_map(
    image.new_img_like(maps[0], scores),
    threshold=2,
    vmax=8,
    cut_coords=(-26, -20, 28),
    title="One patient against the controls (z)",
)
plt.show()
