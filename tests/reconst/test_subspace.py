"""Subspace reconstructions: their noise lies in a few dimensions."""

import functools
import pickle

import numpy as np
import pytest
from helpers import PLAIN, TIMES, page, subspace_magnitudes

from dipy_spanreg import SpanRegT2Model, assess, denoise, estimate_acquisition, process
from dipy_spanreg.denoise.recognise import subspace_of
from dipy_spanreg.io import Scan
from dipy_spanreg.preprocess import measure_artefacts, sample_scan
from dipy_spanreg.preprocess.background import count_coils
from dipy_spanreg.preprocess.survey import Survey
from dipy_spanreg.sims import Scanner, textured_brain
from dipy_spanreg.stats.regional import fit_regions

SPACINGS = {32: 10.0, 48: 8.0, 56: 7.0}


@functools.cache
def brain(n_echoes=32, control_angle=180):
    times = SPACINGS[n_echoes] * np.arange(1, n_echoes + 1)
    scanner = Scanner(control_angle=control_angle)
    return textured_brain(snr=1e7, n_slices=1, echo_times=times, scanner=scanner)


def reconstructed(clean, rank, snr=200):
    """Rounded magnitudes of noisy echoes in the span of EPG decays, and their σ."""
    data, sigma = subspace_magnitudes(clean, rank, snr)
    return np.rint(data), sigma


def preset_error(clean, rank):
    data, model = reconstructed(clean, rank)[0], SpanRegT2Model
    fit = model(clean.echo_times, preset="brain").fit(
        denoise.pooled(data, clean.mask), clean.mask
    )
    return clean.score(fit.mwf).error


@pytest.mark.parametrize("n_echoes", SPACINGS)
@pytest.mark.parametrize("rank", [4, 6, 8, 10, 12, 16])
def test_the_rank_and_sigma_are_found(n_echoes, rank):
    data, sigma = reconstructed(brain(n_echoes), rank)
    found = subspace_of(data, brain(n_echoes).mask)
    assert found.rank == rank
    assert 1 / 1.5 < found.sigma / sigma < 1.5


@pytest.mark.parametrize(
    "change",
    [
        lambda data, mask: data,
        lambda data, mask: brain().data,
        lambda data, mask: np.minimum(data, np.percentile(data[mask][:, 6], 10)),
        lambda data, mask: np.where(data < 100, 0, data),
        lambda data, mask: np.asarray(denoise.pooled(data, mask)),
        lambda data, mask: np.rint(denoise.mppca(data, mask)),
    ],
    ids=["ordinary", "noise-free", "clipped", "zeroed", "pooled", "MP-PCA"],
)
def test_other_scans_are_not_taken_for_one(change):
    data, mask = reconstructed(brain(), 32, snr=40)[0], brain().mask.copy()
    mask[:25] = mask[55:] = False
    assert subspace_of(change(data, mask), mask) is None


def test_the_real_slice_is_not_taken_for_one(real):
    assert subspace_of(real["data"]) is None


@pytest.mark.slow
@pytest.mark.parametrize("n_echoes", [32, 56])
def test_the_preset_does_nearly_as_well_as_with_full_echoes(n_echoes):
    clean = brain(n_echoes)
    assert preset_error(clean, 12) < 1.2 * preset_error(clean, n_echoes)
    default = SpanRegT2Model(clean.echo_times).fit(
        reconstructed(clean, 8)[0], clean.mask
    )
    assert preset_error(clean, 8) < 0.8 * clean.score(default.mwf).error


@pytest.mark.parametrize(("rank", "codes"), [(4, ["low_rank"]), (8, [])])
def test_the_fit_has_the_true_snr_and_warns_of_too_few_dimensions(rank, codes):
    model = SpanRegT2Model(TIMES)
    fit = model.fit(reconstructed(brain(), rank)[0], brain().mask)
    quality = assess(fit)
    assert 200 / 1.5 < quality.numbers["median_snr"] < 300
    assert [x.code for x in quality.warnings] == codes
    # The sum of 25 voxels has five times their SNR, whatever its residual.
    region = np.flatnonzero(small_mask(brain()) & brain().mask)[:25]
    expected = 5 * fit.snr.ravel()[region].mean()
    assert fit_regions(fit, [region]).snr[0] == pytest.approx(expected, rel=0.1)


