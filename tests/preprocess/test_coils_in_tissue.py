"""The coils that a background suggests must suit the tissue too."""

import dataclasses

import pytest
from helpers import TIMES

from dipy_spanreg.preprocess import sample_scan, study_acquisition
from dipy_spanreg.sims import Scanner, textured_brain


@pytest.mark.parametrize("n_coils", [1, 16])
def test_the_tissue_decides_whether_the_backgrounds_coils_are_adopted(n_coils):
    brain = textured_brain(n_slices=1, snr=200, scanner=Scanner(n_coils=n_coils))
    sample = dataclasses.replace(sample_scan(brain.data, TIMES, brain.mask), n_coils=16)
    found = study_acquisition([sample], slice_profile=None, control_angle=180)
    assert found.n_coils == n_coils
