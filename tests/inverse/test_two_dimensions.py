import tracemalloc

import matplotlib.pyplot as plt
import numpy as np
import pytest
from scipy.optimize import nnls

from dipy_spanreg.inverse import SpanReg2D
from dipy_spanreg.relaxometry import exponential_kernel, t1_kernel
from dipy_spanreg.viz import plot_contours

GRID = np.geomspace(5, 3000, 24)
KERNELS = (
    t1_kernel(np.geomspace(3, 10_000, 20), GRID),
    exponential_kernel(2.0 * np.arange(1, 1501), GRID),
)


def peak(i, j):
    rows, columns = np.indices((24, 24))
    values = np.exp(-((rows - i) ** 2 + (columns - j) ** 2) / (2 * 1.8**2))
    return values / values.sum()


@pytest.mark.slow
def test_two_peaks_that_overlap_in_both_marginals():
    truth = (peak(15, 9) + peak(11, 13)) / 2
    clean = 70 * KERNELS[0] @ truth @ KERNELS[1].T
    y = np.random.default_rng(0).normal(
        clean, np.abs(clean).max() / 1000, (3, 20, 1500)
    )
    y[2, 0, 0] = np.nan
    result = SpanReg2D(KERNELS, snr=1000).solve(y)
    assert result.distribution.shape == (3, 24, 24)
    assert result.failed.tolist() == [False, False, True]
    for f, scale in zip(result.distribution[:2], result.scale, strict=False):
        assert f[13, 11] < 0.8 * min(f[15, 9], f[11, 13])
        assert scale * f.sum() == pytest.approx(70, rel=0.02)
        fitted = scale * KERNELS[0] @ f @ KERNELS[1].T
        assert np.abs(fitted - clean).max() < 0.002 * np.abs(clean).max()


@pytest.mark.slow
def test_large_data_need_no_kronecker_matrix():
    kernels = (
        t1_kernel(np.geomspace(3, 10_000, 128), GRID),
        exponential_kernel(0.5 * np.arange(1, 8001), GRID),
    )
    tracemalloc.start()
    y = kernels[0] @ peak(14, 10) @ kernels[1].T
    found = SpanReg2D(kernels, snr=100, n_runs=1).solve(y).distribution
    most = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert divmod(found.argmax(), 24) == (14, 10) and most < 100e6  # of 4.7 GB


@pytest.mark.slow
def test_real_sandstone_fits_as_well_as_nnls(shared):
    stored, grid = np.load(shared / "berea" / "t1_t2.npz"), np.geomspace(0.1, 5000, 24)
    y = (
        stored["signal"] * np.exp(-1j * np.angle(stored["signal"][-1, :20].sum()))
    ).real
    k1 = t1_kernel(stored["inversion_times"], grid, inversion=1 - y[0, 0] / y[-1, 0])
    k2 = exponential_kernel(stored["echo_times"], grid)
    result = SpanReg2D((k1, k2), snr=np.abs(y).max() / 24).solve(y)
    misfit = np.linalg.norm(result.scale * k1 @ result.distribution @ k2.T - y)
    assert misfit <= 1.05 * nnls(np.kron(k1, k2), y.ravel(), maxiter=50_000)[1]


def test_bad_input():
    with pytest.raises(ValueError, match="limit is 4,096"):
        SpanReg2D((np.ones((5, 100)), np.ones((5, 100))), snr=100)
    with pytest.raises(ValueError, match="must be a pair"):
        SpanReg2D(KERNELS[0], snr=100)
    with pytest.raises(ValueError, match=r"\(n_rows, 576\)"):
        SpanReg2D(KERNELS, snr=100, penalty=np.eye(24))
    with pytest.raises(ValueError, match="20 and 1500 rows"):
        SpanReg2D(KERNELS, snr=100, n_runs=1).solve(np.ones((1500, 20)))


@pytest.mark.slow
def test_contours_have_both_marginals():
    values = peak(15, 9)
    axes = plot_contours(values, (GRID, GRID))
    top, side = (child.lines[0] for child in axes.child_axes)
    np.testing.assert_allclose(top.get_ydata(), values.sum(axis=0))
    np.testing.assert_allclose(side.get_xdata(), values.sum(axis=1))
    assert axes.get_xscale() == axes.get_yscale() == "log"
    plt.close("all")
