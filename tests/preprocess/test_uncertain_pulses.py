"""The range of the mean MWF over the pulses that fit about equally well."""

import pytest
from helpers import page

from dipy_spanreg import process
from dipy_spanreg.sims import Scanner, brain_phantom


@pytest.mark.slow
def test_pulses_unlike_ours_give_a_wide_range_and_a_warning(tmp_path):
    scan = brain_phantom((64, 76, 3), scanner=Scanner(1.2, 4, "none"))
    result = process(scan, scan.mask)
    assert "uncertain_pulses" in [x.code for x in result.warnings]
    low, high = result.summary["mean_mwf_range"]
    assert low < scan.mwf[scan.mask].mean() < high
    result.save(tmp_path)
    assert f"from {low:.3f} to {high:.3f}" in page(tmp_path / "report.html")
