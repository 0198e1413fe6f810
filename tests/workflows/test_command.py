import inspect
import json
from pathlib import Path

import nibabel as nib
import numpy as np
import pytest
from dipy.workflows.docstring_parser import NumpyDocString
from helpers import AFFINE, TIMES, contents, page, python, read, save, table

from dipy_spanreg import SpanRegT2Model, load_fit
from dipy_spanreg.workflows import SpanRegFlow

MAPS = "mwf iewf fwf myelin_t2 ie_t2 s0 snr refocusing_angle flags t2_distribution"
MAPS += " mean_t2 t2_width"


@pytest.mark.slow
def test_the_command_writes_what_python_gives(command, scan, fit):
    assert command(*scan, "--out_dir", "out")[0] == 0
    for name in MAPS.split():
        image = nib.load(f"out/{name}.nii.gz")
        assert image.get_data_dtype() == np.float32
        np.testing.assert_allclose(image.affine, AFFINE, atol=1e-6)
        expected = getattr(fit, name.replace("s0", "S0"))
        np.testing.assert_allclose(image.get_fdata(), expected, rtol=1e-6)
    assert Path("out/report.html").exists()
    assert {x.name for x in Path("out").glob(".*")} <= {".spanreg.lock"}


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("mese.nii.gz --echo_times 10 20 30 40", "4 echo times"),
        ("mese.nii.gz --echo_spacing 0.01", "seconds"),
        ("mese.nii.gz --echo_times 10 30 20 40", "must increase"),
        ("mese.nii.gz --echo_times te.txt", "te.txt does not exist"),
        ("mese.nii.gz", "no echo times"),
        ("gone.nii.gz --echo_spacing 10", "gone.nii.gz does not exist"),
        ("gone*.nii.gz --echo_spacing 10", "No file matches"),
        ("--mask gone.nii", "gone.nii does not exist"),
        ("--mask small.nii", "shape"),
        ("--mask empty.nii", "mask is empty"),
        ("--method best", "one of"),
        ("--myelin_window 40", "two positive numbers"),
        ("--interval 90", "such as 0.9"),
        ("--denoise nlm", "one of"),
        ("--drop_echoes 30", "0 to 28"),
        ("--refocusing_angle mask.nii.gz", "degrees"),
        ("--b1 mask.nii.gz", "--b1_units"),
        ("--b1 mask.nii.gz --b1_units percent", "near 100"),
        ("--out_mwf s0.nii.gz", "name of its own"),
        ("--engine dask", "active client"),
        ("--slice_profile 9", "from 0.5 to 5"),
        ("--slice_profile three.txt", "two rows or two columns"),
        ("--control_angle 0.8", "from 90 to 180"),
        ("--n_coils 0", "1 to 128"),
        ("--n_coils 2.5", "1 to 128"),
        ("--penalty smooth", "one of"),
        ("--brain_mask", "not both"),
    ],
)
def test_bad_input_gets_one_message(command, scan, tmp_path, arguments, cause):
    save(tmp_path / "small.nii", np.ones((3, 3, 3)))
    save(tmp_path / "empty.nii", np.zeros((14, 16, 5)))
    Path("three.txt").write_text("1 2 3\n" * 5)
    before = scan if arguments.startswith("--") else []
    status, output = command(*before, *arguments.split(), "--out_dir", "new/out")
    assert status == 1 and output.count("ERROR") == 1 and cause in output
    assert "Traceback" not in output and not contents("new")


@pytest.mark.slow
def test_no_mask_bad_voxels_and_dropped_echoes(command, tmp_path, data, phantom):
    """qMRLab issue 417."""
    broken = data.copy()
    broken[0, 0, 0], broken[7, 8, 2, 9] = 0, np.nan
    path = save(tmp_path / "a.nii", broken)
    status, output = command(
        path, "--echo_spacing", 10, "--drop_echoes", 1, "--no_report"
    )
    assert status == 0 and "leaving out the background" in output
    expected = SpanRegT2Model(TIMES[1:]).fit(broken[..., 1:], phantom.mask)
    np.testing.assert_allclose(read("mwf.nii.gz"), expected.mwf, atol=1e-6)
    assert read("flags.nii.gz")[7, 8, 2] == 1


