"""A first run, and the command that spares it the wait."""

import os
import subprocess
from pathlib import Path

import pytest
from helpers import MAIN, TIMES, python

from dipy_spanreg.pipeline import compile_ahead

COUNTED = """
from numba.core import event
from dipy_spanreg.workflows.cli import main
with event.install_recorder("numba:compile") as compiled:
    print(main(), len(compiled.buffer))
"""
LISTED = COUNTED + "print(*(x.data['dispatcher'].__name__ for _, x in compiled.buffer))"


@pytest.mark.slow
def test_after_build_cache_a_run_compiles_and_builds_nothing(scan, tmp_path):
    env = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "code")}
    cache = ["--cache_dir", tmp_path / "tables", "--log_level", "ERROR"]
    done = python(
        MAIN, "--build_cache", "--echo_times", *TIMES, *cache, env=env, cwd=tmp_path
    )
    assert done.returncode == 0, done.stderr
    assert not list(tmp_path.rglob("mwf.nii.gz"))
    tables = set((tmp_path / "tables").iterdir())
    flags = ["--preset", "brain", "--labels", scan[2], "--interval", "--no_report"]
    done = python(COUNTED, *scan, *flags, *cache, env=env, cwd=tmp_path)
    assert done.stdout == "0 0\n" and set((tmp_path / "tables").iterdir()) == tables


@pytest.mark.slow
def test_the_second_process_never_outlives_the_run(tmp_path, monkeypatch):
    monkeypatch.setattr(compile_ahead, "code_folder", lambda: tmp_path)
    monkeypatch.setattr(
        compile_ahead, "_CODE", compile_ahead._CODE + "open('ran', 'w')"
    )
    monkeypatch.chdir(tmp_path)
    with compile_ahead.compiling_ahead(True):
        (process,) = compile_ahead._running
    assert process.poll() is not None and not Path("ran").exists()
    with compile_ahead.compiling_ahead(True):
        compile_ahead.wait_for_compiler()
        assert Path("ran").exists()


@pytest.mark.slow
def test_a_first_run_finds_the_later_solvers_compiled(scan, tmp_path):
    env = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "code")}
    flags = ["--cache_dir", tmp_path / "tables", "--n_jobs", 2, "--no_report"]
    done = python(LISTED, *scan, *flags, env=env, cwd=tmp_path)
    compiled = set(done.stdout.splitlines()[-1].split())
    assert "_prepare" in compiled and not {"solve_by_span", "_add_run"} & compiled


@pytest.mark.parametrize(
    ("flags", "count"),
    [
        ("--n_jobs 2", 1),
        ("--n_jobs 1", 0),
        ("--n_jobs 2 --engine serial", 0),
        ("--n_jobs 2 --method chi2", 0),
    ],
)
def test_a_second_process_needs_a_second_core_and_ends_with_a_failed_run(
    command, tmp_path, monkeypatch, flags, count
):
    started = []

    class Listed(subprocess.Popen):
        def __init__(self, line, **options):
            super().__init__(line, **options)
            if compile_ahead._CODE in line:
                started.append(self)

    monkeypatch.setattr(compile_ahead, "code_folder", lambda: tmp_path)
    monkeypatch.setattr(subprocess, "Popen", Listed)
    status, output = command("gone.nii", *flags.split())
    assert status == 1 and "gone.nii does not exist" in output
    assert len(started) == count and None not in [x.poll() for x in started]
