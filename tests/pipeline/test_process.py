"""`process`, in memory and beside the command."""

import dataclasses
import gc
import pickle
import weakref
from pathlib import Path

import nibabel as nib
import numpy as np
import pytest
from helpers import AFFINE, PLAIN, TIMES, contents, page, read, record, save, table

from dipy_spanreg import SpanRegT2Model, load_fit, load_scan, process
from dipy_spanreg.io import Scan
from dipy_spanreg.io.write.tables import as_cell
from dipy_spanreg.pipeline import steps
from dipy_spanreg.preprocess import measure_artefacts
from dipy_spanreg.reconst.settings import acquisition_of
from dipy_spanreg.sims import Scanner, textured_brain

pytestmark = pytest.mark.filterwarnings("ignore:The files say that this is a gradient")


@pytest.fixture(scope="module")
def moving():
    return textured_brain(n_slices=1, scanner=Scanner(motion=0.3))


@pytest.fixture
def small(data):
    return Scan(data[:, :, 2:3], AFFINE, TIMES)


def assert_same_results(result, folder):
    np.testing.assert_allclose(read(f"{folder}/mwf.nii.gz"), result.fit.mwf, atol=1e-6)
    assert result.warnings == record(folder)["warnings"]
    assert [x.code for x in result.warnings] == record(folder)["warning_codes"]
    rows = [{key: as_cell(x) for key, x in row.items()} for row in result.regions]
    assert rows == table(f"{folder}/regions.tsv")


@pytest.mark.slow
def test_a_moving_head_as_the_command_gives_it(command, tmp_path, moving):
    path = save(tmp_path / "a.nii", moving.data, moving.affine)
    labels = save(tmp_path / "labels.nii", moving.labels, moving.affine)
    flags = ["--preset", "brain", "--labels", labels, "--no_report", "--out_dir"]
    assert command(path, "--echo_spacing", 10, *flags, "theirs")[0] == 0
    result = process(load_scan(path, echo_spacing=10), preset="brain", labels=labels)
    assert "motion" in [x.code for x in result.warnings]
    assert_same_results(result, "theirs")

    result.save("ours", report=False)
    assert record("ours") == record("theirs")
    assert "Skipping" in command(path, "--echo_spacing", 10, *flags, "ours")[1]


def test_a_gradient_echo_as_the_command_gives_it(command, tmp_path, small):
    path = save(tmp_path / "a.nii", small.data, ScanningSequence="GR")
    ones = save(tmp_path / "ones.nii", np.ones((14, 16, 1)))
    flags = ["--labels", ones, "--drop_echoes", 1, "--no_report"]
    assert command(path, "--echo_spacing", 10, *flags)[0] == 0
    result = process(load_scan(path, echo_spacing=10, drop_echoes=1), labels=ones)
    assert result.fit.model.kernel == "exponential"
    assert_same_results(result, ".")
    assert "no_epg" in [x.code for x in process(small, settings=".").warnings]


def test_a_map_may_be_an_array_an_image_or_a_path(tmp_path, small, phantom):
    white = np.uint8(phantom.labels[:, :, 2:3] == 1)
    image = nib.Nifti1Image(white, AFFINE).as_reoriented([[1, -1], [0, 1], [2, 1]])
    image.to_filename(tmp_path / "white.nii")
    expected = SpanRegT2Model(TIMES).fit(small.data, white).mwf
    for given in (white > 0, image, tmp_path / "white.nii"):
        result = process(small, given, labels=given, label_names={1: "w"}, **PLAIN)
        np.testing.assert_allclose(result.fit.mwf, expected, atol=1e-6)
        assert [(x["name"], x["n_voxels"]) for x in result.regions] == [
            ("w", white.sum())
        ]


def test_nothing_is_written_and_no_argument_changes(tmp_path, monkeypatch, phantom):
    monkeypatch.chdir(tmp_path)
    data, mask = phantom.data[:, :, 2:3].copy(), phantom.mask[:, :, 2:3].copy()
    data.flags.writeable = mask.flags.writeable = False
    process(Scan(data, AFFINE, TIMES), mask, denoise="nesma", labels=mask, **PLAIN)
    assert not list(tmp_path.iterdir())


def test_the_command_frees_the_raw_echoes_before_the_fit(command, scan, monkeypatch):
    raw, real_survey, real_fit = [], steps.survey_of, steps.fit_scan

    def survey(scan):
        raw.append(weakref.ref(scan.data if scan.data.base is None else scan.data.base))
        return real_survey(scan)

    def fit(*arguments):
        gc.collect()
        assert raw[0]() is None
        return real_fit(*arguments)

    monkeypatch.setattr(steps, "survey_of", survey)
    monkeypatch.setattr(steps, "fit_scan", fit)
    assert command(*scan, "--denoise", "pooled", "--no_report")[0] == 0


