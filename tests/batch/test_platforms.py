"""SLURM, Dask, Windows and other versions of libraries. All but Dask are mocks."""

import json
import os
import subprocess
import sys
import threading
from pathlib import Path

import psutil
import pytest
from dipy.align.metrics import CCMetric

from dipy_spanreg import load_study
from dipy_spanreg._threads import usable_cores
from dipy_spanreg.align import syn
from dipy_spanreg.batch.resources import free_memory
from dipy_spanreg.io.entities import Entities
from dipy_spanreg.reconst.engines import active_client
from dipy_spanreg.store.bids import describe_derivative, linked_dataset


@pytest.mark.parametrize(
    "granted",
    [
        {"CPUS_PER_TASK": 1, "CPUS_ON_NODE": 64, "MEM_PER_NODE": 2048},
        {"CPUS_ON_NODE": 1, "MEM_PER_CPU": 2048},
    ],
)
def test_what_slurm_grants_is_respected(monkeypatch, granted):
    monkeypatch.setattr("joblib.cpu_count", lambda: 64)
    for name, value in granted.items():
        monkeypatch.setenv(f"SLURM_{name}", str(value))
    assert usable_cores(None) == 1 and usable_cores(3) == 3
    assert free_memory() < 2048 * 2**20


def test_all_of_a_nodes_memory_is_no_limit(monkeypatch):
    before = free_memory()
    monkeypatch.setenv("SLURM_MEM_PER_NODE", "0")
    assert free_memory() == pytest.approx(before, rel=0.5)


def test_a_dask_worker_that_comes_late_is_waited_for():
    distributed = pytest.importorskip("distributed")
    options = {"processes": False, "dashboard_address": None}
    with (
        distributed.LocalCluster(n_workers=0, **options) as cluster,
        distributed.Client(cluster),
    ):
        threading.Timer(0.3, cluster.scale, [1]).start()
        assert active_client().nthreads()


@pytest.mark.parametrize("name", ["mwf.nii.gz", "s0.nii.gz", "spanreg.json"])
def test_a_file_that_is_open_on_windows_costs_nothing(command, scan, monkeypatch, name):
    flags = *scan, "--out_dir", "out", "--no_report"
    command(*flags)
    before = {x: x.read_bytes() for x in Path("out").glob("[a-z]*")}

    def refusing(function):
        def call(*paths, **keywords):
            if Path("out", name).absolute() in (Path(x).absolute() for x in paths):
                raise PermissionError(13, "The file is used by another process")
            return function(*paths, **keywords)

        return call

    with monkeypatch.context() as patch:
        for function in ("replace", "rename", "unlink"):
            patch.setattr(os, function, refusing(getattr(os, function)))
        status, text = command(*flags, "--force", "--method", "chi2")
    assert status == 1 and name in text and "Close" in text
    assert {x: x.read_bytes() for x in before} == before
    assert (
        Path("out/new.kept/lam.nii.gz").exists() and len(load_study("out").scans) == 1
    )
    assert command(*flags, "--force", "--method", "chi2")[0] == 0


@pytest.mark.slow
def test_a_worker_ends_with_its_run_even_if_its_parent_id_stays():
    code = (
        "import os, sys, time; from dipy_spanreg.batch.workers import _end_with;"
        "parent = int(sys.argv[1]); os.getppid = lambda: parent;"
        "_end_with(parent); print(flush=True); time.sleep(60)"
    )
    with psutil.Popen([sys.executable, "-c", "import time; time.sleep(60)"]) as run:
        words = [sys.executable, "-c", code, str(run.pid)]
        with subprocess.Popen(words, stdout=subprocess.PIPE) as worker:
            worker.stdout.readline()
            run.kill()
            assert worker.wait(30) == 1


def test_a_dipy_that_registers_otherwise_is_noticed(monkeypatch):
    assert syn.matches_dipy.__wrapped__()
    backward = CCMetric.compute_backward

    def sets_energy(self):
        step = backward(self)
        self.energy = 2 * self.energy
        return step

    monkeypatch.setattr(CCMetric, "compute_backward", sets_energy)
    monkeypatch.setattr(syn, "matches_dipy", syn.matches_dipy.__wrapped__)
    assert syn.syn_classes()[1] is CCMetric


def test_a_link_to_a_dataset_by_its_file_address_is_followed(tmp_path):
    raw, out = tmp_path / "my raw", tmp_path / "out"
    (raw / "sub-1").mkdir(parents=True)
    out.mkdir()
    description = {"DatasetLinks": {"raw": raw.as_uri()}}
    (out / "dataset_description.json").write_text(json.dumps(description))
    people = [Entities("sub-1", None)]
    assert linked_dataset(out, people) == raw
    describe_derivative(raw.rename(tmp_path / "moved"), out)
    assert linked_dataset(out, people).resolve() == tmp_path / "moved"
