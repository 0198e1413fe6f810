"""What scanners and converters really export, and the right result of each."""

import json
import warnings
from pathlib import Path

import nibabel as nib
import numpy as np
import pytest
from helpers import AFFINE, TIMES, page, read, record, save, save_dataset, save_echoes

from dipy_spanreg import Flag, load_scan
from dipy_spanreg.io import load_map
from dipy_spanreg.sims import Scanner, brain_phantom, textured_brain

QUICK = ["--no_report", "--echo_spacing", 10]


def t2_map(data):
    with np.errstate(all="ignore"):
        return np.nan_to_num(100 / np.log(data[..., 1] / data[..., 11])).clip(0, 2000)


def assert_is(data, source, note=None, **keywords):
    if note is None:
        scan = load_scan(source, **keywords)
        assert scan.notes == ()
    else:
        with pytest.warns(UserWarning, match=note):
            scan = load_scan(source, **keywords)
    np.testing.assert_allclose(scan.data, data, rtol=1e-5, atol=1e-3)
    np.testing.assert_allclose(scan.echo_times, TIMES[: data.shape[-1]])


@pytest.mark.parametrize("count", [1, 3])
def test_maps_after_the_echoes_are_left_out(tmp_path, data, count):
    maps = np.stack([t2_map(data), data[..., 0] * 1.2, 0 * data[..., 0]][:count], -1)
    path = save(tmp_path / "a.nii", np.concatenate([data, maps], -1))
    assert_is(data, path, "33.* of a: off the decay", echo_spacing=10)
    with warnings.catch_warnings(action="ignore"):
        assert load_scan(path, echo_spacing=10, keep_volumes=True).data.shape[3] > 32


@pytest.mark.parametrize("place", [0, 15])
def test_a_map_among_the_echoes_needs_their_times(tmp_path, data, place):
    path = save(tmp_path / "a.nii", np.insert(data, place, t2_map(data), axis=-1))
    with pytest.raises(ValueError, match=f"Volume {place + 1} .* ambiguous"):
        load_scan(path, echo_spacing=10)
    assert_is(data, path, "off the decay", echo_times=TIMES)


def test_a_map_is_known_by_its_sidecar(tmp_path, data):
    save_echoes(tmp_path, data)
    save(tmp_path / "scan_e0.nii", data[..., 0], ImageType=["ORIGINAL", "T2 MAP"])
    assert_is(data, tmp_path, "scan_e0.nii is a derived image")


@pytest.mark.parametrize("fold", ["after", "between", "slices"])
def test_several_trains_on_one_axis(tmp_path, data, fold):
    again = data + np.random.default_rng(0).normal(0, 20, data.shape)
    values = {
        "after": np.concatenate([data, again], -1),
        "between": np.stack([data, again], -1).reshape(*data.shape[:3], 64),
        "slices": data[:, :, 1:3].transpose(0, 1, 3, 2).reshape(14, 16, 1, 64),
    }[fold]
    with pytest.raises(ValueError, match="several echo trains"):
        load_scan(save(tmp_path / "a.nii", values), echo_spacing=10)


@pytest.mark.slow
def test_late_echoes_can_be_dropped(command, scan):
    assert command(*scan, "--drop_late_echoes", 8, "--no_report")[0] == 0
    assert record()["echo_times"] == TIMES[:24].tolist()
    assert record()["acquired_echo_times"] == TIMES.tolist()


@pytest.mark.parametrize("scale", [1, 0.37])
def test_clipped_voxels_are_flagged(command, tmp_path, data, phantom, scale):
    ceiling = np.rint(np.median(data[phantom.mask][:, 0]))
    path = save(tmp_path / "a.nii", scale * np.minimum(data, ceiling))
    status, output = command(path, *QUICK)
    assert status == 0 and "are clipped" in output and "--denoise" not in output
    flagged = read("flags.nii.gz").astype(int) & Flag.CLIPPED > 0
    assert np.array_equal(flagged, (data >= ceiling).any(axis=-1))


@pytest.mark.parametrize(
    ("sequence", "kernel"), [("GR", "exponential"), ("SE\\GR", "epg")]
)
def test_a_gradient_echo_scan(command, tmp_path, data, sequence, kernel):
    fields = {"EchoTime": list(TIMES / 1000), "ScanningSequence": sequence}
    _, output = command(save(tmp_path / "a.nii", data, **fields), "--no_report")
    assert record()["kernel_used"] == kernel
    assert ("not a spin-echo MWF" in output) == (kernel != "epg")


@pytest.mark.parametrize(
    "pattern", ["sub-1_echo-{{}}_part-{}_MESE.nii", "s_e{{}}_{}.nii.gz"]
)
def test_real_and_imaginary_parts_are_one_scan(tmp_path, data, pattern):
    turned = data * np.exp(0.3j * np.arange(14))[:, None, None, None]
    save_echoes(tmp_path, turned.real, pattern.format("real"))
    paths = save_echoes(tmp_path, turned.imag, pattern.format("imag"))
    assert_is(data, tmp_path)
    paths[-1].unlink()
    with pytest.raises(ValueError, match="do not pair up"):
        load_scan(tmp_path)


def test_lent_echo_times_are_said(command, scan):
    command(*scan, "--no_report", "--out_dir", "a")
    _, output = command(*scan[:3], "--settings", "a", "--no_report", "--out_dir", "b")
    assert command.codes[0] == record("b")["warning_codes"][0] == "times_from_settings"


