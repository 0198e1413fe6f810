"""Where a person's white matter comes from, and which rows use it."""

import numpy as np
import pytest
from helpers import TIMES
from stand_ins import ALL, ECHOES, PLACE, QUICK, WHITE, X, finer, run

from dipy_spanreg import process
from dipy_spanreg.align import TemplateRegistration
from dipy_spanreg.io import Scan


@pytest.mark.parametrize(
    ("source", "keywords", "least"),
    [
        ("given", {"anat": finer(X), "white_matter": WHITE["given"]}, 0.95),
        ("anat", {"anat": finer(X)}, 0.95),
        ("template", {}, 0.9),
    ],
)
def test_white_matter_is_from_the_best_source(steps, source, keywords, least):
    result = run(**keywords)
    assert result.summary["wm_source"] == source
    assert np.array_equal(result.white_matter, WHITE[source] >= least)
    assert "anat_not_t1w" not in [x.code for x in result.warnings]


def test_an_anat_that_is_not_t1_weighted_gives_way_to_the_template_and_warns(steps):
    steps.white = None
    result = run(anat=finer(X))
    assert result.summary["wm_source"] == "template"
    assert "anat_not_t1w" in [x.code for x in result.warnings]


def test_the_row_of_grey_matter_has_no_white_matter(steps, monkeypatch):
    monkeypatch.setattr(TemplateRegistration, "tissue_labels", lambda _: 1 + (X > 4))
    result = run(white_matter=ALL)
    _, white, grey = result.regions
    own = result.white_matter & (X <= 4)
    assert white["wm_mwf_median"] == pytest.approx(np.median(result.fit.mwf[own]))
    assert white["wm_mwf_sd"] == pytest.approx(result.fit.mwf[own].std())
    assert white["wm_ie_t2_mean"] == pytest.approx(result.fit.ie_t2[own].mean())
    assert white["wm_fwf_mean"] == pytest.approx(result.fit.fwf[own].mean())
    assert np.isnan(
        [grey[x] for x in grey if x.startswith("wm_") and "_n_" not in x]
    ).all()


def test_white_matter_ends_with_the_mask(steps):
    result = process(Scan(ECHOES, PLACE, TIMES), X < 7, white_matter=ALL, **QUICK)
    assert np.array_equal(result.white_matter, X < 7)
