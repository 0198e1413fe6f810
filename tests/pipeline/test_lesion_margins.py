"""The margin, the volume and the threshold of lesions."""

import numpy as np
import pytest
from helpers import PLAIN, TIMES
from scipy.ndimage import distance_transform_edt

from dipy_spanreg import process
from dipy_spanreg.io import Scan
from dipy_spanreg.relaxometry import epg_kernel
from dipy_spanreg.sims.scanner import add_rician_noise

QUICK = PLAIN | {"method": "nnls"}
SIZES = 0.6, 0.9, 5.0
X, Y, _ = np.indices((20, 20, 1))
ALL, LESION = X >= 0, (abs(X - 9) < 2) & (abs(Y - 9) < 2)


def echoes():
    decay = 1000 * epg_kernel(TIMES, [18, 70], 165) @ [0.12, 0.88]
    return add_rician_noise(ALL[..., None] * decay, 3, np.random.default_rng(0))


def run(data=None, **keywords):
    scan = Scan(echoes() if data is None else data, np.diag([*SIZES, 1]), TIMES)
    return process(scan, ALL, **QUICK | keywords)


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
