"""
A group difference, and one person's z-scores
=============================================

Fit a simulated study, and compare its patients with its controls. On the command line,
``--space MNI --controls group=control --covariates age`` does the same. The voxels here
are coarse and the groups small, to keep the example quick.
"""

import os
import tempfile

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from nilearn import image, plotting

from dipy_spanreg import load_study, process
from dipy_spanreg.sims import simulate_head

out = tempfile.TemporaryDirectory()
people = pd.DataFrame(
    {
        "scan": [f"person{i}" for i in range(7)],
        "group": ["control"] * 4 + ["patient"] * 3,
        "age": [31, 44, 52, 60, 38, 49, 57],
    }
)
for person, (name, group, _) in enumerate(people.to_numpy()):
    head = simulate_head(person, voxel_size=6, local_loss=0.6 * (group == "patient"))
    white = (head.labels == 1).astype(float)  # In a real study, give anat instead.
    result = process(head, head.mask, white_matter=white, space="MNI")
    result.save(os.path.join(out.name, name), report=False)
people.to_csv(os.path.join(out.name, "participants.tsv"), sep="\t", index=False)

# %%
# Each voxel is tested over the people who have white matter in it. Where too few do,
# the maps are NaN.

study = load_study(out.name)
found = study.compare(controls="group=control", covariates=["age"], fwhm=10)
maps = {
    "Patients minus controls": (found.effect, 0.035),
    "One patient's z-scores": (found.z_scores("person5"), 1.96),
}
for title, (values, threshold) in maps.items():
    shown = image.math_img("np.nan_to_num(x)", x=values)
    plotting.plot_stat_map(
        shown, threshold=threshold, cut_coords=(28, -14, 32), title=title
    )
plt.show()

# %%
# These files hand the study over to FSL's ``setup_masks`` and ``randomise``. Each
# person has a mask of the voxels to leave out. The contrast tests for less myelin water
# in the patients.

each = [study.image(scan, "wm_mwf", "MNI", fwhm=10) for scan in found.people["scan"]]
stacked = np.stack([x.get_fdata() for x in each], axis=-1)
absent = np.isnan(stacked)
images = {"wm_mwf": np.nan_to_num(stacked), "mask": absent.mean(axis=-1) < 0.5}
images |= {f"absent_{i:03}": absent[..., i] for i in range(len(each))}
for name, array in images.items():
    image.new_img_like(each[0], array).to_filename(f"{out.name}/{name}.nii.gz")
is_control, age = found.people["is_control"], found.people["age"]
np.savetxt(f"{out.name}/design.txt", np.c_[is_control, ~is_control, age - age.mean()])
np.savetxt(f"{out.name}/contrast.txt", [[1, -1, 0]])
