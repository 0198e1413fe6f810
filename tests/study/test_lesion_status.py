"""A lesion's status says only what the masks and the scans' coverage show."""

import numpy as np
import pytest
from helpers import table
from stored_scans import store_scan

from dipy_spanreg import load_study
from dipy_spanreg.study.files import RunFacts, write_cohort_files

X = np.indices((60, 7, 1))[0]
IN_ROW = np.indices(X.shape)[1] == 3
A, B, C, D = (range(start, start + 4) for start in (4, 18, 32, 46))


@pytest.fixture
def visit(tmp_path, monkeypatch):
    """Store a visit whose slab ends at `end`. Lesions are spans along one row."""
    monkeypatch.setattr(
        "dipy_spanreg.align.visits.register_visits", lambda *_: (np.eye(4), 1.0)
    )

    def visit(session, marked, end=60, true=None, space="scan", **fields):
        numbers, rows = np.zeros(X.shape), []
        for number, span in enumerate(marked, 1):
            span = [x for x in span if x < end or space == "anat"]
            numbers[np.isin(X, span) & IN_ROW] = number
            place = dict.fromkeys(["y", "z", "mni_x", "mni_y", "mni_z"], 0) | {"y": 6}
            if span:
                row = {"lesion": number, "volume_ml": 0.008 * len(span), "mwf": 0.03}
                rows.append(row | {"x": 2 * np.mean(span), "n_voxels": 4} | place)
        lesions = np.isin(X, [x for span in true or marked for x in span]) & IN_ROW
        maps = dict.fromkeys(
            ("mwf", "ie_t2", "fwf", "s0"), np.where(lesions, 0.03, 0.12)
        )
        maps |= {"lesion_numbers": numbers, "lesion_share": numbers > 0}
        maps |= {"white_matter": numbers == 0, "fit_mask": X >= 0}
        store_scan(
            tmp_path,
            f"sub-1_ses-{session}",
            {key: values[:end] for key, values in maps.items()},
            {"a": 0.1},
            tables={"lesion_table": rows},
            image_spaces={"lesions": space},
            **fields,
        )

    return visit


def last_track(folder):
    lesions = load_study(folder).lesions
    rows = lesions[lesions["track"] == lesions["track"][lesions["x"].idxmax()]]
    return list(rows["status"]), list(rows["volume_ml"])


@pytest.mark.parametrize(
    ("ends", "space", "statuses", "volumes"),
    [
        ((60, 25), "scan", ["present", "not_covered"], [0.032, np.nan]),
        ((25, 60), "scan", ["not_covered", "present"], [np.nan, 0.032]),
        ((60, 34), "scan", ["present", "partly_covered"], [0.032, np.nan]),
        ((34, 60), "scan", ["partly_covered", "present"], [np.nan, 0.032]),
        ((60, 25), "anat", ["present", "not_covered"], [0.032, 0.032]),
        ((60, 40), "scan", ["present", "present"], [0.032, 0.032]),
    ],
)
def test_a_slab_makes_no_lesion_come_or_go(
    visit, tmp_path, ends, space, statuses, volumes
):
    for session, end in enumerate(ends):
        visit(session, [A, B, C], end, space=space)
    assert last_track(tmp_path) == (statuses, pytest.approx(volumes, nan_ok=True))


def test_a_lesion_is_new_after_any_visit_that_covered_its_place(visit, tmp_path):
    visit(1, [A], 25), visit(2, [A]), visit(3, [A, C])
    assert last_track(tmp_path)[0] == ["not_covered", "before", "new"]


@pytest.mark.parametrize(
    ("earlier", "later"), [([A, B, C], [D]), ([A, B, C], []), ([A], [D])]
)
def test_a_mask_of_only_the_new_lesions_stops(visit, tmp_path, earlier, later):
    visit(1, earlier), visit(2, later, true=earlier + later)
    study = load_study(tmp_path)
    with pytest.raises(ValueError, match="sub-1_ses-2 marks almost none"):
        _ = study.lesions
    with pytest.warns(UserWarning, match="normal white matter"):
        assert list(study.regions["scan"]) == ["sub-1_ses-1"]
    with pytest.raises(ValueError, match="sub-1_ses-2 marks almost none"):
        study.compare("session_id=ses-1", session=2)


def test_the_cohorts_tables_lack_such_a_scan_and_the_run_fails(visit, tmp_path):
    visit(1, [A, B, C]), visit(2, [D], true=[A, B, C, D])
    faults = write_cohort_files(tmp_path, RunFacts(with_index=False))[1]
    assert "lesions_dropped" in faults["cohort_lesions.tsv"]
    for name in ("cohort_lesions.tsv", "cohort_regions.tsv"):
        assert {row["scan"] for row in table(tmp_path / name)} == {"sub-1_ses-1"}


def test_the_user_may_state_that_all_lesions_have_gone(visit, tmp_path):
    visit(1, [A, B, C]), visit(2, [], accepted=("lesions_dropped",))
    assert last_track(tmp_path) == (["present", "gone"], [0.032, 0])


@pytest.mark.parametrize(("earlier", "later"), [([A, B, C], [A, B]), ([B], [A])])
def test_a_lesion_may_go(visit, tmp_path, earlier, later):
    visit(1, earlier), visit(2, later)
    assert last_track(tmp_path) == (["present", "gone"], [0.032, 0])


def test_an_unknown_order_stops_only_a_status_that_depends_on_it(visit, tmp_path):
    visit("on", [A, B]), visit("off", [A, B])
    assert last_track(tmp_path)[0] == ["present", "present"]
    visit("sham", [A, B, C])
    with pytest.raises(ValueError, match="ses-off or ses-on of sub-1"):
        last_track(tmp_path)
