"""Lesions over the visits of one person, whose head lies elsewhere each time."""

import functools

import numpy as np
import pandas as pd
import pytest
from helpers import PLAIN, TIMES, contents, page, table
from nibabel.affines import apply_affine, from_matvec
from scipy import ndimage
from scipy.spatial.transform import Rotation
from stored_scans import store_scan

from dipy_spanreg import load_study, process
from dipy_spanreg.io import Scan
from dipy_spanreg.relaxometry import epg_kernel
from dipy_spanreg.study.files import RunFacts, write_cohort_files

GRID = from_matvec(4 * np.eye(3), [-42, -46, -38])
POINTS = apply_affine(GRID, np.moveaxis(np.indices((22, 24, 20)), 0, -1))
# The middle and the radius of each lesion, in the head's own mm.
STAYS, COMES, GOES = ((-18, -14, 2), 7), ((18, -14, 2), 7), ((0, -10, -16), 7)
LEFT, RIGHT, MERGED = ((-10, 18, 2), 5), ((10, 18, 2), 5), ((0, 18, 2), 13)
VISITS = {
    "ses-2": {STAYS: 0.03, GOES: 0.03, LEFT: 0.03, RIGHT: 0.03},
    "ses-10": {STAYS: 0.08, COMES: 0.03, MERGED: 0.03},
}


def pose(degrees, shift):
    return from_matvec(Rotation.from_euler("xyz", degrees, True).as_matrix(), shift)


HEAD, HEADER = pose([6, -4, 8], [2, -1, 1]), pose([0, 0, 90], [300, 0, 0])


@functools.cache
def fluid(person):
    noise = np.random.default_rng(person).normal(size=(30, 30, 30))
    return np.clip(8 * ndimage.gaussian_filter(noise, 1.3), 0, 0.8)


def fit_visit(out, name, lesions, person=0, head=None, header=None):
    """The head has the pose `head`, and the header is wrong by `header`."""
    places = POINTS if head is None else apply_affine(head, POINTS)
    brain = np.linalg.norm(places / [39, 43, 35], axis=-1) < 1
    csf = ndimage.map_coordinates(fluid(person), places.T / 4 + 15, order=1).T
    mwf, mask = np.full(brain.shape, 0.12), np.zeros(brain.shape, bool)
    for (middle, radius), value in lesions.items():
        ball = np.linalg.norm(places - middle, axis=-1) < radius
        mwf[ball], mask[ball] = value, True
    shares = np.stack([mwf, (1 - mwf) * (1 - csf), (1 - mwf) * csf], axis=-1)
    clean = 1000 * shares @ epg_kernel(TIMES, [18, 70, 1500], 165).T
    data = np.abs(clean + np.random.default_rng(0).normal(0, 0.2, clean.shape))
    scan = Scan(data, GRID if header is None else header @ GRID, TIMES)
    keywords = {"lesions": mask, "white_matter": brain, "method": "nnls"}
    process(scan, brain, **keywords | PLAIN).save(out / name, report=False)
    with open(out / "participants.tsv", "a") as file:
        file.write(f"{name}\tsub-1\t{name}\n")


@pytest.fixture(scope="module")
def out(tmp_path_factory):
    out = tmp_path_factory.mktemp("visits")
    (out / "participants.tsv").write_text("scan\tparticipant_id\tsession_id\n")
    fit_visit(out, "ses-2", VISITS["ses-2"])
    fit_visit(out, "ses-10", VISITS["ses-10"], head=HEAD, header=HEADER)
    fit_visit(out, "ses-11", {STAYS: 0.03}, person=1)
    return out


@pytest.fixture(scope="module")
def lesions(out):
    with pytest.warns(UserWarning, match="ses-11 does not match ses-2"):
        return load_study(out).lesions


