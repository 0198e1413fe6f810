"""One coarse head, registered once: its atlases, its white matter and its maps."""

import json
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from helpers import assert_valid_bids, page, read, save, table
from nilearn.datasets import load_mni152_brain_mask, load_mni152_template
from nilearn.maskers import NiftiLabelsMasker
from scipy.ndimage import binary_dilation

from dipy_spanreg import process
from dipy_spanreg.io import Scan
from dipy_spanreg.pipeline.in_template import maps_in_template
from dipy_spanreg.sims import block_atlas, simulate_head

pytestmark = pytest.mark.slow
START = "out/sub-1/anat/sub-1_"


@pytest.fixture(scope="module")
def head():
    return simulate_head(1, voxel_size=5.0)


def test_atlases_are_added_to_a_bids_study_without_a_registration(
    command, head, monkeypatch
):
    anat = Path("raw/sub-1/anat")
    for i, time in enumerate(head.echo_times):
        name = f"sub-1_echo-{i + 1}_MESE.nii"
        save(anat / name, head.data[..., i], head.affine, EchoTime=time / 1000)
    image, blocks = head.structural(rotation=4, shift=5, voxel_size=2.5)
    image.to_filename(anat / "sub-1_T1w.nii")
    lesion = (
        np.asarray(blocks.dataobj)
        == np.bincount(np.ravel(blocks.dataobj))[1:].argmax() + 1
    )
    save(
        Path("lesions.nii"),
        np.uint8(lesion[::2]),
        blocks.affine @ np.diag([2, 1, 1, 1]),
    )
    atlas = block_atlas()
    atlas.to_filename("blocks.nii")
    labels = np.asarray(atlas.dataobj)
    tracts = np.stack(
        [labels > 0, labels == np.median(labels[labels > 0]).round()], axis=-1
    )
    save(Path("tracts.nii.gz"), np.uint8(tracts), atlas.affine)
    save(Path("large.nii"), np.int32(labels > 0) * (2**24 + 1), atlas.affine)
    load_mni152_template(3).to_filename("template.nii")
    Path("names.tsv").write_text("1\tall\n2\tone")
    run = ["raw", "out", "participant", "--anat", "auto", "--lesions", "lesions.nii"]
    run += ["--template", "template.nii", "--space", "MNI", "--atlas", "blocks.nii"]
    run += ["--accept", "lesions_not_bright"]  # A block stands in for them.
    status, output = command(*run, "--no_report", "--skip_bids_validator")
    assert status == 0, output
    first = table(START + "regions.tsv")

    monkeypatch.delattr("dipy_spanreg.align.template.align_to_template")
    monkeypatch.delattr("dipy_spanreg.align.structural.align_to_structural")
    monkeypatch.delattr("dipy_spanreg.align.structural.white_fraction")
    more = [
        "--atlas",
        "tracts.nii.gz",
        "--label_names",
        "names.tsv",
        "--atlas",
        "large.nii",
    ]
    status, output = command(*run, *more)
    assert status == 0, output
    rows = table(START + "regions.tsv")
    of = {
        x: [row for row in rows if row["atlas"] == x]
        for x in ("blocks", "tracts", "large", "n/a")
    }
    for now, before in zip(of["blocks"] + of["n/a"], first, strict=True):
        for key in ("index", "n_voxels", "wm_n_voxels", "wm_mwf_mean", "coverage"):
            assert now[key] == before[key]
    everything, one = of["tracts"]
    sidecar = json.loads(page(START + "seg-tracts_probseg.json"))
    assert sidecar["LabelMap"] == ["all", "one"]
    assert (everything["name"], one["name"]) == ("all", "one")
    assert int(everything["n_voxels"]) == sum(int(x["n_voxels"]) for x in of["blocks"])
    assert of["large"][0]["index"] == str(2**24 + 1)
    assert of["large"][0]["wm_mwf_mean"] == everything["wm_mwf_mean"]

    white = read(START + "desc-wm_mask.nii.gz") > 0
    assert np.mean(head.labels[white] == 1) > 0.97
    assert not (white & (read(START + "desc-lesions_mask.nii.gz") > 0)).any()
    assert (
        "T1-weighted image"
        in json.loads(page(START + "regions.json"))["wm_mwf_mean"]["Description"]
    )
    for words in (
        "from the person&#39;s T1-weighted image",
        " ml)",
        "white matter, as used",
    ):
        assert words in page(START + "report.html")
    assert "Mask (ml)" in page("out/index.html")

    assert_valid_bids("out")
    masker = NiftiLabelsMasker(
        START + "desc-tissues_dseg.nii.gz",
        lut=START + "desc-tissues_dseg.tsv",
        standardize=None,
    )
    means = np.ravel(masker.fit_transform(START + "MWFmap.nii.gz"))
    by_name = dict(zip(masker.region_names_.values(), means, strict=True))
    assert by_name["white matter"] > 1.5 * by_name["grey matter"]


def test_maps_in_the_template_end_with_its_brain_and_blend_no_t2_of_zero(head):
    scan = Scan(head.data, head.affine, head.echo_times)
    made = process(scan, space="MNI", method="nnls")._products
    assert made.record.summary.wm_source == "template"
    brain = load_mni152_brain_mask(2).get_fdata() > 0
    defined = made.in_template["fit_mask"].get_fdata() > 0
    assert defined[brain].mean() > 0.9
    assert not defined[~binary_dilation(brain, iterations=2)].any()

    ie_t2 = np.where(np.indices(made.fit.shape)[2] % 2, 80.0, 0.0)
    fit = SimpleNamespace(
        S0=made.fit.S0,
        flags=made.fit.flags,
        mwf=ie_t2,
        iewf=ie_t2,
        fwf=ie_t2,
        ie_t2=ie_t2,
    )
    moved = maps_in_template(
        fit, made.registered.registrations.template, None, None, False
    )["ie_t2"].get_fdata()
    assert set(np.unique(moved.round(3))) == {0, 80}
