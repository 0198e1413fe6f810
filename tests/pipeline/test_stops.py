"""A result that is known to be wrong is corrected or stopped, and no right one is."""

import re
import warnings
from pathlib import Path

import numpy as np
import pytest
from helpers import (
    PLAIN,
    TIMES,
    assert_valid_bids,
    contents,
    page,
    read,
    record,
    save,
    save_dataset,
    table,
)
from scipy import ndimage

from dipy_spanreg import Flag, SpanRegT2Model, load_scan, load_study, process, sims
from dipy_spanreg.io import Scan
from dipy_spanreg.io.inspect.echo_order import echo_order_warnings
from dipy_spanreg.pipeline.in_template import maps_in_template
from dipy_spanreg.pipeline.inputs import load_inputs
from dipy_spanreg.pipeline.recipe import make_recipe
from dipy_spanreg.preprocess import sample_scan
from dipy_spanreg.reconst.engines import Engine
from dipy_spanreg.relaxometry import epg_kernel

GRID, SHAPE = np.diag([2.0, 2, 2, 1]), (16, 16, 3)
ALL, WHITE = np.ones(SHAPE), np.zeros(SHAPE, bool)
WHITE[3:13, 3:13] = True
QUICK = ["--control_angle", 180, "--slice_profile", "off", "--n_coils", 1]
QUICK += ["--echo_spacing", 10, "--method", "chi2"]


def echoes(t2=(18, 75), angle=155, seed=0):
    """White matter with an MWF of 0.12 in grey matter with 0.03, at an SNR of 400."""
    rng, mwf = np.random.default_rng(seed), np.where(WHITE, 0.12, 0.03)[..., None]
    myelin, main = np.abs(epg_kernel(TIMES, t2, angle)).T
    clean = rng.uniform(3500, 6000, (*SHAPE, 1)) * (mwf * myelin + (1 - mwf) * main)
    real, imaginary = rng.normal(0, 10, (2, *clean.shape))
    return np.float32(np.hypot(clean + real, imaginary))


CLEAN = echoes()
SWAPPED = CLEAN[..., [1, 0, *range(2, 32)]]


def run(data, times=None, mask=ALL, **keywords):
    times = TIMES[: data.shape[-1]] if times is None else times
    keywords = PLAIN | {"method": "chi2", "white_matter": 1.0 * WHITE} | keywords
    return process(Scan(data, GRID, times), mask, **keywords)


def stop(*arguments, **keywords):
    with pytest.raises(ValueError) as caught:
        run(*arguments, **keywords)
    return caught.value.codes


@pytest.fixture(scope="module")
def right():
    result = run(CLEAN)
    assert result.warnings == []
    assert result.summary["wm_mwf"] == pytest.approx(0.11, abs=0.015)
    return result.summary["wm_mwf"]


def test_a_lost_first_echo_stops_until_its_time_is_given(right):
    assert stop(CLEAN[..., 1:]) == ("missing_first_echo",)
    mended = run(CLEAN[..., 1:], TIMES[1:])
    assert mended.summary["wm_mwf"] == pytest.approx(right, abs=0.02)


@pytest.mark.parametrize("pair", [(0, 1), (1, 2), (0, 2), (4, 5)])
def test_swapped_echoes_stop(pair):
    data = CLEAN.copy()
    data[..., pair] = CLEAN[..., pair[::-1]]
    assert stop(data, accept="outlier_echo signal_rises") == ("echoes_swapped",)


def test_a_train_that_is_reversed_or_has_an_outlier_stops():
    assert stop(CLEAN[..., ::-1], accept="outlier_echo") == ("signal_rises",)
    assert stop(CLEAN * np.where(TIMES == 90, 1.4, 1)) == ("outlier_echo",)


