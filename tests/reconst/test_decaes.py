"""What reproduces DECAES: its kernel, and the L1 norm."""

import nibabel as nib
import numpy as np
import pytest
from helpers import TIMES, read, record
from scipy.optimize import minimize

from dipy_spanreg import SpanReg, SpanRegT2Model, Tikhonov
from dipy_spanreg.relaxometry import epg_kernel


@pytest.mark.slow
def test_the_manuals_command_gives_the_chi2_map_of_decaes(command, shared):
    folder = shared / "brain_slice"
    flags = (
        "--echo_spacing 7 --method chi2 --kernel epg_magnitude --n_t2 60 --t2_range 10 "
        "2000 --myelin_window 10 40 --slice_profile off --control_angle 180 --n_coils 1"
    )
    given = folder / "mese.nii.gz", "--mask", folder / "mask.nii.gz"
    assert command(*given, *flags.split(), "--no_report")[0] == 0
    assert record()["kernel_used"] == "epg_magnitude"
    mask = nib.load(folder / "mask.nii.gz").get_fdata() > 0
    theirs = np.load(folder / "decaes.npz")["mwf_chi2_60"]
    difference = (read("mwf.nii.gz")[..., 0] - theirs)[mask]
    assert np.percentile(np.abs(difference), 95) < 0.003
    assert abs(difference.mean()) < 0.0005


@pytest.mark.parametrize("kernel", ["epg", "epg_magnitude"])
def test_only_the_magnitude_kernel_drops_the_sign(kernel):
    model = SpanRegT2Model(TIMES, kernel=kernel)
    signed = epg_kernel(TIMES, model.t2_grid[:1], 120)[:, 0]
    assert signed.min() < -0.001
    expected = signed if kernel == "epg" else np.abs(signed)
    assert np.allclose(model.predict(np.r_[1, np.zeros(59), 1, 120]), expected)


def test_each_kernel_has_its_own_tables(tmp_path):
    decay = epg_kernel(TIMES, [20, 80], 150) @ [0.2, 0.8]
    for kernel in ("epg", "epg_magnitude"):
        SpanRegT2Model(TIMES, kernel=kernel, cache_dir=tmp_path).fit(decay, sigma=0.01)
    assert len(list(tmp_path.glob("table-*"))) == 2


@pytest.mark.parametrize("method", ["chi2", "dp"])
def test_l1_has_the_least_norm_for_its_misfit(method):
    kernel = epg_kernel(TIMES, np.geomspace(10, 500, 20), 150)
    sigma, rng = 0.005, np.random.default_rng(1)
    y = kernel[:, [3, 10]] @ [0.2, 0.8] + rng.normal(0, sigma, TIMES.size)
    ours = Tikhonov(kernel, method, penalty="l1").solve(y, sigma=sigma).distribution

    def misfit(f):
        return np.sum((kernel @ f - y) ** 2) / sigma**2

    plain = Tikhonov(kernel, "nnls").solve(y).distribution
    wanted = 1.02 * misfit(plain) if method == "chi2" else TIMES.size * 1.05**2
    assert misfit(ours) == pytest.approx(wanted, rel=1e-3)
    theirs = minimize(
        np.sum,
        plain,
        jac=np.ones_like,
        method="SLSQP",
        bounds=[(0, None)] * plain.size,
        constraints={
            "type": "ineq",
            "fun": lambda f: misfit(ours) - misfit(f),
            "jac": lambda f: -2 * kernel.T @ (kernel @ f - y) / sigma**2,
        },
        options={"ftol": 1e-13, "maxiter": 2000},
    ).x
    assert ours.sum() < plain.sum() - 1e-3
    assert np.allclose(ours, theirs, atol=1e-4)


def test_the_model_takes_l1_for_chi2():
    decay = epg_kernel(TIMES, [20, 80], 150) @ [0.2, 0.8]
    decays = decay + np.random.default_rng(0).normal(0, 0.003, (20, TIMES.size))
    l1, l2 = (
        SpanRegT2Model(TIMES, method="chi2", penalty=x).fit(decays)
        for x in ("l1", "identity")
    )
    assert (l1.t2_distribution > 0).sum() < 0.6 * (l2.t2_distribution > 0).sum()


@pytest.mark.parametrize(
    "make",
    [
        lambda: SpanRegT2Model(TIMES, penalty="l1"),
        lambda: Tikhonov(np.eye(3), "gcv", penalty="l1"),
        lambda: SpanReg(np.eye(3), np.eye(3), [0.1], snr=100, penalty="l1"),
    ],
)
def test_l1_is_refused_for_other_methods(make):
    with pytest.raises(ValueError, match="'chi2' and 'dp'"):
        make()
