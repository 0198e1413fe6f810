"""One suite over every stored format.

Each format_* folder was written once, by the code of its time. Never make one again.
"""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from helpers import contents, page, read, record, table

from dipy_spanreg import align, load_fit, load_scan, load_study
from dipy_spanreg.io.read.atlases import read_atlas
from dipy_spanreg.store.acquisitions import read_protocols
from dipy_spanreg.store.comparison import Question, read_comparison
from dipy_spanreg.store.read import read_record
from dipy_spanreg.store.record import FORMAT_VERSION
from dipy_spanreg.store.registrations import read_registrations
from dipy_spanreg.store.sources import AtlasSource

HERE = Path(__file__).parent
# Each study: its number of scans, and whether it has regions and rows of lesions.
STUDIES = {
    "format_1": (1, False, False),
    "format_1_cohort/out": (2, False, False),
    "format_2": (1, True, False),
    "format_2_cohort/out": (2, False, False),
    "format_3_cohort/out": (2, True, False),
    "format_3_cohort/out/one": (1, True, False),
    "format_4_cohort/out": (1, True, False),
    "format_4_cohort/out/sub-1/anat": (1, True, False),
    "format_5_cohort/out": (3, True, True),
    "format_6_cohort/out": (2, True, True),
}
QUICK = "--echo_spacing 10 --n_t2 16 --method nnls --no_report"
# The command that wrote each cohort.
COMMANDS = {
    4: "bids out participant --brain_mask --lesions lesions.nii.gz "
    "--atlas atlas.nii.gz",
    5: "bids out participant --no_distribution --without_lesions group=control "
    "--lesions lesions/{subject}_{session}.nii.gz --white_matter brain.nii.gz "
    "--mask brain.nii.gz",
    6: "one.nii.gz two.nii.gz --mask brain.nii.gz --labels brain.nii.gz "
    "--lesions lesions.nii.gz --accept probability_as_labels --out_dir out",
}


@pytest.fixture
def copy(tmp_path):
    """Copy a cohort and its inputs into tmp_path, and return its output folder."""

    def copy(version):
        shutil.copytree(HERE / f"format_{version}_cohort", tmp_path, dirs_exist_ok=True)
        return tmp_path / "out"

    return copy


def test_each_format_of_the_results_has_a_fixture():
    records = HERE.glob("format_*/**/*spanreg.json")
    versions = {json.loads(page(x))["format_version"] for x in records}
    assert versions == set(range(1, FORMAT_VERSION + 1))


@pytest.mark.parametrize("folder", STUDIES)
def test_it_opens_as_a_study_and_stays_as_it_is(folder):
    before, study = contents(HERE / folder), load_study(HERE / folder)
    regions, scan = study.regions, study.scans["scan"][0]
    found = len(study.scans), not regions.empty, not study.lesions.empty
    assert found == STUDIES[folder]
    assert (regions["mwf_mean"].dtype, regions["n_voxels"].dtype) == (float, np.int64)
    assert not regions.duplicated(["scan", "source", "atlas", "name"]).any()
    assert regions["source"].notna().all()
    assert len(study.excluded) == ("format_5" in folder)
    assert 0.03 < np.nanmean(study.image(scan, "mwf").get_fdata()) < 0.2
    assert 50 < np.nanmedian(study.image(scan, "ie_t2").get_fdata()) < 120
    assert contents(HERE / folder) == before


@pytest.mark.parametrize(
    ("folder", "maps"),
    [
        ("format_1", ["mwf"]),
        ("format_2", ["mwf", "mean_t2", "t2_width"]),
        ("format_3_cohort/out/one", ["mwf", "negative_fwf", "quadrature_fwf"]),
        ("format_4_cohort/out/sub-1/anat", ["mwf"]),
        ("format_6_cohort/out/one", ["mwf", "ie_t2"]),
    ],
)
def test_it_opens_as_a_fit_with_the_stored_maps(folder, maps):
    fit, (path,) = load_fit(HERE / folder), (HERE / folder).glob("*spanreg.json")
    for name in maps:
        file = path.with_name(read_record(path).files[name].name)
        stored = read(file) / (100 if "MWFmap" in file.name else 1)
        assert stored.any()
        np.testing.assert_allclose(getattr(fit, name), stored, rtol=1e-5, atol=1e-6)


@pytest.mark.parametrize(
    ("folder", "is_stored"),
    [
        ("format_1", lambda x: x.prior.main_t2 == (50, 130)),
        ("format_2", lambda x: x.penalty == "t2" and x.control_angle < 160),
    ],
)
def test_saved_settings_still_apply(command, scan, folder, is_stored):
    settings = load_fit(HERE / folder).model.settings
    assert is_stored(settings)
    assert command(*scan[:3], "--settings", HERE / folder, "--no_report")[0] == 0
    assert load_fit(".").model.settings == settings