def test_a_gross_misfit_stops_unless_the_kernel_was_chosen():
    """Times that are no train are fitted without stimulated echoes."""
    scan = Scan(echoes(angle=110), GRID, TIMES + 3)
    with pytest.raises(ValueError, match="--accept gross_misfit"):
        process(scan, ALL, method="nnls")
    chosen = process(scan, ALL, method="nnls", kernel="exponential")
    assert "misfit" in [x.code for x in chosen.warnings]


@pytest.mark.parametrize(
    "scanner",
    [
        {"control_angle": 160},
        {"control_angle": 145},
        {"flip_angles": [150, 120]},
        {"slice_width": 1.3},
        {"k_space": 1.0, "motion": 0.3},
    ],
)
def test_other_pulses_are_not_taken_for_lost_or_swapped_echoes(scanner):
    scan = sims.brain_phantom((24, 28, 1), scanner=sims.Scanner(**scanner))
    assert echo_order_warnings(sample_scan(scan.data, TIMES), None) == []


@pytest.mark.parametrize(
    ("name", "spacing"), [("brain_slice/mese", 7), ("grase/lower", 11.32)]
)
def test_the_echoes_of_real_slices(shared, name, spacing):
    data = read(shared / f"{name}.nii.gz")

    def codes(order):
        sample = sample_scan(data[..., order], spacing * np.arange(1, len(order) + 1))
        return [x.code for x in echo_order_warnings(sample, None)]

    assert codes([*range(32)]) == []
    assert codes([*range(1, 32)]) == ["missing_first_echo"]
    assert codes([1, 0, *range(2, 32)]) == ["echoes_swapped"]


@pytest.mark.parametrize("main", [30, 41, 46])
def test_a_main_peak_in_the_window_stops_unless_a_window_is_given(main):
    data = echoes((10, main))
    assert stop(data) == ("main_peak_in_window",)
    assert run(data, myelin_window=(6, 40)).summary["wm_mwf"] > 0.15


def test_the_window_that_the_error_names_gives_the_right_mwf():
    data = echoes((12, 41))
    with pytest.raises(ValueError) as caught:
        run(data)
    window = re.search(r"--myelin_window (\d+) (\d+)", str(caught.value)).groups()
    mended = run(data, myelin_window=tuple(map(float, window)))
    assert mended.summary["wm_mwf"] == pytest.approx(0.12, abs=0.03)


def test_a_phantom_of_vials_has_no_main_peak():
    t2 = np.repeat(np.geomspace(8, 160, 8), 96)
    clean = 4000 * np.abs(epg_kernel(TIMES, t2, 160)).T.reshape(*SHAPE, -1)
    data = np.abs(clean + np.random.default_rng(0).normal(0, 10, clean.shape))
    result = run(data, white_matter=None, accept="outlier_echo")
    assert result.summary["mean_mwf"] == pytest.approx(0.5, abs=0.1)


def test_the_model_only_warns():
    with warnings.catch_warnings(action="ignore"):
        fit = SpanRegT2Model(TIMES, method="chi2").fit(SWAPPED[WHITE])
    assert fit.mwf.mean() > 0


@pytest.mark.parametrize(
    ("keywords", "code"),
    [
        ({"denoise": "nesma"}, "interval_denoiser"),
        ({"denoise": "pooled"}, "interval_method"),
    ],
)
def test_an_interval_that_does_not_hold_is_not_written(keywords, code, tmp_path):
    result = run(CLEAN, interval=0.9, **keywords)
    assert result.interval == () and code in [x.code for x in result.warnings]
    result.save(tmp_path, report=False)
    assert {"mwf", "mwf_low"} & set(record(tmp_path)["files"]) == {"mwf"}


def test_grey_matter_as_white_stops():
    assert stop(CLEAN, white_matter=1.0 * ~WHITE) == ("not_white_matter",)


def test_a_probability_map_as_labels_stops():
    labels = np.rint(
        100 * ndimage.gaussian_filter(np.random.default_rng(0).random(SHAPE), 0.7)
    )
    assert stop(CLEAN, labels=labels) == ("probability_as_labels",)