def small_mask(clean):
    mask = np.zeros_like(clean.mask)
    mask[22:30, 45:52] = True
    return mask


def test_a_small_mask_does_not_hide_the_subspace():
    data = reconstructed(brain(), 6)[0]
    assert SpanRegT2Model(TIMES).fit(data, small_mask(brain())).subspace_rank == 6


def test_a_small_mask_hides_neither_the_pulses_nor_motion():
    scan = textured_brain(n_slices=1, scanner=Scanner(motion=0.3))
    assert len(sample_scan(scan.data, TIMES, small_mask(scan)).decays) == 1000
    assert measure_artefacts(scan.data, TIMES, small_mask(scan)).ghosting > 0.025


def test_a_small_share_of_the_head_does_not_decide_the_pulses():
    survey = Survey(np.tile(brain().data, (1, 1, 3, 1)), TIMES)
    mask = np.zeros(survey.data.shape[:3], bool)
    mask[20:40, 40:60] = True
    assert survey.enough_tissue(mask).sum() > 10 * mask.sum()


def test_the_subspace_of_one_scan_is_not_used_for_the_next():
    fit = SpanRegT2Model(TIMES).fit(reconstructed(brain(), 6)[0], brain().mask)
    decays = reconstructed(brain(), 32)[0][brain().mask][:50]
    assert np.array_equal(
        fit.model.fit(decays).mwf, SpanRegT2Model(TIMES).fit(decays).mwf
    )


def test_pooled_decays_keep_their_subspace_or_warn():
    data, mask = reconstructed(brain(), 8)[0], brain().mask
    clean = pickle.loads(pickle.dumps(denoise.pooled(data, mask)[mask][:20]))
    assert SpanRegT2Model(TIMES).fit(clean).subspace_rank == 8
    with pytest.warns(UserWarning, match="Leave return_sigma out"):
        denoise.pooled(data, mask, return_sigma=True)


def test_shared_noise_is_taken_for_neither_coils_nor_motion():
    data = reconstructed(brain(), 4, snr=40)[0]
    assert count_coils(data)[0] == 1
    assert measure_artefacts(data, TIMES, brain().mask).ghosting < 0.01


@pytest.mark.slow
def test_a_control_angle_is_found_within_the_subspace():
    clean = brain(control_angle=150)
    found = estimate_acquisition(reconstructed(clean, 12)[0], TIMES, clean.mask)
    assert found.control_angle == pytest.approx(150, abs=3)
    assert found.slice_profile is None


@pytest.mark.slow
def test_the_report_says_so_with_the_true_snr(tmp_path):
    scan = Scan(reconstructed(brain(), 12)[0], brain().affine, TIMES)
    result = process(scan, brain().mask, preset="brain")
    assert result.summary["median_snr"] == pytest.approx(200, rel=0.2)
    assert result.warnings == []
    result.save(tmp_path)
    assert "A subspace of rank 12" in page(tmp_path / "report.html")
    assert "projected on that subspace" in page(tmp_path / "report.html")


def test_another_denoiser_does_not_hide_the_subspace():
    mask = brain().mask.copy()
    mask[:30] = mask[50:] = False
    scan = Scan(reconstructed(brain(), 8)[0], brain().affine, TIMES)
    plain = {"slice_profile": None, "control_angle": 180}
    result = process(scan, mask, denoise="nesma", nesma_threshold=0.2, **plain)
    assert result.summary["subspace_rank"] == 8


def test_a_rank_too_low_to_be_recognised_is_still_warned_of():
    clean = brain()
    data, _ = reconstructed(clean, 3)
    assert subspace_of(data, clean.mask) is None
    result = process(
        Scan(data, clean.affine, TIMES), clean.mask, method="nnls", **PLAIN
    )
    assert "low_rank" in [warning.code for warning in result.warnings]