@pytest.mark.slow
def test_a_cohort_accepts_a_saved_result(command, tmp_path, small):
    ones = save(tmp_path / "ones.nii", np.ones((14, 16, 1)))
    paths = [save(tmp_path / f"sub-{i}_a.nii", i * small.data) for i in (1, 2)]
    result = process(load_scan(paths[0], echo_spacing=10), labels=ones)
    result.save("out/mine")
    np.testing.assert_allclose(load_fit("out/mine").mwf, result.fit.mwf, atol=1e-6)
    assert "Myelin water report: sub-1_a" in page("out/mine/report.html")
    flags = ["--echo_spacing", 10, "--labels", ones, "--no_report", "--out_dir", "out"]
    assert "1 fitted, 1 skipped" in command(*paths, *flags)[1]
    rows = table("out/cohort_regions.tsv")
    assert {x["scan"]: x["participant_id"] for x in rows} == {
        "mine": "sub-1",
        "sub-2_a": "sub-2",
    }
    with pytest.raises(FileExistsError, match="holds a cohort"):
        result.save("out", force=True)


def test_saving_loses_nothing(tmp_path, small):
    labels = save(tmp_path / "in/labels.nii.gz", np.ones((14, 16, 1)))
    first = process(small, labels=labels, **PLAIN)
    with pytest.raises(ValueError, match="would replace the input"):
        first.save(tmp_path / "in", force=True)
    first.save(tmp_path / "out", report=False)
    before = contents(tmp_path / "out")
    other = process(dataclasses.replace(small, data=2 * small.data), **PLAIN)
    with pytest.raises(FileExistsError, match="force=True"):
        other.save(tmp_path / "out")
    assert contents(tmp_path / "out") == before
    other.save(tmp_path / "out", force=True, report=False)
    kept = load_fit(tmp_path / "out/earlier.kept")
    np.testing.assert_allclose(kept.S0, first.fit.S0, rtol=1e-6)


def test_new_values_make_another_scan(tmp_path, small):
    scan = load_scan(save(tmp_path / "a.nii", small.data), echo_spacing=10)
    for name, data in {"same": scan.data.copy(), "new": 2 * scan.data}.items():
        result = process(dataclasses.replace(scan, data=data), **PLAIN)
        result.save(tmp_path / name, report=False)
    assert record(tmp_path / "same")["scan_id"] == scan.provenance.scan_id
    assert record(tmp_path / "new")["scan_id"] != scan.provenance.scan_id


@pytest.mark.parametrize(
    ("keywords", "cause"),
    [
        ({"metod": "chi2"}, "unexpected keyword 'metod'"),
        ({"mask": np.ones((3, 3, 3))}, "mask has shape"),
        ({"atlas": np.ones((14, 16, 1))}, "an array lacks"),
        ({"label_names": {1: "a"}}, "goes with --labels"),
        ({"scan": "a.nii"}, "load_scan"),
        ({"scan": Scan(np.ones((5, 32)), AFFINE, TIMES)}, "use SpanRegT2Model"),
    ],
)
def test_a_mistake_is_named(small, keywords, cause):
    with pytest.raises((TypeError, ValueError), match=cause):
        process(**{"scan": small} | keywords)


def test_a_warning_keeps_its_code_through_pickle(small):
    short = Scan(small.data[..., :8], AFFINE, TIMES[:8])
    warnings = pickle.loads(pickle.dumps(process(short, **PLAIN).warnings))
    assert {x.code: x[:13] for x in warnings}["few_echoes"] == "Only 8 echoes"


@pytest.mark.slow
def test_undershoot_is_measured_with_the_pulses_of_a_2d_scan():
    brain = textured_brain(n_slices=1, scanner=Scanner(1.3, 4))
    result = process(
        brain, brain.mask, method="nnls", **PLAIN | {"slice_profile": (1.3, 4)}
    )
    arguments = brain.data, TIMES, brain.mask
    own = acquisition_of(result.fit.model.settings)
    right = measure_artefacts(*arguments, acquisition=own).undershoot
    assert right != measure_artefacts(*arguments).undershoot
    assert result.summary["undershoot"] == right


def test_added_regions_use_the_cache_that_was_named(command, scan, monkeypatch):
    flags = [*scan, "--no_report", "--cache_dir", "tables", "--seed", 7]
    assert command(*flags)[0] == 0
    monkeypatch.setenv("XDG_CACHE_HOME", str(Path("usual").absolute()))
    assert "reusing the maps" in command(*flags, "--labels", scan[2])[1]
    assert not Path("usual").exists()


@pytest.mark.slow
def test_saved_settings_drop_the_echoes_that_the_command_did(command, scan):
    command(*scan, "--drop_echoes", 1, "--drop_late_echoes", 2, "--no_report")
    for dropped in (0, 1):
        own = load_scan(scan[0], echo_spacing=10, drop_echoes=dropped)
        result = process(own, scan[2], settings="spanreg.json")
        assert result.fit.model.echo_times.tolist() == TIMES[1:-2].tolist()
        np.testing.assert_allclose(result.fit.mwf, load_fit(".").mwf, atol=1e-6)


def test_label_names_may_be_a_plain_list(data, phantom):
    scan, labels = Scan(data, AFFINE, TIMES), np.minimum(phantom.labels, 2)
    names = ["Background", "white", "other"]
    result = process(scan, labels=labels, label_names=names, method="nnls", **PLAIN)
    assert [x["name"] for x in result.regions] == names[1:]