@pytest.mark.parametrize("version", [1, 2, 3])
@pytest.mark.parametrize("force", [[], ["--force"]])
def test_a_rerun_of_0_3_or_earlier_is_refused(command, copy, version, force):
    out = copy(version)
    before = {x: x.read_bytes() for x in out.rglob("*") if x.is_file()}
    for folder in ("out", "out/one"):
        words = "one.nii.gz", *QUICK.split(), *force, "--out_dir", folder
        status, output = command(*words)
        assert status == 1 and "new --out_dir" in output
    assert {x: x.read_bytes() for x in out.rglob("*") if x.is_file()} == before


@pytest.mark.parametrize("version", COMMANDS)
def test_a_rerun_changes_no_byte_of_the_scans_results(command, copy, version):
    out, words = copy(version), f"{COMMANDS[version]} {QUICK}".split()
    folders = {x.parent for x in out.rglob("*spanreg.json")}
    before = [contents(x) for x in folders], table(out / "cohort_regions.tsv")
    status, output = command(*words)
    assert status == 0 and f"0 fitted, {len(folders)} skipped, 0 failed" in output
    assert [contents(x) for x in folders] == before[0]
    for old, new in zip(before[1], table(out / "cohort_regions.tsv"), strict=True):
        for column in ("scan", "name", "mwf_mean", "wm_mwf_mean", "wm_n_voxels"):
            assert new[column] == old[column]


def test_an_earlier_method_takes_no_further_regions(command, copy):
    out = copy(4)
    before = contents(out)
    assert command(*f"{COMMANDS[4]} {QUICK} --space MNI".split())[0] == 1
    assert contents(out) == before


def test_format_3_has_its_atlas_and_its_suspect_voxels(copy):
    """Of its 41 flagged voxels, signed free water corrected 36."""
    path = copy(3) / "one/spanreg.json"
    assert read_record(path).summary.suspect == 5
    # That release recorded this hash for labels.nii.gz as an atlas.
    digest = "274df14cc5dd5dd3c22c9d6cea4c801f88322b08e2c280b1bf3f1da59459bfa7"
    labels = path.parents[2] / "labels.nii.gz"
    changes = {"regions_from": {"atlas": digest}, "given_maps": {"atlas": str(labels)}}
    path.write_text(json.dumps(record(path.parent) | changes))
    today = AtlasSource("labels", read_atlas(labels).sha256)
    assert read_record(path).regions_from.atlases == (today,)


def test_the_covariates_of_format_4_come_from_its_table(tmp_path):
    out = shutil.copytree(HERE / "format_4_cohort/out", tmp_path / "out")
    header, *rows = page(out / "cohort_regions.tsv").splitlines()
    lines = [f"{header}\tage\tnote", *(f"{row}\t41.5\t'=x" for row in rows)]
    (out / "cohort_regions.tsv").write_text("\n".join(lines))
    assert load_study(out).scans.loc[0, ["age", "note"]].tolist() == [41.5, "=x"]


def test_the_roster_and_the_transforms_between_visits(tmp_path, monkeypatch):
    """Without the dataset, the covariates are the roster's."""
    out = shutil.copytree(HERE / "format_5_cohort/out", tmp_path / "out")
    monkeypatch.delattr("dipy_spanreg.align.visits.register_visits")
    study = load_study(out)
    assert study.scans["group"].tolist() == ["control", "patient", "patient"]
    assert study.excluded["scan"].tolist() == ["sub-3_ses-1"]
    assert study.lesions["status"].tolist() == ["present", "before", "present", "new"]
    stored = [float(row["mwf"]) for row in table(out / "cohort_lesions.tsv")]
    assert study.lesions["mwf"].tolist() == pytest.approx(stored, abs=1e-6)


@pytest.mark.parametrize(
    ("folder", "method", "angle"),
    [("format_4_cohort/out", 3, 180), ("format_3_acquisitions", 4, 150)],
)
def test_acquisitions(folder, method, angle):
    (protocol,) = read_protocols(HERE / folder / "acquisitions.json")
    assert (protocol.method, protocol.acquisition.control_angle) == (method, angle)


def test_comparisons():
    assert read_comparison(HERE / "format_5_cohort/out").question == Question(
        "group=control"
    )
    question = read_comparison(HERE / "format_2_comparison").question
    assert question == Question("group=control", ("age",), ("not_comparable",))


def test_registrations_of_format_1():
    folder = HERE / "format_4_cohort"
    study, atlas = load_study(folder / "out"), folder / "atlas.nii.gz"
    found = study.registration("sub-1", "template").labels_to_scan(atlas)
    assert np.array_equal(found, study.image("sub-1", "labels").dataobj)
    scan = load_scan(folder / "bids/sub-1/anat", echo_spacing=10)
    arrays = np.load(folder / "out/sub-1/anat/sub-1_registrations.npz")
    assert np.array_equal(align.from_arrays(arrays, scan).labels_to_scan(atlas), found)
    with pytest.raises(ValueError, match="with --anat"):
        study.registration("sub-1", "anat")


def test_registrations_of_format_2():
    """The expected values are those that the run which wrote the file gave."""
    found = read_registrations(HERE / "format_2_registrations/registrations.npz")
    moved = found.structural.points_to_target([20, -10, 30])
    np.testing.assert_allclose(moved, [14.9289, -13.8052, 30.591], atol=1e-3)
    assert found.structural.map_to_target(found.white_matter).shape == (37, 44, 35)
