import importlib
import os
import signal
import sys

import numpy as np
import pytest
from distributed import Client, LocalCluster
from helpers import TIMES, python, read

from dipy_spanreg import SpanRegT2Model
from dipy_spanreg.reconst import engines
from dipy_spanreg.sims import simulate_voxels

SIGNAL = simulate_voxels(TIMES, 3000).signal


def assert_same(actual, expected):
    """Code that was just compiled may round apart from code loaded from disk."""
    np.testing.assert_allclose(actual, expected, rtol=1e-7, atol=1e-7)


@pytest.fixture(scope="module")
def cluster():
    with LocalCluster(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
    ) as started:
        yield started


@pytest.mark.slow
@pytest.mark.parametrize("prior", [None, "brain"])
def test_dask_gives_the_local_maps_and_workers_use_no_disk(cluster, tmp_path, prior):
    model = SpanRegT2Model(TIMES, prior=prior, cache_dir=tmp_path / "cache")
    model.build_tables()
    local = model.fit(SIGNAL[:300])
    (tmp_path / "cache").rename(tmp_path / "gone")
    with Client(cluster):
        remote = model.fit(SIGNAL[:300], engine="dask")
        interval = remote.mwf_interval(engine="dask")
    assert_same(remote.model_params, local.model_params)
    assert_same(interval, local.mwf_interval())
    assert not (tmp_path / "cache").exists()


@pytest.mark.slow
def test_the_workflow_takes_a_scheduler(cluster, command, scan, fit):
    before = cluster.scheduler.n_tasks
    assert (
        command(*scan, "--scheduler", cluster.scheduler_address, "--no_report")[0] == 0
    )
    assert cluster.scheduler.n_tasks > before
    assert np.array_equal(read("mwf.nii.gz"), fit.mwf.astype(np.float32))


@pytest.mark.slow
def test_workers_with_other_code_are_refused(cluster):
    def edit(names):
        importlib.import_module("dipy_spanreg.reconst.engines").FITTING = names

    with Client(cluster) as client:
        client.run(edit, ("inverse",))
        try:
            with pytest.raises(ValueError, match="does not run the same dipy_spanreg"):
                SpanRegT2Model(TIMES).fit(SIGNAL[:10], engine="dask")
        finally:
            client.run(edit, engines.FITTING)


@pytest.mark.slow
@pytest.mark.skipif(os.name != "posix", reason="needs SIGKILL")
def test_a_worker_is_lost_midway(cluster, monkeypatch):
    model = SpanRegT2Model(TIMES)
    expected, updates = model.fit(SIGNAL).model_params, []
    with Client(cluster) as client:
        pids = client.run(os.getpid)

        def kill_the_holder_of_the_tables(self, count):
            updates.append(count)
            if len(updates) == 5:
                held = next(v for k, v in client.who_has().items() if "same" in k)
                os.kill(pids[held[0]], signal.SIGKILL)

        monkeypatch.setattr(engines.tqdm, "update", kill_the_holder_of_the_tables)
        fit = model.fit(SIGNAL, engine="dask", vox_per_chunk=20)
    assert len(updates) == 150 and np.array_equal(fit.model_params, expected)


def test_dask_without_a_client_or_without_dask(monkeypatch):
    with pytest.raises(ValueError, match="active client"):
        SpanRegT2Model(TIMES).fit(SIGNAL, engine="dask")
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(ImportError, match="pip install"):
        SpanRegT2Model(TIMES).fit(SIGNAL, engine="dask")


@pytest.mark.slow
@pytest.mark.skipif(not hasattr(os, "sched_setaffinity"), reason="needs CPU affinity")
def test_threads_respect_cpu_affinity():
    code = (
        "import os; os.sched_setaffinity(0, [min(os.sched_getaffinity(0))]);"
        "from dipy_spanreg.reconst.engines import usable_cores; "
        "print(usable_cores(None))"
    )
    assert python(code).stdout == "1\n"


@pytest.mark.slow
def test_the_progress_bar(capsys):
    SpanRegT2Model(TIMES).fit(SIGNAL[:90], verbose=True)
    assert "90/90" in capsys.readouterr().err
