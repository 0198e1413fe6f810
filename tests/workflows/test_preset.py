"""--preset brain, and the artefacts that every run measures."""

import numpy as np
import pytest
from helpers import TIMES, page, read, record, save, table

from dipy_spanreg import Flag, SpanRegT2Model, brain_mask, denoise, load_fit, process
from dipy_spanreg.sims import Scanner, textured_brain
from dipy_spanreg.workflows import SpanRegFlow

QUICK = ["--echo_spacing", 10, "--no_report"]


@pytest.fixture(scope="module")
def ringing():
    return textured_brain(n_slices=1, scanner=Scanner(k_space=0.75))


@pytest.fixture
def path(tmp_path, ringing):
    return save(tmp_path / "a.nii", ringing.data, ringing.affine)


@pytest.mark.slow
def test_the_preset_is_these_steps(command, path, ringing):
    assert command(path, *QUICK, "--preset", "brain", "--save_predicted")[0] == 0
    mask = brain_mask(ringing.data, TIMES, [2, 2, 2])
    assert np.array_equal(read("fit_mask.nii.gz"), mask)
    expected = process(ringing, mask, denoise="pooled").fit
    np.testing.assert_allclose(read("mwf.nii.gz"), expected.mwf, atol=1e-3)
    once = SpanRegT2Model(TIMES).fit(denoise.pooled(ringing.data, mask), mask).mwf
    errors = [
        (x - ringing.mwf)[ringing.labels == 1].std() for x in (expected.mwf, once)
    ]
    assert errors[0] < 0.95 * errors[1]  # The ringing is taken out before pooling.
    assert (
        np.mean(read("flags.nii.gz")[mask].astype(int) & Flag.SIGNED_FREE_WATER > 0)
        > 0.05
    )
    np.testing.assert_allclose(
        load_fit(".").predict(), read("predicted.nii.gz"), atol=1e-2
    )
    np.testing.assert_allclose(read("predicted.nii.gz"), expected.predict(), atol=0.5)


@pytest.mark.slow
def test_a_flag_that_is_given_wins(command, path, ringing, tmp_path):
    mask = save(tmp_path / "m.nii", np.uint8(ringing.labels == 1), ringing.affine)
    off = ["--denoise", "off", "--signed_free_water", "off", "--mask", mask]
    assert command(path, *QUICK, "--preset", "brain", *off)[0] == 0
    model = SpanRegT2Model(TIMES, signed_free_water=False)
    plain = model.fit(ringing.data, ringing.labels == 1).mwf
    np.testing.assert_allclose(read("mwf.nii.gz"), plain, atol=1e-6)
    SpanRegFlow().run(
        path,
        mask,
        echo_spacing=10,
        preset="brain",
        denoise="off",
        signed_free_water=False,
        no_report=True,
        out_dir="b",
    )
    np.testing.assert_allclose(read("b/mwf.nii.gz"), plain, atol=1e-6)


@pytest.mark.slow
def test_bare_flags_before_the_input(command, path):
    assert command("--signed_free_water", "--interval", path, *QUICK)[0] == 0
    assert record()["options"]["interval"] == 0.9 and read("negative_fwf.nii.gz").any()


@pytest.mark.slow
def test_saved_settings_repeat_the_preset(command, path):
    command(path, *QUICK, "--preset", "brain", "--out_dir", "a")
    assert command(path, *QUICK, "--settings", "a", "--out_dir", "b")[0] == 0
    assert np.array_equal(read("a/mwf.nii.gz"), read("b/mwf.nii.gz"))


@pytest.mark.slow
def test_artefacts_reach_the_record_the_report_and_the_table(command, tmp_path):
    for name, motion in {"still": 0.0, "moved": 0.3, "zeroed": 0.3}.items():
        truth = textured_brain(n_slices=1, scanner=Scanner(motion=motion))
        data = truth.data * truth.mask[..., None] if name == "zeroed" else truth.data
        save(tmp_path / f"{name}.nii", data)
    mask = save(tmp_path / "m" / "mask.nii", np.uint8(truth.mask))
    _, output = command(
        "*.nii",
        "--echo_spacing",
        10,
        "--mask",
        mask,
        "--labels",
        mask,
        "--out_dir",
        "out",
    )
    rows = {x["scan"]: x for x in table("out/cohort_regions.tsv")}
    assert output.count("strong ghosts") == 1 and "strong ghosts" in page(
        "out/moved/report.html"
    )
    ghosting = float(rows["moved"]["ghosting"])
    assert (
        ghosting > 5 * float(rows["still"]["ghosting"])
        and rows["zeroed"]["ghosting"] == "n/a"
    )
    assert (
        float(rows["moved"]["undershoot"]) > float(rows["still"]["undershoot"]) + 0.05
    )
    assert f"motion: {100 * ghosting:.2f} %" in page("out/moved/report.html")
    assert "Ghosting was not measured" in page("out/zeroed/report.html")


@pytest.mark.slow
def test_a_terminal_shows_the_progress_of_each_long_step(command, path, monkeypatch):
    assert "100%" not in command(path, *QUICK, "--preset", "brain")[1]
    monkeypatch.setattr("sys.stderr.isatty", lambda: True)
    _, output = command(path, *QUICK, "--preset", "brain", "--force")
    assert "Denoising: 100%" in output and "Fitting: 100%" in output


@pytest.mark.slow
@pytest.mark.parametrize("denoiser", ["nesma", "mppca"])
def test_and_of_the_other_denoisers(command, scan, monkeypatch, denoiser):
    monkeypatch.setattr("sys.stderr.isatty", lambda: True)
    _, output = command(*scan, "--no_report", "--denoise", denoiser, "--gibbs")
    assert "Denoising: 100%" in output and "Removing ringing: 100%" in output


@pytest.mark.slow
def test_and_of_the_intervals_unless_the_log_is_quiet(command, scan, monkeypatch):
    monkeypatch.setattr("sys.stderr.isatty", lambda: True)
    flags = [*scan, "--no_report", "--method", "nnls", "--interval", "--force"]
    assert "Intervals: 100%" in command(*flags)[1]
    status, output = command(*flags, "--log_level", "WARNING")
    assert status == 0 and "%|" not in output


@pytest.mark.parametrize("denoiser", ["nesma", "mppca"])
def test_a_pipe_shows_no_progress(command, scan, monkeypatch, denoiser):
    monkeypatch.setattr("dipy.denoise.gibbs.gibbs_removal", lambda x, **_: x)  # slow
    flags = ["--method", "nnls", "--denoise", denoiser, "--gibbs", "--interval"]
    status, output = command(*scan, "--no_report", *flags)
    assert status == 0 and "%|" not in output