@pytest.mark.parametrize(
    ("pattern", "numbers", "times"),
    [
        ("scan-7-1-MSME-{:02}.nii", None, None),
        (
            "mese{}.nii",
            ["", *"abcdefghijklmnopqrstuvwxyz", *(f"z{x}" for x in "abcde")],
            TIMES,
        ),
        ("mese_e{}.nii", [*range(1, 10), *range(12, 35)], TIMES),
        ("mese_TE7_e{}.nii", None, TIMES),
    ],
    ids=["counter", "letters", "skipped numbers", "TE in the name"],
)
def test_files_are_grouped_whatever_their_names(
    tmp_path, data, pattern, numbers, times
):
    first, *_ = save_echoes(tmp_path, data, pattern, times, numbers)
    np.savetxt(tmp_path / "to_t1.mat", np.eye(4))
    (tmp_path / f"._{first.name}").write_bytes(b"\0\5\26\7")
    assert_is(data, tmp_path, echo_spacing=10)


def test_echoes_labelled_as_runs(command, tmp_path, data, fit):
    anat = tmp_path / "raw" / "sub-01" / "ses-1" / "anat"
    save_echoes(anat, data, "sub-01_ses-1_run-{:02}_MESE.nii")
    assert command("raw", "--no_report", "--out_dir", "out")[0] == 0
    found = read("out/sub-01/ses-1/anat/sub-01_ses-1_MWFmap.nii.gz")
    np.testing.assert_allclose(found, 100 * fit.mwf, atol=1e-3)


@pytest.mark.parametrize(
    ("order", "times", "note"),
    [
        (range(32), lambda t: t[:, None].tolist(), "taken as milliseconds"),
        (
            sorted(range(32), key=lambda i: str(i + 1)),
            lambda t: list(t / 1000),
            "order",
        ),
        ([*range(20), *range(19, 32)], lambda t: list(t / 1000), "a repeat"),
    ],
    ids=["nested ms", "unsorted", "repeat"],
)
def test_lists_of_times(tmp_path, data, order, times, note):
    order = list(order)
    path = save(tmp_path / "a.nii", data[..., order], EchoTime=times(TIMES[order]))
    assert_is(data, path, note)


def test_a_scan_in_microns_and_a_mask_in_mm(tmp_path, data, phantom):
    image = nib.Nifti1Image(data, np.diag([1000, 1000, 1000, 1]) @ AFFINE)
    image.header.set_xyzt_units("micron")
    image.to_filename(tmp_path / "a.nii")
    scan = load_scan(tmp_path / "a.nii", echo_spacing=10)
    np.testing.assert_allclose(scan.affine, AFFINE, atol=1e-5)
    assert np.array_equal(
        load_map(save(tmp_path / "m.nii", phantom.labels), scan), phantom.labels
    )


@pytest.mark.parametrize(
    ("kind", "name"), [(nib.MGHImage, "a.mgz"), (nib.Nifti1Pair, "a.img")]
)
@pytest.mark.parametrize(
    "table",
    [
        '# IDX R G B A VIS MSH LABEL\n1 255 0 0 1 1 1 "White matter"\n',
        "label,hemi,name\n1,L,White matter\n",
    ],
)
def test_labels_in_other_formats(command, scan, phantom, kind, name, table):
    kind((phantom.labels == 1).astype(np.int32), AFFINE).to_filename(name)
    Path("names.txt").write_text(table)
    assert (
        command(*scan, "--labels", name, "--label_names", "names.txt", "--no_report")[0]
        == 0
    )
    row = page("regions.tsv").splitlines()[1].split("\t")
    assert row[:3] == ["1", "White matter", str((phantom.labels == 1).sum())]


def test_content_that_datalad_has_not_fetched(command, tmp_path, data):
    anat = save_dataset(tmp_path / "raw", {"sub-01": data}) / "sub-01" / "anat"
    for path in list(anat.iterdir()):
        path.unlink()
        path.symlink_to("../../.git/annex/objects/gone")
    status, output = command("raw")
    assert status == 1 and "datalad get" in output and "damaged" not in output


def test_a_2d_sidecar_warns_of_a_b1_map(command, tmp_path, data, phantom):
    path = save(tmp_path / "a.nii", data)
    Path("a.json").write_text(json.dumps({"MRAcquisitionType": "2D"}))
    b1 = save(tmp_path / "b1.nii", phantom.angle / 180)
    _, output = command(path, *QUICK, "--b1", b1, "--b1_units", "ratio")
    assert "--b1 is unsafe on a 2-D scan" in output


@pytest.mark.parametrize(
    "make",
    [
        lambda: brain_phantom((24, 28, 8), snr=25),
        lambda: brain_phantom((24, 28, 8), snr=np.inf, b1=0.6),
        lambda: brain_phantom((40, 48, 1), scanner=Scanner(1.0, n_coils=16)),
        lambda: textured_brain("fixed", n_slices=1),
    ],
)
def test_no_check_fires_on_simulated_brains(tmp_path, make):
    truth = make()
    path = save(tmp_path / "a.nii", np.rint(truth.data))
    scan = load_scan(path, echo_times=truth.echo_times)
    assert scan.notes == () and scan.clipped is None
