"""The margin, the volume and the threshold of lesions."""

import numpy as np
import pytest
from even_slice import ALL, LESION, SIZES, X, run
from scipy.ndimage import distance_transform_edt


def test_the_margin_of_lesions_is_2_mm_also_in_small_voxels():
    result = run(labels=ALL, lesions=LESION, white_matter=ALL)
    far = distance_transform_edt(~LESION, SIZES) > 2.02
    assert result.regions[0]["n_voxels"] == far.sum()
    assert np.array_equal(result.white_matter, far)


def test_the_volume_of_lesions_is_in_ml():
    assert run(lesions=LESION).summary["lesion_ml"] == pytest.approx(0.0243)


def test_a_probability_of_lesion_counts_from_a_half_on():
    chances = np.select([LESION, X < 2], [0.5, 0.49])
    assert run(lesions=chances).regions[-1]["n_voxels"] == LESION.sum()
