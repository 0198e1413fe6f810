"""From a cohort to its table and its maps. The heads are coarse, and so quick."""

import functools
import json
from pathlib import Path

import nibabel as nib
import numpy as np
import pytest
from helpers import (
    assert_valid_bids,
    contents,
    page,
    read,
    record,
    save,
    save_dataset,
    table,
)
from nilearn import plotting

from dipy_spanreg import SpanRegT2Model
from dipy_spanreg.sims import block_atlas, simulate_head

head = functools.cache(functools.partial(simulate_head, voxel_size=5.0))
QUICK = ["--echo_spacing", 10, "--no_report"]


def saved(path, truth):
    return save(path, truth.data, truth.affine)


def forbid_fits(monkeypatch):
    fit = SpanRegT2Model.fit

    def only_samples(self, data, *arguments, **keywords):
        assert np.ndim(data) < 4, "The scan was fitted again."
        return fit(self, data, *arguments, **keywords)

    monkeypatch.setattr(SpanRegT2Model, "fit", only_samples)


@pytest.mark.slow
def test_a_bids_study_to_its_table_and_maps(command, tmp_path, monkeypatch):
    heads = {"sub-01_ses-a": head(1), "sub-02_ses-a": head(2, myelin_scale=0.7)}
    raw = save_dataset(tmp_path / "raw", {})
    for name, truth in heads.items():
        for i in range(32):
            path = raw.joinpath(
                *name.split("_"), "anat", f"{name}_echo-{i + 1}_MESE.nii"
            )
            save(path, truth.data[..., i], truth.affine)
    (raw / "participants.tsv").write_text(
        "participant_id\tgroup\tname\nsub-02\tpatient\t=1+1\nsub-01\tcontrol\tn/a\n"
    )
    (raw / "participants.json").write_text('{"group": {"Description": "Diagnosis"}}')
    block_atlas().to_filename("atlas.nii.gz")
    run = ["raw", "out", "participant", "--preset", "brain", "--no_distribution"]
    assert command(*run, "--no_report")[0] == 0
    maps = {path: x for path, x in contents("out").items() if path.suffix == ".gz"}

    forbid_fits(monkeypatch)
    status, output = command(*run, "--atlas", "atlas.nii.gz", "--space", "MNI")
    assert status == 0 and "2 more kept their maps" in output and "%|" not in output
    assert maps.items() <= contents("out").items()
    assert "2 skipped" in command(*run, "--atlas", "atlas.nii.gz", "--space", "MNI")[1]
    for path in Path("out").glob("cohort_*"):
        path.unlink()
    assert command("raw", "out", "group")[0] == 0

    rows, in_template = table("out/cohort_regions.tsv"), []
    for (name, truth), group in zip(heads.items(), ("control", "patient"), strict=True):
        start = Path("out", *name.split("_"), "anat", name)
        labels, mwf = (
            read(f"{start}_desc-regions_dseg.nii.gz"),
            read(f"{start}_MWFmap.nii.gz"),
        )
        assert np.mean((labels == truth.regions)[truth.regions > 0]) > 0.6
        own = {x["name"]: x for x in rows if x["scan"] == name}
        white, region = (
            own["white matter"],
            own[str(int(np.median(labels[labels > 0])))],
        )
        assert (white["participant_id"], white["session_id"]) == tuple(name.split("_"))
        assert (white["group"], white["index"], white["source"]) == (
            group,
            "-1",
            "tissue",
        )
        assert float(white["mwf_mean"]) == pytest.approx(
            truth.mwf[truth.labels == 1].mean(), abs=0.02
        )
        assert float(own["grey matter"]["mwf_mean"]) < 0.7 * float(white["mwf_mean"])
        inside = (labels == int(region["index"])) & (read(f"{start}_S0map.nii.gz") > 0)
        assert float(region["mwf_mean"]) == pytest.approx(
            mwf[inside].mean() / 100, rel=1e-4
        )
        assert float(region["coverage"]) > 0.9 and float(white["ghosting"]) < 0.01
        assert f">{float(white['mwf_mean']):.3f}<" in page("out/index.html")
        assert "registered to the MNI152 template" in page(f"{start}_report.html")
        space = f"{start}_space-MNI152NLin2009aSym"
        defined = read(f"{space}_desc-fit_mask.nii.gz") > 0
        in_template.append(
            np.ma.array(read(f"{space}_MWFmap.nii.gz") / 100, mask=~defined)
        )
    assert white["participant_name"] == "'=1+1"
    meanings = json.loads(page("out/cohort_regions.json"))
    assert list(meanings) == list(white) and all(
        x["Description"] for x in meanings.values()
    )
    assert (
        meanings["group"]["Description"] == "Diagnosis"
        and meanings["ie_t2_sd"]["Units"] == "ms"
    )

    both = 100 * np.ma.array(in_template)  # as BIDS has a person's map
    expected = {"mean": both.mean(0), "sd": both.std(0, ddof=1), "count": both.count(0)}
    for name, values in expected.items():
        found = read(f"out/cohort_space-MNI_mwf_{name}.nii.gz")
        np.testing.assert_allclose(found, np.ma.filled(values, 0), atol=1e-3)
    image = nib.load("out/cohort_space-MNI_mwf_mean.nii.gz")
    assert image.header["descrip"] == b"unit: percent"
    capsule, ventricle = (
        image.dataobj[
            tuple(np.rint(np.linalg.solve(image.affine, [*x, 1])[:3]).astype(int))
        ]
        for x in ([26, -14, 32], [8, 8, 14])
    )
    assert image.header["sform_code"] == 4 and capsule > 7 > ventricle
    plotting.plot_stat_map(image).close()
    index = page("out/index.html")
    assert index.count("<img") == 3 and 'href="cohort_regions.tsv"' in index

    assert_valid_bids("out")

    for path in Path("out").rglob("*_spanreg.json"):  # No scan is left in the template.
        path.unlink()
    assert command("raw", "out", "group")[0] == 1 and not list(
        Path("out").glob("cohort_*")
    )


