"""The index hides every result at first, and a head's report is about its brain."""

import re

import numpy as np
import pytest
from helpers import PLAIN, TIMES, page
from stored_scans import store_scan

from dipy_spanreg import SpanRegT2Model, assess, process
from dipy_spanreg.sims import simulate_head
from dipy_spanreg.viz import panels


@pytest.mark.parametrize("key", ["wm_mwf", "white_matter_mwf", "lesion_ml"])
def test_a_result_is_hidden_in_the_index(tmp_path, command, key):
    for name in "ab":
        store_scan(tmp_path / "out", name, summary={key: 0.125})
    assert command("out", "group")[0] == 0
    cells = re.findall(r'data-value="([^"]*)" class="([^"]*)"', page("out/index.html"))
    is_hidden = {value: "result" in classes.split() for value, classes in cells}
    assert is_hidden["0.125"] and not is_hidden["200.0"]


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_the_checks_are_of_the_brain(phantom):
    brain = phantom.mask & (np.indices(phantom.mask.shape)[0] < 7)
    scalp = phantom.mask & ~brain
    data = phantom.data.copy()
    data[scalp] += np.random.default_rng(0).normal(0, 10 * phantom.sigma, (1, 32))
    fit = SpanRegT2Model(TIMES, method="nnls").fit(
        data, phantom.mask, sigma=phantom.sigma
    )
    assert assess(fit).warnings and not assess(fit, brain=brain).warnings


@pytest.mark.slow
def test_the_colour_range_of_a_head_is_the_brains(tmp_path, monkeypatch):
    scales, colour_range = [], panels.colour_range

    def noted(name, values):
        if name == "mwf":
            scales.append(values.mean())
        return colour_range(name, values)

    monkeypatch.setattr(panels, "png", lambda figure: b"blank")
    monkeypatch.setattr(panels, "colour_range", noted)
    head = simulate_head(voxel_size=(4, 4, 8))
    result = process(head, method="nnls", **PLAIN)
    result.save(tmp_path)
    mean = pytest.approx(result.summary["mean_mwf"], abs=1e-4)
    assert result.fit.mwf[result.fit.mask].mean() != mean
    assert scales and all(x == mean for x in scales)
