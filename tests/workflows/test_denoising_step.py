import numpy as np
import pytest
from dipy.denoise.gibbs import gibbs_removal
from helpers import TIMES, page, read, record, save

from dipy_spanreg import SpanRegT2Model
from dipy_spanreg.denoise import pooled
from dipy_spanreg.sims import brain_phantom
from dipy_spanreg.sims.scanner import add_rician_noise

QUICK = ["--echo_spacing", 10, "--no_report"]


@pytest.mark.slow
def test_gibbs_removal_reaches_the_maps(command, scan, data, phantom, fit):
    assert command(*scan, "--gibbs", "--noise", "gaussian", "--no_report")[0] == 0
    smooth = gibbs_removal(data.astype(float), inplace=False)
    expected = SpanRegT2Model(TIMES, noise="gaussian").fit(smooth, phantom.mask)
    assert np.median(np.abs(read("s0.nii.gz") - expected.S0)[phantom.mask]) < 0.1
    assert np.median(np.abs(fit.S0 - expected.S0)[phantom.mask]) > 10


@pytest.mark.slow
@pytest.mark.parametrize(
    "flags",
    [
        "--gibbs",
        "--denoise mppca",
        "--denoise nesma --nesma_threshold 0.2",
        "--denoise pooled",
        "--denoise pooled --gibbs",
    ],
)
def test_the_raw_floor_is_still_removed(command, tmp_path, flags):
    """The tissue has no free water, and a floor that is left looks like some."""
    times = 10.0 * np.arange(1, 49)
    clean = np.broadcast_to(
        150 * np.exp(-times / 20) + 850 * np.exp(-times / 70), (24, 24, 1, 48)
    )
    path = save(
        tmp_path / "a.nii", add_rician_noise(clean, 16, np.random.default_rng(0))
    )
    assert command(path, *QUICK, *flags.split())[0] == 0
    assert read("fwf.nii.gz").mean() < 0.005


@pytest.mark.slow
def test_the_command_pools_as_python_does(command, tmp_path):
    scan = brain_phantom((30, 36, 1))
    mask = save(tmp_path / "mask.nii", scan.mask.astype(np.uint8))
    flags = ["--mask", mask, "--echo_spacing", 10, "--denoise", "pooled"]
    assert (
        command(save(tmp_path / "a.nii", scan.data), *flags, "--interval", 0.9)[0] == 0
    )
    expected = SpanRegT2Model(TIMES).fit(pooled(scan.data, scan.mask), scan.mask)
    np.testing.assert_allclose(read("mwf.nii.gz"), expected.mwf, atol=1e-4)
    assert "What the denoiser removed" in page("report.html")
    assert "pooled denoiser" in page("report.html") and record()["warnings"] == []


def test_a_denoiser_that_blurs_is_named(command, tmp_path):
    path = save(tmp_path / "a.nii", brain_phantom((30, 36, 1)).data)
    _, output = command(path, *QUICK, "--denoise", "nesma", "--nesma_threshold", 0.5)
    assert "Anatomy shows" in output and "Anatomy shows" in " ".join(
        record()["warnings"]
    )


@pytest.mark.slow
@pytest.mark.parametrize("flags", ["--denoise pooled", "--denoise nesma --method chi2"])
def test_the_snr_that_is_shown_is_the_scans_own(command, tmp_path, flags):
    scans = [
        save(tmp_path / f"{i}.nii", brain_phantom((30, 36, 1), seed=i).data)
        for i in (0, 1)
    ]
    command(scans[0], *QUICK, "--out_dir", "raw")
    _, output = command(
        *scans, "--echo_spacing", 10, *flags.split(), "--out_dir", "out"
    )
    own = record("raw")["summary"]["median_snr"]
    shown = record("out/0")["summary"]
    after = np.median(read("out/0/snr.nii.gz")[read("out/0/fit_mask.nii.gz") > 0])
    assert shown["median_snr"] == pytest.approx(own, rel=0.02) and after > 1.2 * own
    first, second = f"{shown['median_snr']:.0f}", f"{after:.0f}"
    assert f"SNR {first} ({second} after denoising)" in output
    assert f"{first} in the scan, and {second} after denoising" in page(
        "out/0/report.html"
    )
    assert all(f'"number">{x}<' in page("out/index.html") for x in (first, second))
