"""The numbers in a row of regions.tsv."""

import numpy as np
import pytest
from helpers import AFFINE, PLAIN, TIMES

from dipy_spanreg import SpanRegT2Model, process
from dipy_spanreg.io import Scan
from dipy_spanreg.sims import Scanner
from dipy_spanreg.sims.scanner import FINE_T2, add_rician_noise
from dipy_spanreg.stats.regions import region_table


def test_they_match_numpy(data, phantom):
    labels = 10 * np.int16(phantom.labels)
    labels[0, 0, 0], labels[0, 0, 1] = 10, 999  # outside the mask
    scan, keywords = Scan(data, AFFINE, TIMES), PLAIN | {"label_names": {10: "white"}}
    result = process(scan, phantom.mask, labels=labels, method="nnls", **keywords)
    white, *_, outside = result.regions
    values = result.fit.mwf[phantom.labels == 1]
    assert (white["name"], white["n_voxels"]) == ("white", values.size)
    assert white["atlas"] is None
    found = [white[f"mwf_{name}"] for name in ("mean", "median", "sd")]
    assert found == pytest.approx([values.mean(), np.median(values), values.std()])
    assert outside["n_voxels"] == 0 and np.isnan(outside["mwf_mean"])
    with pytest.raises(ValueError, match="whole numbers"):
        process(scan, phantom.mask, labels=phantom.mwf)


def test_a_mean_t2_leaves_out_voxels_without_such_water(fit):
    voxels = np.flatnonzero(fit.mask)
    table = region_table(fit, {1: voxels}, {}).table
    assert not (fit.mwf[fit.mask] > 0).all()
    assert table["myelin_t2_mean"][0] == pytest.approx(
        fit.myelin_t2[fit.mwf > 0].mean()
    )


def test_a_regions_pooled_decay_has_less_bias_than_its_mean():
    """The angles differ widely, so one kernel for the whole region would not do."""
    rng = np.random.default_rng(0)
    water = np.exp(-0.5 * (np.log(FINE_T2[:, None] / [20, 70]) / 0.1) ** 2)
    water = water / water.sum(axis=0) @ [140, 860]
    clean = Scanner().kernels(TIMES, np.linspace(100, 170, 15)) @ water
    fit = SpanRegT2Model(TIMES).fit(add_rician_noise(np.tile(clean, (200, 1)), 4, rng))
    row = region_table(fit, {1: np.arange(3000)}, {}).table.iloc[0]
    assert abs(row["pooled_mwf"] - 0.14) < min(0.012, abs(row["mwf_mean"] - 0.14))
