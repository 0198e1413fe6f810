"""Stopped runs, reruns, and results that are in the way."""

import errno
import os
from pathlib import Path

import numpy as np
import pytest
from helpers import page, python, read, save

from dipy_spanreg import load_fit
from dipy_spanreg.store.destination import open_destination
from dipy_spanreg.store.layout import Layout

OUT = ["--no_report", "--out_dir", "out"]
KILLED = """
import os, signal, sys
from dipy_spanreg.workflows.cli import main
name, calls = sys.argv.pop(1), []
real = getattr(os, name)
def fatal(*arguments):
    calls.append(name == "fsync" or "spanreg.partial" in str(arguments))
    if sum(calls) == 4:
        os.kill(os.getpid(), signal.SIGKILL)
    return real(*arguments)
setattr(os, name, fatal)
main()
"""


def stamps():
    return {path.name: path.stat().st_mtime_ns for path in Path("out").iterdir()}


@pytest.mark.slow
def test_only_the_same_fit_is_skipped(command, scan, data):
    command(*scan, *OUT)
    before = stamps()
    status, output = command(*scan, *OUT, "--n_jobs", 1)
    assert status == 0 and "Skipping" in output
    status, output = command(*scan, *OUT, "--method", "dp")
    assert status == 1 and "differ in method" in output and "--force" in output
    save(scan[0], data + 1)
    status, output = command(*scan, *OUT)
    assert status == 1 and "the scan or its maps" in output and stamps() == before
    assert command(*scan, *OUT, "--method", "dp", "--force")[0] == 0
    assert "lam.nii.gz" in stamps() and "alpha.nii.gz" not in stamps()


@pytest.mark.parametrize(
    "flag", ["--mask", "--sigma", "--refocusing_angle", "--labels"]
)
def test_a_changed_map_is_noticed(command, scan, tmp_path, phantom, flag):
    path = save(tmp_path / "map.nii", 160.0 * phantom.mask)
    assert command(*scan, flag, path, *OUT)[0] == 0
    save(path, 160.0 * (phantom.labels == 1))
    status, output = command(*scan, flag, path, *OUT)
    assert status == 1 and "the scan or its maps" in output


def test_changed_echo_times_are_noticed(command, scan):
    command(*scan, *OUT)
    status, output = command(*scan[:-1], 11, *OUT)
    assert status == 1 and "differ in the echo times" in output


def test_results_beside_their_scan_are_no_scans(command, tmp_path, data):
    save(tmp_path / "a" / "mese.nii", data)
    flags = ["a", "--echo_spacing", 10, "--no_report", "--out_dir", "a"]
    assert command(*flags, "--save_predicted")[0] == 0
    status, output = command(*flags, "--save_predicted")
    assert status == 0 and "Skipping mese" in output and "Scan 1 of" not in output


@pytest.mark.slow
def test_force_loses_nothing_of_the_users(command, scan):
    flags = [*scan, "--labels", scan[2], "--out_dir", "out", "--force"]
    command(*flags)
    report = page("out/report.html")
    Path("out/regions.tsv").write_text("1\tmine")
    status, output = command(*flags, "--label_names", "out/regions.tsv")
    assert status == 1 and "replace the input" in output
    assert command(*flags, "--no_report")[0] == 0
    assert (
        page("out/regions.kept.tsv") == "1\tmine" and page("out/report.html") == report
    )
    assert command(*flags, "--no_report", "--method", "nnls")[0] == 0
    assert page("out/report.kept.html") == report and "report.html" not in stamps()


@pytest.mark.skipif(os.name != "posix", reason="needs flock")
@pytest.mark.parametrize("code", [errno.ENOLCK, errno.ENOSYS, errno.EOPNOTSUPP])
def test_a_file_system_without_locks(command, scan, monkeypatch, code):
    def refuse(*_):
        raise OSError(code, os.strerror(code))

    monkeypatch.setattr("fcntl.flock", refuse)
    Path("out").mkdir()
    Path("out/.spanreg.lock").touch()  # as a killed run leaves it
    assert command(*scan, *OUT)[0] == 0 and "mwf.nii.gz" in stamps()


@pytest.mark.slow
def test_a_lost_file_is_made_again_but_an_edited_one_is_kept(command, scan):
    command(*scan, *OUT)
    Path("out/snr.nii.gz").unlink()
    assert command(*scan, *OUT)[0] == 0 and "snr.nii.gz" in stamps()
    Path("out/mwf.nii.gz").write_text("mine")
    status, output = command(*scan, *OUT)
    assert status == 1 and "has changed" in output
    Path("out/spanreg.json").unlink()
    assert command(*scan, *OUT)[0] == 1 and Path("out/mwf.nii.gz").read_text() == "mine"


def test_an_input_is_never_replaced(command, scan, tmp_path, phantom):
    path = save(tmp_path / "out" / "sigma.nii.gz", 20.0 * phantom.mask)
    status, output = command(*scan, *OUT, "--sigma", path, "--force")
    assert status == 1 and "replace the input" in output and read(path).max() == 20


@pytest.mark.slow
@pytest.mark.skipif(os.name != "posix", reason="needs SIGKILL")
@pytest.mark.parametrize("during", ["fsync", "replace"])
def test_a_killed_run_looks_unfinished_and_is_redone(command, scan, fit, during):
    assert python(KILLED, during, *scan, *OUT).returncode == -9
    assert stamps() and not {"mwf.nii.gz", "spanreg.json"} & set(stamps())
    assert command(*scan, *OUT)[0] == 0
    assert np.array_equal(load_fit("out").mwf, fit.mwf)
    assert {x.name for x in Path("out").glob(".*")} <= {".spanreg.lock"}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("error", "code", "words"),
    [
        (OSError(errno.ENOSPC, "No space left on device"), 1, "No space left"),
        (KeyboardInterrupt(), 130, "Interrupted"),
    ],
)
def test_a_stopped_run_keeps_the_old_results(
    command, scan, monkeypatch, error, code, words
):
    command(*scan, *OUT)
    before = stamps()

    def fail(_):
        raise error

    monkeypatch.setattr(os, "fsync", fail)
    status, output = command(*scan, *OUT, "--force", "--seed", 1)
    assert status == code and words in output and stamps() == before


def test_an_unusable_folder_is_found_before_the_fit(command, scan, monkeypatch):
    monkeypatch.delattr("dipy_spanreg.pipeline.steps.fit_scan")
    status, output = command(*scan, "--out_dir", "mask.nii.gz/out")
    assert status == 1 and "Cannot write to the output folder" in output
    with open_destination(Layout(Path("out"))):
        status, output = command(*scan, *OUT)
    assert status == 1 and "Another run" in output