@pytest.mark.parametrize("denoise", [None, "pooled"])
def test_clipped_voxels_are_in_no_mean(denoise, tmp_path):
    lesions = np.zeros(SHAPE)
    lesions[:2, :6] = 1
    given = {"labels": 1 + WHITE, "lesions": lesions, "denoise": denoise}
    clean, result = (run(np.rint(x), **given) for x in (CLEAN, CLEAN.clip(0, 4095)))
    clipped = result.fit.flags & Flag.CLIPPED.value > 0
    assert 0.2 < clipped.mean() < 0.6 and result.fit.mwf[clipped & WHITE].mean() < 0.09
    assert "clipped" in [x.code for x in result.warnings]
    for column in ("mwf_mean", "wm_mwf_mean", "pooled_mwf"):
        expected = clean.regions[1][column]
        assert result.regions[1][column] == pytest.approx(expected, abs=0.004)
    mwf = result.fit.mwf
    assert result.summary["mean_mwf"] == pytest.approx(mwf[~clipped].mean())
    assert result.regions[1]["mwf_mean"] == pytest.approx(mwf[WHITE & ~clipped].mean())

    result.save(tmp_path / "out", report=False)
    smoothed = load_study(tmp_path / "out").image("scan", "mwf", fwhm=2).get_fdata()
    assert np.array_equal(np.isnan(smoothed), clipped)


def test_a_sidecar_that_contradicts_the_times_stops(command, tmp_path, right):
    path = save(tmp_path / "late.nii", CLEAN[..., 1:], GRID, EchoTime=0.02)
    status, output = command(path, *QUICK, "--out_dir", "out")
    assert status == 1 and "--accept times_contradict" in output
    assert {x.name for x in contents("out")} == {
        "spanreg_stopped.txt",
        "spanreg_stopped.png",
    }
    with pytest.warns(UserWarning):
        load_scan(path, echo_spacing=10)
    white = save(tmp_path / "white.nii", 1.0 * WHITE, GRID)
    mended = "--first_echo", 20, "--white_matter", white, "--no_report"
    assert command(path, *QUICK, *mended, "--out_dir", "out")[0] == 0
    assert record("out")["summary"]["wm_mwf"] == pytest.approx(right, abs=0.02)
    assert not list(Path("out").glob("*stopped*"))


def test_the_rest_of_a_cohort_goes_on(command, tmp_path):
    scans = {"a": SWAPPED, "b": echoes(seed=1), "c": echoes(seed=2)[..., 1:]}
    paths = [save(tmp_path / f"{k}.nii", x, GRID) for k, x in scans.items()]
    labels = save(tmp_path / "labels.nii", ALL, GRID)
    words = *paths, *QUICK, "--labels", labels, "--out_dir", "out", "--n_jobs", 1
    assert command(*words)[0] == 1
    assert [x["scan"] for x in table("out/cohort_regions.tsv")] == ["b"]
    assert [x.parent.name for x in Path("out").glob("*/mwf.nii.gz")] == ["b"]
    assert command("out", "group")[0] == 0
    assert 'href="./a/spanreg_stopped.png"' in page("out/index.html")
    assert "--accept missing_first_echo" in page("out/index.html")
    with pytest.warns(UserWarning):
        assert load_study("out").excluded["scan"].tolist() == ["a", "c"]

    assert command(*words, "--accept", "echoes_swapped")[0] == 1
    assert [x["scan"] for x in table("out/cohort_regions.tsv")] == ["a", "b"]
    assert record("out/a")["accepted"] == ["echoes_swapped"]
    assert "echoes_swapped would have stopped" in page("out/a/report.html")
    assert "would have stopped" not in page("out/b/report.html")

    before = contents("out/a")
    assert command(paths[0], *words[3:], "--force")[0] == 1
    assert contents("out/a") == before
    assert command(paths[0], "--settings", "out/a", "--out_dir", "other")[0] == 1


