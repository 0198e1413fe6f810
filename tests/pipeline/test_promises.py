"""Margins, counts and warnings on which a comparison of groups depends."""

from dataclasses import replace

import numpy as np
import pytest
from helpers import PLAIN, TIMES, subspace_magnitudes
from scipy.ndimage import distance_transform_edt

from dipy_spanreg import SpanRegT2Model, assess, process
from dipy_spanreg.io import Scan
from dipy_spanreg.reconst.fit import raw_sigma
from dipy_spanreg.relaxometry import epg_kernel
from dipy_spanreg.sims import brain_phantom, textured_brain
from dipy_spanreg.sims.scanner import add_rician_noise
from dipy_spanreg.stats.comparable import settings_groups
from dipy_spanreg.store.record import model_record
from dipy_spanreg.store.summary import Summary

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


def codes(result):
    return [x.code for x in result.warnings]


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


@pytest.mark.parametrize(("count", "warned"), [(4, True), (40, False)])
def test_too_little_white_matter_is_a_warning(count, warned):
    result = run(white_matter=count > 20 * X + Y)
    assert ("little_white_matter" in codes(result)) is warned


@pytest.mark.parametrize(("count", "warned"), [(1, False), (8, True)])
def test_a_handful_of_unfitted_voxels_is_no_warning(count, warned):
    data = echoes()
    data[0, :count] = 0
    result = run(data)
    assert result.summary["fitted"] == ALL.size - count
    assert ("unfitted_voxels" in codes(result)) is warned


def test_voxels_that_signed_free_water_corrected_are_not_suspect():
    data = np.abs(echoes() - 60 * (X < 3)[..., None] * epg_kernel(TIMES, [1500], 165).T)
    data[-1, :2] = 0
    fit = SpanRegT2Model(TIMES, signed_free_water=True).fit(data, ALL)
    numbers = assess(fit).numbers
    assert numbers["flags"]["SIGNED_FREE_WATER"] > 20
    assert numbers["suspect"] == 2


@pytest.mark.slow
def test_a_brain_mask_that_is_too_large_is_a_warning_of_the_result():
    scan = Scan(brain_phantom((20, 24, 1)).data, np.diag([14, 14, 3, 1]), TIMES)
    assert "mask_volume" in codes(process(scan, brain_mask=True, **QUICK))


@pytest.mark.parametrize(
    ("key", "values", "name"),
    [
        ("wm_source", ("anat", "template"), "white_matter"),
        ("subspace_rank", (8, 12), "subspace_rank"),
    ],
)
def test_scans_that_differ_in_this_are_not_comparable(key, values, name):
    record = model_record(SpanRegT2Model(TIMES))
    records = [replace(record, summary=Summary(**{key: x})) for x in values]
    assert settings_groups(records).differing == [name]


@pytest.fixture(scope="module")
def brain():
    return textured_brain(snr=1e7, n_slices=1)


def reconstructed(brain, rank, snr):
    """A scan whose noisy echoes lie in the span of EPG decays, and its σ."""
    data, sigma = subspace_magnitudes(brain, rank, snr)
    return Scan(data, brain.affine, TIMES), sigma


@pytest.mark.slow
def test_thin_lesions_in_a_subspace_reconstruction_get_its_true_sigma(brain):
    """Alone, they are too thin to show the subspace."""
    scan, sigma = reconstructed(brain, 8, 200)
    lesions = brain.mask & np.isin(np.indices(brain.mask.shape)[1], [40, 55])
    given = {"lesions": lesions, "accept": "lesions_not_bright"}
    fit = process(scan, brain.mask, denoise="pooled", **given | QUICK).fit
    assert np.median(raw_sigma(fit)[lesions]) == pytest.approx(sigma, rel=0.3)


@pytest.mark.slow
def test_the_snr_of_a_denoised_scan_of_low_rank_is_near_the_truth(brain):
    scan = reconstructed(brain, 5, 250)[0]
    result = process(scan, brain.mask, denoise="pooled", **QUICK)
    assert 250 / 1.5 < result.summary["median_snr"] < 250 * 1.5
