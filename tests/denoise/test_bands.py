import tracemalloc

import numpy as np
import pytest
from helpers import TIMES
from scipy.ndimage import gaussian_filter
from threadpoolctl import ThreadpoolController

from dipy_spanreg import SpanRegT2Model
from dipy_spanreg.denoise import removed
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


def test_a_long_line_takes_little_memory():
    smoother = Smoother(np.ones((5000, 1, 1), bool), np.array([1.0, 0.0, 0.0]))
    tracemalloc.start()
    smoother.mean(np.ones(5000), 5.6)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 10**6


def test_smoothing_starts_no_threads_of_its_own(data, phantom, monkeypatch):
    threads, product = [], np.matmul

    def counted(*arguments, **keywords):
        threads.extend(x["num_threads"] for x in blas.info())
        return product(*arguments, **keywords)

    blas = ThreadpoolController().select(user_api="blas")
    monkeypatch.setattr(np, "matmul", counted)
    with blas.limit(limits=2):
        removed(data, 0.9 * data, phantom.mask)
        SpanRegT2Model(TIMES, method="nnls", control_angle=175).fit(data, phantom.mask)
    assert set(threads) <= {1} and (threads or not blas.info())
