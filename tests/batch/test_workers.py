"""Scans side by side: in worker processes, and on a Dask cluster."""

import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import psutil
import pytest
from dicom_files import save_classic
from distributed import LocalCluster
from helpers import MAIN, TIMES, contents, page, python, read, record, save
from threadpoolctl import threadpool_info, threadpool_limits

from dipy_spanreg import SpanRegT2Model
from dipy_spanreg.batch import cluster, protocols, resources, workers
from dipy_spanreg.io.find.series import find_series
from dipy_spanreg.reconst.engines import Engine
from dipy_spanreg.sims import brain_phantom
from dipy_spanreg.store.locks import locked

FLAGS = ["--echo_spacing", 10, "--no_report", "--labels", "ones.nii", "--out_dir"]
posix = pytest.mark.skipif(os.name != "posix", reason="needs signals")


@pytest.fixture
def scans(tmp_path, data, monkeypatch):
    """Two good scans, one of a low SNR, and one that is damaged."""
    monkeypatch.chdir(tmp_path)
    noisy = brain_phantom(data.shape[:3], TIMES, snr=30).data
    for name, values in {"a": data, "b": 2 * data, "noisy": noisy, "cut": data}.items():
        save(tmp_path / f"{name}.nii", values[:, :, 2:3])
    Path("cut.nii").write_bytes(Path("cut.nii").read_bytes()[:999])
    save(tmp_path / "ones.nii", np.ones((14, 16, 1)))
    return ["a.nii", "cut.nii", "noisy.nii", "b.nii"]


def assert_same_run(command, scans, *flags):
    expected = command(*scans, *FLAGS, "one", "--n_jobs", 1)[1]
    status, output = command(*scans, *FLAGS, "out", *flags)
    assert status == 1
    for text in (expected, output):
        assert "3 fitted, 0 skipped, 1 failed" in text
        assert "cut: cut.nii is truncated" in text
        assert text.count("WARNING: noisy: The SNR is low") == 1
    for name in ("a", "b", "noisy"):
        mwf = read(f"out/{name}/mwf.nii.gz")
        np.testing.assert_allclose(mwf, read(f"one/{name}/mwf.nii.gz"), atol=1e-6)
        assert record(f"out/{name}")["sources"] == [f"{name}.nii"]
    assert not Path("out/cut").exists()
    assert not list(Path("out").glob(".spanreg.run*"))
    return output


@pytest.mark.slow
def test_workers_give_the_same_results_and_messages(command, scans, monkeypatch):
    monkeypatch.setattr("sys.stderr.isatty", lambda: True)
    output = assert_same_run(command, scans, "--n_jobs", 2)
    assert "4 scans, 2 at a time" in output
    assert "Scans: 100%" in output


@pytest.mark.slow
def test_a_cluster_gets_whole_scans_if_it_reaches_the_files(
    command, scans, monkeypatch
):
    home = Path("elsewhere").absolute()
    home.mkdir()
    with monkeypatch.context() as patch:
        patch.chdir(home)
        local = LocalCluster(
            n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
        )
    with local:
        flags = "--scheduler", local.scheduler_address
        assert "4 scans on the Dask" in assert_same_run(command, scans, *flags)
        real, here = cluster._sizes, os.getpid()
        monkeypatch.setattr(
            cluster, "_sizes", lambda paths: real(paths) if os.getpid() == here else {}
        )
        status, output = command("a.nii", "b.nii", *FLAGS, "far", *flags)
    assert status == 0
    assert "they get only voxels" in output


