import numpy as np
import pytest
from scipy.ndimage import gaussian_filter

from dipy_spanreg.denoise.bands import Smoother


@pytest.mark.parametrize("shape", [(150, 70, 1), (9, 131, 12)])
@pytest.mark.parametrize("width", [0.7, 5.6])
def test_a_mean_in_a_mask_is_that_of_scipy(shape, width):
    rng = np.random.default_rng(0)
    mask, volume = rng.random(shape) < 0.7, rng.random(shape)
    scales = np.array([1.0, 0.8, 0.2 if shape[2] > 1 else 0.0])
    total, weight = (
        gaussian_filter(x * mask, width * scales, mode="constant", truncate=3)[mask]
        for x in (volume, 1.0)
    )
    found = Smoother(mask, scales).mean(volume[mask], width)
    np.testing.assert_allclose(found, total / weight, atol=1e-6)