def test_a_stopped_scan_does_not_shape_its_studys_acquisition(command, tmp_path):
    scans = [echoes(seed=i)[..., 1:] for i in range(2)] + [CLEAN[..., :31]]
    paths = [save(tmp_path / f"s{i}.nii", x, GRID) for i, x in enumerate(scans)]
    words = "--echo_spacing", 10, "--method", "nnls", "--no_report", "--n_jobs", 1
    assert command(*paths, *words, "--out_dir", "out")[0] == 1
    found = record("out/s2")
    assert found["acquisition"]["n_scans"] == 1 and found["warnings"] == []
    assert found["settings"]["control_angle"] == 180


def test_an_unknown_code_is_refused():
    with pytest.raises(ValueError, match="echoes_swapped"):
        run(CLEAN, accept=["swapped"])


def test_rescaled_echoes_stop_unless_accepted(command, tmp_path):
    path = save(tmp_path / "a.nii", CLEAN / CLEAN.max(axis=(0, 1, 2)), GRID)
    words = path, *QUICK, "--no_report", "--mask", save(tmp_path / "m.nii", ALL, GRID)
    assert command(*words)[0] == 1
    assert command(*words, "--accept", "rescaled_echoes,signal_rises")[0] == 0
    assert "rescaled_echoes" in record()["warning_codes"]


def test_clipped_voxels_do_not_go_to_the_template():
    class Template:
        def _maps_to_template(self, maps, *_, **__):
            return maps

    fit = run(CLEAN.clip(0, 4095)).fit
    moved = maps_in_template(fit, Template(), None, None, False)
    assert np.array_equal(moved["fit_mask"], CLEAN.max(axis=-1) < 4095)


@pytest.mark.parametrize(
    ("given", "is_used"),
    [
        ({}, False),
        ({"space": "MNI"}, True),
        ({"labels": ALL}, True),
        ({"space": "MNI", "anat": "off"}, False),
    ],
)
def test_a_datasets_t1w_serves_its_regions(tmp_path, given, is_used):
    anat = save_dataset(tmp_path, {"sub-1": CLEAN}) / "sub-1/anat"
    save(anat / "sub-1_T1w.nii.gz", np.ones((30, 30, 30)), 4 * GRID)
    scan = load_scan(sorted(anat.glob("*MESE.nii.gz")))
    inputs = load_inputs(scan, make_recipe(given, None, Engine()))
    assert (inputs.regions.anat is not None) == is_used


@pytest.mark.slow
def test_a_study_with_stops_and_models_is_valid_bids(command, tmp_path):
    scans = {f"sub-{i}": echoes(seed=i) for i in range(1, 7)}
    scans["sub-7"] = SWAPPED
    scans["sub-8"] = echoes(seed=8)[..., [1, 0, *range(2, 32)]]
    raw = save_dataset(tmp_path / "raw", scans)
    rows = [f"sub-{i}\t{'ab'[i % 2]}\t{20 + 5 * i}\n" for i in range(1, 9)]
    (raw / "participants.tsv").write_text("participant_id\tarm\tage\n" + "".join(rows))
    white = save(tmp_path / "white.nii", 1.0 * WHITE)
    words = raw, "out", "participant", *QUICK, "--no_report", "--n_jobs", 1
    words += "--labels", white, "--white_matter", white
    assert command(*words)[0] == 1
    accepted = "--participant_label", 7, "--accept", "echoes_swapped"
    assert command(*words, *accepted)[0] == 0
    for name in ("age", "arm"):
        assert command(raw, "out", "group", "--model", name, "--test", name)[0] == 0
    assert len(list(Path("out").glob("cohort_model_*/regions.tsv"))) == 2
    assert len(list(Path("out/sub-8").rglob("*stopped.txt"))) == 1
    assert len(list(Path("out").rglob("*_MWFmap.nii.gz"))) == 7
    assert_valid_bids("out")