def track_at(lesions, lesion):
    first = lesions[lesions["scan"] == "ses-2"]
    nearest = np.linalg.norm(
        first[["x", "y", "z"]].to_numpy() - lesion[0], axis=1
    ).argmin()
    return lesions[lesions["track"] == first["track"].iloc[nearest]]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("lesion", "statuses", "mwf"),
    [
        (STAYS, ["present", "present"], [0.03, 0.08]),
        (COMES, ["before", "new"], [0.12, 0.03]),
        (GOES, ["present", "gone"], [0.03, 0.12]),
        (LEFT, ["present"] * 3, [0.03] * 3),
    ],
    ids=["stays", "comes", "goes", "merges"],
)
def test_a_track_is_one_place(lesions, lesion, statuses, mwf):
    rows = track_at(lesions, lesion)
    assert rows["status"].tolist() == statuses
    assert rows["mwf"].tolist() == pytest.approx(mwf, abs=0.012)
    is_absent = rows["status"].isin(["before", "gone"])
    assert rows["lesion"].isna().equals(is_absent)
    assert (rows["volume_ml"] == 0).equals(is_absent)
    assert rows["rim_mwf"].tolist() == pytest.approx([0.12] * len(rows), abs=0.012)


@pytest.mark.slow
def test_a_lesion_that_is_gone_has_its_place_in_that_visits_own_mm(lesions):
    place = apply_affine(HEADER @ np.linalg.inv(HEAD), GOES[0])
    gone = track_at(lesions, GOES).iloc[-1]
    assert gone[["x", "y", "z"]].tolist() == pytest.approx(place, abs=2)


@pytest.mark.slow
def test_another_persons_visit_is_not_linked(lesions):
    (track,) = lesions["track"][lesions["scan"] == "ses-11"]
    assert (lesions["track"] == track).sum() == 1


@pytest.mark.slow
def test_the_cohorts_files_have_the_tracks_and_keep_the_registrations(
    out, lesions, monkeypatch
):
    before = contents(out / "ses-2")
    assert write_cohort_files(out, RunFacts())[1] == {}
    assert contents(out / "ses-2") == before
    rows = table(out / "cohort_lesions.tsv")
    assert [x["status"] for x in rows] == lesions["status"].tolist()
    index = page(out / "index.html")
    assert "ses-11 does not match" in index
    assert [index.count(f'<g class="{x}"') for x in ("white", "new", "lesion")] == [
        1,
        1,
        3,
    ]
    monkeypatch.delattr("dipy_spanreg.align.visits.register_visits")
    with pytest.warns(UserWarning):
        pd.testing.assert_frame_equal(load_study(out).lesions, lesions)


@pytest.fixture
def follow(tmp_path, monkeypatch):
    """Follow one lesion in a row of voxels, given by its span in each named scan."""
    monkeypatch.setattr(
        "dipy_spanreg.align.visits.register_visits", lambda *_: (np.eye(4), 1.0)
    )
    x = np.indices((20, 1, 1))[0]

    def followed(spans):
        for name, span in spans.items():
            maps, tables = dict.fromkeys(("mwf", "ie_t2", "fwf", "s0"), 0.1 + x), {}
            if span is not None:
                inside = np.isin(x, span)
                maps |= {"lesion_numbers": inside, "lesion_share": inside}
                place = dict.fromkeys(["x", "y", "z", "mni_x", "mni_y", "mni_z"], 0)
                place["x"] = 2 * np.mean(span or 0)
                row = {"lesion": 1, "volume_ml": 0.008 * len(span)} | place
                tables["lesion_table"] = [row] if span else []
            session = f"ses-{ord(name[0])}"
            store_scan(
                tmp_path, f"sub-1_{name}", maps, tables=tables, session_id=session
            )
        return load_study(tmp_path).lesions

    return followed


@pytest.mark.parametrize(
    ("spans", "statuses"),
    [
        ({"a": [0, 1], "b": range(20)}, "present present"),
        ({"a": [3], "b": [4]}, "present present"),
        ({"a": [], "b": [3], "c": [3]}, "before new present"),
        ({"a_run-1": [], "a_run-2": [3]}, "before present"),
        ({"a": None, "b": [3]}, "present"),
    ],
    ids=["grows", "is a voxel off", "is new once", "one session", "no mask at first"],
)
def test_when_a_lesion_is_new(follow, spans, statuses):
    assert follow(spans)["status"].tolist() == statuses.split()


def test_a_lesion_that_is_gone_is_measured_where_it_was_last(follow):
    rows = follow({"a": [2, 3, 4, 5], "b": [5], "c": []})
    assert rows["status"][2] == "gone"
    assert rows["mwf"][2] == pytest.approx(5.1)