@pytest.mark.slow
def test_workers_write_no_patients_name(command, tmp_path, data):
    for scale, name in enumerate(["Abernathy", "Vandermolen"], 1):
        one = (scale * data[5:9, 5:9, 2:3] // 8).astype(np.uint16)
        save_classic(tmp_path / name, one, TIMES, patient=name)
    flags = ["--mask", "{folder}_mask.nii", "--log_file", "out/log.txt", "--n_jobs", 2]
    flags += ["--log_level", "DEBUG", "--out_dir", "out"]
    status, output = command("Abernathy", "Vandermolen", *flags)
    assert status == 1
    assert "Abernathy_mask.nii does not exist" in output
    assert "<a given file> does not exist" in page("out/log.txt")
    for content in contents("out").values():
        assert b"Abernathy" not in content


def test_the_cores_and_the_memory_limit_the_workers(scans, monkeypatch):
    found = find_series(scans)
    monkeypatch.setattr(resources, "free_memory", lambda: 100e9)
    assert resources.count_workers(found, Engine(n_jobs=3)) == 3
    assert resources.count_workers(found, Engine(n_jobs=64)) == 4
    assert resources.count_workers(found, Engine("serial", 3)) == 1
    monkeypatch.setattr(resources, "free_memory", lambda: 2e9)
    assert resources.count_workers(found, Engine(n_jobs=64)) == 2
    monkeypatch.setattr(resources, "_BYTES_PER_VALUE", 1e6)
    assert resources.count_workers(found, Engine(n_jobs=64)) == 1


@pytest.mark.skipif(sys.platform != "linux", reason="needs cgroups")
def test_a_jobs_own_limit_of_memory_counts(tmp_path, monkeypatch):
    for name in ("memory.max", "memory/memory.limit_in_bytes"):
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_text("1000000\n")
    monkeypatch.setattr(resources, "_CGROUPS", tmp_path)
    assert resources.free_memory() < 1e6


def test_the_libraries_start_no_threads_of_their_own(command, scan, monkeypatch):
    fit, threads = SpanRegT2Model.fit, set()

    def counted(*arguments, **keywords):
        threads.update(x["num_threads"] for x in threadpool_info())
        return fit(*arguments, **keywords)

    monkeypatch.setattr(SpanRegT2Model, "fit", counted)
    with threadpool_limits(2):
        command(*scan, "--n_jobs", 1, "--no_report")
    assert threads == {1}


def wait_for(condition):
    end = time.monotonic() + 120
    while not (found := condition()):
        assert time.monotonic() < end
        time.sleep(0.05)
    return found


def worker_of(run, name):
    """The process that holds a scan's lock."""

    def holder():
        for child in psutil.Process(run.pid).children(recursive=True):
            try:
                files = [x.path for x in child.open_files()]
            except psutil.Error:
                continue
            if any(x.endswith(f"out/{name}/.spanreg.lock") for x in files):
                return child
        return None

    return wait_for(holder)


@pytest.fixture
def held_run(scans):
    """A run whose workers wait for the estimate of another job, until `release`."""
    Path("out").mkdir()
    lock = locked(Path("out/.spanreg.study.lock"))
    lock.__enter__()
    words = ["a.nii", "b.nii", *FLAGS, "out", "--n_jobs", 2]
    run = subprocess.Popen(
        [sys.executable, "-c", MAIN, *map(str, words)],
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
        start_new_session=True,
    )
    run.release = lambda: lock.__exit__(None, None, None)
    yield run
    run.release()
    run.kill()


@posix
@pytest.mark.slow
def test_a_scan_that_kills_its_worker_twice_fails_alone(held_run):
    for _ in range(2):
        worker = worker_of(held_run, "a")
        worker.kill()
        wait_for(lambda x=worker: not x.is_running())
    held_run.release()
    output = held_run.communicate(timeout=120)[0]
    assert "1 fitted, 0 skipped, 1 failed" in output
    assert "a: Its worker was killed" in output
    assert "Traceback" not in output
    assert not contents("out/a")


@posix
@pytest.mark.slow
@pytest.mark.parametrize("how", ["Ctrl-C", "kill"])
def test_no_worker_outlives_a_stopped_run(held_run, how):
    children = [worker_of(held_run, name) for name in "ab"]
    if how == "kill":
        held_run.kill()
    else:
        os.killpg(held_run.pid, signal.SIGINT)
        output = held_run.communicate(timeout=120)[0]
        assert held_run.returncode == 130
        assert "Traceback" not in output
        assert not list(Path("out").glob("*/.spanreg.partial"))

    def have_ended():
        return not any(x.is_running() and x.status() != "zombie" for x in children)

    assert wait_for(have_ended)


@posix
@pytest.mark.slow
def test_a_worker_leaves_ctrl_c_to_its_run(held_run):
    worker_of(held_run, "a").send_signal(signal.SIGINT)
    held_run.release()
    output = held_run.communicate(timeout=120)[0]
    assert "2 fitted, 0 skipped, 0 failed" in output


@posix
@pytest.mark.slow
def test_a_worker_that_dies_after_a_progress_bar_leaks_no_semaphore():
    result = python("""
import os, tqdm
from dipy_spanreg.batch import workers
class Task:
    def run_in_worker(self, threads):
        tqdm.tqdm(disable=True)
        os._exit(1)
try:
    list(workers._side_by_side([Task()], 2, 1))
except workers.TerminatedWorkerError:
    print("died")
""")
    assert (result.stdout, result.stderr) == ("died\n", "")


def test_a_task_carries_only_the_first_scans_of_each_protocol(tmp_path, monkeypatch):
    monkeypatch.setattr(protocols, "_MAX_CANDIDATES", 2)
    for name, spacing in zip("abcde", (10, 10, 10, 8, 10), strict=True):
        times = [spacing * i / 1000 for i in range(1, 9)]
        save(tmp_path / f"{name}.nii", np.ones((2, 2, 1, 8)), EchoTime=times)
    kept = protocols.first_of_each_kind(find_series([tmp_path]))
    assert [x.name for x in kept] == ["a", "b", "d"]


LOCK, STAGE = "a/.spanreg.lock", "a/.spanreg.partial/mwf.nii.gz"
STUDY_LOCK = ".spanreg.study.lock"


def leave(*names):
    """Make the files that a worker leaves when it is killed."""
    for name in names:
        Path("out", name).parent.mkdir(parents=True, exist_ok=True)
        Path("out", name).touch()


def interrupt_workers(command, monkeypatch, left=()):
    def interrupted(*_):
        leave(*left)
        raise KeyboardInterrupt
        yield

    monkeypatch.setattr(workers, "_side_by_side", interrupted)
    assert command("a.nii", "b.nii", *FLAGS, "out", "--n_jobs", 2)[0] == 130


@posix
def test_a_stopped_run_tidies_after_a_worker(command, scans, monkeypatch):
    interrupt_workers(command, monkeypatch, [LOCK, STAGE])
    assert list(Path("out/a").iterdir()) == [Path("out", LOCK)]


@posix
def test_a_stopped_run_leaves_another_runs_files_alone(command, scans, monkeypatch):
    leave(STAGE)
    with locked(Path("out", LOCK)), locked(Path("out", STUDY_LOCK)):
        interrupt_workers(command, monkeypatch)
        assert all(Path("out", x).exists() for x in (LOCK, STAGE, STUDY_LOCK))