def test_nan_in_the_mask_and_no_distribution(command, scan, phantom):
    """qMRLab issue 357; DECAES issue 72."""
    save(scan[2], np.where(phantom.mask, 0.5, np.nan)[..., None])
    assert command(*scan, "--no_distribution", "--no_report")[0] == 0
    assert np.array_equal(read("s0.nii.gz") > 0, phantom.mask)
    assert (
        not Path("t2_distribution.nii.gz").exists() and not Path("report.html").exists()
    )


@pytest.mark.slow
def test_seven_echoes_warn_and_their_curves_are_saved(command, scan, data, phantom):
    """Anima issue 55."""
    save(scan[0], data[..., :7])
    status, output = command(*scan, "--save_predicted")
    assert status == 0 and "Only 7 echoes" in output
    assert "Only 7 echoes" in Path("report.html").read_text("utf-8")
    curves = read("predicted.nii.gz")[phantom.mask]
    np.testing.assert_allclose(curves, data[phantom.mask][:, :7], rtol=0.05)


@pytest.mark.parametrize(
    ("flags", "factor"),
    [
        ("--refocusing_angle map.nii", 1),
        ("--b1 map.nii --b1_units ratio", 1 / 180),
        ("--b1 map.nii --b1_units percent --nominal_angle 160", 100 / 160),
    ],
)
def test_angle_b1_and_sigma(command, scan, tmp_path, phantom, flags, factor):
    save(tmp_path / "map.nii", phantom.angle * factor)
    assert command(*scan, *flags.split(), "--sigma", 25, "--no_report")[0] == 0
    np.testing.assert_allclose(
        read("refocusing_angle.nii.gz"), phantom.angle, rtol=1e-5
    )
    np.testing.assert_allclose(read("sigma.nii.gz"), 25 * phantom.mask, rtol=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("flags", ["nesma --nesma_threshold 0.05", "mppca --gibbs"])
def test_denoising_one_slice_raises_its_snr(command, tmp_path, flags):
    rng = np.random.default_rng(0)
    clean = 150 * np.exp(-TIMES / 20) + 850 * np.exp(-TIMES / 80)
    path = save(tmp_path / "a.nii", np.abs(clean + rng.normal(0, 4, (12, 12, 1, 32))))
    assert command(path, "--echo_spacing", 10, "--denoise", *flags.split())[0] == 0
    assert np.median(read("snr.nii.gz")) > 3 * clean[0] / 4
    assert read("mwf.nii.gz").mean() == pytest.approx(0.15, abs=0.03)


@pytest.mark.slow
def test_saved_settings_repeat_a_run_and_flags_override_them(command, scan):
    flags = (
        "--prior brain --myelin_window 6 30 --drop_echoes 1 --interval 0.8 --n_t2 40"
    )
    assert command(*scan, *flags.split(), "--no_report", "--out_dir", "a")[0] == 0
    again = [*scan[:3], "--settings", "a/spanreg.json", "--no_report", "--out_dir"]
    assert command(*again, "b")[0] == command(*again, "c", "--prior", "none")[0] == 0
    for name in ("mwf", "mwf_low", "mwf_high"):
        assert np.array_equal(read(f"a/{name}.nii.gz"), read(f"b/{name}.nii.gz"))
    assert (read("a/mwf_high.nii.gz") - read("a/mwf_low.nii.gz")).max() > 0.05
    settings = load_fit("c").model.settings
    assert settings.prior is None and settings.myelin_window == (6, 30)


def test_a_failure_to_draw_keeps_the_maps(command, scan, monkeypatch, fit):
    monkeypatch.setattr("dipy_spanreg.viz.panels.Montage", None)
    status, output = command(*scan)
    assert status == 0 and "report could not be drawn" in output
    assert np.array_equal(load_fit(".").mwf, fit.mwf)


@pytest.mark.slow
def test_as_a_dipy_workflow(scan, tmp_path, fit):
    flow = SpanRegFlow()
    flow.run(scan[0], echo_times=TIMES, out_dir=tmp_path / "o", out_mwf="m.nii.gz")
    assert flow.last_generated_outputs["out_mwf"] == tmp_path / "o" / "m.nii.gz"
    np.testing.assert_allclose(read(tmp_path / "o" / "m.nii.gz"), fit.mwf, atol=1e-6)


def test_flags_match_their_docstring_and_the_model():
    """DIPY takes each flag's type from the docstring, by position."""
    flags = list(inspect.signature(SpanRegFlow.run).parameters)[1:]
    documented = NumpyDocString(inspect.getdoc(SpanRegFlow.run))["Parameters"]
    assert [name for name, *_ in documented] == flags
    assert set(inspect.signature(SpanRegT2Model).parameters) <= set(flags)


@pytest.mark.slow
def test_help_loads_no_plotting_library():
    code = (
        "import atexit, sys; from dipy_spanreg.workflows.cli import main;"
        "atexit.register(lambda: print({'nilearn', 'matplotlib'} & set(sys.modules)));"
        "main()"
    )
    result = python(code, "--help")
    assert "--echo_spacing" in result.stdout and result.stdout.endswith("set()\n")


@pytest.mark.slow
def test_the_demo(command):
    status, output = command("--demo")
    assert status == 0 and Path("spanreg_demo/demo.png").stat().st_size > 10_000
    assert float(output.split("whole brain")[1].split()[2]) < 0.03
    assert json.loads(Path("spanreg_demo/spanreg.json").read_text())["warnings"] == []
    assert "phantom.nii" not in page("spanreg_demo/report.html")


def test_the_demo_draws_the_preset_beside_the_truth_and_chi2(
    command, monkeypatch, phantom
):
    drawn = {}

    def draw(panels, *_, output_file, **__):
        drawn.update(panels)
        output_file.touch()

    monkeypatch.setattr(
        "dipy_spanreg.workflows.demo.brain_phantom", lambda **_: phantom
    )
    monkeypatch.setattr("dipy_spanreg.workflows.demo.compare_maps", draw)
    assert command("--demo", "--no_report")[0] == 0
    assert list(drawn) == ["truth", "--preset brain", "χ², no denoising"]
    chi2 = SpanRegT2Model(TIMES, method="chi2").fit(phantom.data, phantom.mask)
    expected = [phantom.mwf, read("spanreg_demo/mwf.nii.gz"), chi2.mwf]
    np.testing.assert_allclose(list(drawn.values()), expected, atol=1e-6)


@pytest.mark.slow
def test_the_demo_keeps_a_picture_of_the_users(command, monkeypatch, phantom):
    monkeypatch.setattr(
        "dipy_spanreg.workflows.demo.brain_phantom", lambda **_: phantom
    )
    Path("demo.png").write_text("mine")
    for _ in range(2):
        assert command("--demo", "--out_dir", ".", "--force", "--no_report")[0] == 0
    assert [page(path) for path in Path().glob("demo.kept*")] == ["mine"]


@pytest.mark.slow
def test_no_distribution_changes_no_map_and_no_table(command, scan, monkeypatch):
    flags = [*scan, "--labels", scan[2], "--interval", 0.9, "--no_report", "--out_dir"]
    assert command(*flags, "a")[0] == 0
    kept, real = [], SpanRegT2Model.fit

    def fit(*arguments, **keywords):
        kept.append(keywords["keep_distribution"])
        return real(*arguments, **keywords)

    monkeypatch.setattr(SpanRegT2Model, "fit", fit)
    assert command(*flags, "b", "--no_distribution")[0] == 0 and kept == [False]
    for path in Path("b").glob("*.nii.gz"):
        np.testing.assert_allclose(read(path), read(f"a/{path.name}"), rtol=1e-6)
    for key, text in table("a/regions.tsv")[0].items():
        lean = table("b/regions.tsv")[0][key]
        assert lean == text or float(lean) == pytest.approx(float(text), rel=1e-5)


def test_the_log_level_applies(command, scan):
    assert "INFO" in command(*scan, "--no_report", "--out_dir", "a")[1]
    quiet = command(*scan, "--no_report", "--out_dir", "b", "--log_level", "ERROR")
    assert quiet == (0, "")


def test_saved_settings_name_a_map_that_is_now_missing(command, scan):
    command(*scan, "--no_report", "--out_dir", "a")
    _, output = command(scan[0], "--settings", "a", "--no_report", "--out_dir", "b")
    assert "The saved run had a --mask file" in output


@pytest.mark.slow
def test_the_report_has_the_spectrum_of_each_region(command, scan, tmp_path, phantom):
    command(*scan, "--labels", save(tmp_path / "labels.nii", phantom.labels))
    assert page("report.html").count("<polyline") == len(np.unique(phantom.labels)) - 1
