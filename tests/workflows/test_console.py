"""The help, the log, and a console that is interrupted or has few signs."""

import os

import pytest
from helpers import MAIN, page, python

from dipy_spanreg.workflows import SpanRegFlow
from dipy_spanreg.workflows.flags import FLAGS
from dipy_spanreg.workflows.parser import parse_flags, short_help


@pytest.mark.slow
def test_the_help_is_one_screen_and_the_rest_one_flag_away():
    lines = python(MAIN, "--help").stdout.splitlines()
    assert lines == short_help().splitlines() and "--help_all" in lines[-1]
    assert len(lines) <= 24 and max(map(len, lines)) <= 80
    text = " ".join(python(MAIN, "--help_all").stdout.split())
    assert "Default: 6 40." in text and "None" not in text
    assert all(f"--{name}" in text for name in FLAGS)


@pytest.mark.parametrize(
    "flags",
    [
        "--out_strat append",
        "--mix_names",
        "--nesma_threshold 0.05",
        "--chi2_factor 1.1",
    ],
)
def test_an_idle_flag_says_so(command, scan, flags):
    status, output = command(*scan, *flags.split(), "--no_report")
    assert status == 0 and f"{flags.split()[0]} does nothing" in output


def test_errors_reach_the_log_file(command, scan):
    assert command(*scan, "--no_report", "--log_file", "logs/a.log") == (0, "")
    status, output = command("gone.nii", "--log_file", "logs/a.log")
    assert status == 1 and "gone.nii does not exist" in output
    assert "Fitted" in page("logs/a.log")
    assert "ERROR: gone.nii does not exist" in page("logs/a.log")


@pytest.mark.slow
def test_a_console_in_windows_1252(scan, tmp_path):
    env = os.environ | {"PYTHONIOENCODING": "cp1252"}
    flags = ["--lambdas", 0.1, 5, "--no_report", "--out_dir", tmp_path / "out"]
    result = python(MAIN, *scan, *flags, env=env, encoding="cp1252")
    assert result.returncode == 0 and "The lambda set reaches 5" in result.stdout
    assert "Traceback" not in result.stderr


@pytest.mark.skipif(os.name != "posix", reason="needs signals")
def test_ctrl_c_during_the_imports():
    interrupt = """
import os, signal, sys
def hook(event, arguments):
    if event == "import" and arguments[0] == "numpy":
        os.kill(os.getpid(), signal.SIGINT)
sys.addaudithook(hook)
"""
    result = python(interrupt + MAIN, "--demo")
    assert (result.returncode, result.stderr) == (130, "Interrupted.\n")


@pytest.mark.slow
@pytest.mark.skipif(os.name != "posix", reason="needs signals")
def test_ctrl_c_in_a_callback_that_cannot_raise_it():
    interrupt = """
import ctypes, signal, time
from dipy_spanreg.workflows import demo
def compile_something(*_):
    ctypes.CFUNCTYPE(None)(lambda: signal.raise_signal(signal.SIGINT))()
    for _ in range(500):
        time.sleep(0.01)
demo.run_demo = compile_something
"""
    result = python(interrupt + MAIN, "--demo")
    assert result.returncode == 130 and result.stderr.startswith("Interrupted.")


@pytest.mark.slow
@pytest.mark.skipif(os.name != "posix", reason="needs POSIX pipes")
def test_a_pipe_that_is_closed_early(scan, tmp_path):
    closed = "import os; r, w = os.pipe(); os.close(r); os.dup2(w, 1); "
    result = python(closed + MAIN, *scan, "--no_report", "--out_dir", tmp_path / "out")
    assert (result.returncode, result.stderr) == (0, "")
    assert (tmp_path / "out" / "mwf.nii.gz").exists()


def test_no_help_has_a_percent_sign():
    """DIPY's parser hands each text to argparse, which reads that sign as a format."""
    assert "%" not in SpanRegFlow.run.__doc__


@pytest.mark.parametrize(
    ("line", "labels", "atlas", "names"),
    [
        ("--label_names n --labels l", "l", None, ["n"]),
        ("--atlas a --atlas b --label_names n", None, ["a", "b"], [None, "n"]),
        ("--atlas a --label_names n --labels l", "l", ["a"], [None, "n"]),
        (
            "--atlas a --atlas b --label_names m --label_names n",
            None,
            ["a", "b"],
            ["m", "n"],
        ),
        (
            "--atlas a --label_names m --labels l --label_names n",
            "l",
            ["a"],
            ["n", "m"],
        ),
    ],
)
def test_each_table_of_names_goes_to_its_own_image(line, labels, atlas, names):
    flags = parse_flags(["scan.nii", *line.split()])
    assert (flags["labels"], flags["atlas"], flags["label_names"]) == (
        labels,
        atlas,
        names,
    )


def test_another_templates_name_points_to_the_flag_for_it(command, scan):
    status, output = command(
        *scan, "--space", "MNI152NLin6Asym", "--skip_bids_validator"
    )
    assert status == 1
    assert "--template" in output