@pytest.mark.slow
def test_a_slab_takes_its_mask_and_labels_from_a_structural_image(
    command, tmp_path, monkeypatch
):
    truth = simulate_head(1, voxel_size=4.0, slab=40)
    image, regions = truth.structural(rotation=4, shift=5, voxel_size=2.5)
    image.to_filename("a_T1w.nii"), regions.to_filename("regions.nii")
    scan = [saved(tmp_path / "a.nii", truth), *QUICK, "--out_dir", "out"]
    maps = ["--labels", "regions.nii", "--mask", "regions.nii"]
    status, output = command(*scan, *maps)
    assert status == 1 and "give that as --anat" in output
    status, output = command(*scan, "--space", "MNI")
    assert status == 1 and "too little of the brain" in output and not contents("out")

    monkeypatch.setattr("sys.stderr.isatty", lambda: True)
    status, output = command(*scan, *maps, "--anat", "{name}_T1w.nii")
    assert status == 0 and "Aligning: 100%" in output
    labels = read("out/labels.nii.gz")
    assert np.mean((labels == truth.regions)[truth.regions > 0]) > 0.75
    assert np.array_equal(read("out/fit_mask.nii.gz") > 0, labels > 0)
    rows = table("out/regions.tsv")
    assert len(rows) == len(np.unique(regions.dataobj)) - 1
    coverage = {float(x["coverage"]): int(x["n_voxels"]) for x in rows}
    assert (
        coverage[0] == 0
        and max(coverage) > 0.8
        and any(0.1 < x < 0.9 for x in coverage)
    )
    _, output = command(*scan, *maps, "--anat", "a_T1w.nii")
    assert "Skipping" in output and "Registering" not in output

    block_atlas().to_filename("atlas.nii")
    status, output = command(
        *scan, "--labels", "atlas.nii", "--anat", "a_T1w.nii", "--force"
    )
    assert status == 1 and "go to --atlas" in output


@pytest.mark.slow
def test_the_wrong_person_is_warned_of_or_refused(command, tmp_path):
    head(2).structural(voxel_size=2.5)[0].to_filename("t1.nii")
    status, output = command(
        saved(tmp_path / "a.nii", head(1)), *QUICK, "--anat", "t1.nii"
    )
    assert "of the same person" in output
    assert status == 1 or "of the same person" in " ".join(record()["warnings"])


@pytest.mark.slow
def test_a_scan_without_geometry_is_refused_before_the_fit(
    command, tmp_path, monkeypatch
):
    forbid_fits(monkeypatch)
    status, output = command(
        save(tmp_path / "a.nii", head(1).data, np.eye(4)), *QUICK, "--space", "MNI"
    )
    assert status == 1 and "no real geometry" in output


@pytest.mark.slow
def test_tissue_rows_need_no_atlas(command, tmp_path, monkeypatch):
    monkeypatch.setattr("sys.stderr.isatty", lambda: True)
    truth = head(1)
    status, output = command(
        saved(tmp_path / "a.nii", truth), *QUICK, "--space", "MNI", "--method", "nnls"
    )
    assert status == 0 and "Registering: 100%" in output
    assert [(x["index"], x["name"]) for x in table("regions.tsv")] == [
        ("1", "white matter"),
        ("2", "grey matter"),
    ]
    assert np.mean(truth.labels[read("labels.nii.gz") == 1] == 1) > 0.95
    assert (
        0.03
        < read("space-MNI_mwf.nii.gz")[read("space-MNI_fit_mask.nii.gz") > 0].mean()
        < 0.12
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    "flags",
    ["", "--preset brain --interval", "--no_distribution --slice_profile 1.5:4"],
)
def test_added_labels_reuse_the_maps(
    command, scan, tmp_path, phantom, monkeypatch, flags
):
    labels = ["--labels", save(tmp_path / "labels.nii", phantom.labels)]
    run = [*scan, *flags.split(), "--no_report", "--out_dir"]
    assert command(*run, "fresh", *labels)[0] == command(*run, "out")[0] == 0
    before = contents("out")
    del before[Path("out/spanreg.json")]
    forbid_fits(monkeypatch)
    assert command(*run, "out", *labels)[0] == 0
    for ours, fresh in zip(
        table("out/regions.tsv"), table("fresh/regions.tsv"), strict=True
    ):
        for key in ("n_voxels", "mwf_mean", "ie_t2_median", "pooled_mwf", "snr_sd"):
            assert float(ours[key]) == pytest.approx(
                float(fresh[key]), rel=1e-3, abs=1e-5
            )
    assert "Skipping" in command(*run, "out")[1]
    status, output = command(*run, "out", "--labels", scan[2])
    assert status == 1 and "another --labels" in output
    assert (
        command(
            *scan, *flags.split(), "--out_dir", "out", "--labels", scan[2], "--force"
        )[0]
        == 0
    )
    assert len(table("out/regions.tsv")) == 1 and "Regions" in page("out/report.html")
    assert before.items() <= contents("out").items()
