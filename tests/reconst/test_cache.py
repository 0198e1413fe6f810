import pathlib
import subprocess
import sys

import numpy as np
import pytest
from helpers import TIMES

from dipy_spanreg import SpanRegT2Model
from dipy_spanreg.sims import simulate_voxels

SIGNAL = simulate_voxels(TIMES, 20).signal[:1]


def mwf(folder, times=TIMES, **keywords):
    return SpanRegT2Model(times, cache_dir=folder, **keywords).fit(SIGNAL).mwf


def test_tables_are_built_on_demand_and_then_only_read(tmp_path, monkeypatch):
    cold = mwf(tmp_path)
    assert len(list(tmp_path.iterdir())) == 1
    SpanRegT2Model(TIMES, cache_dir=tmp_path).build_tables()
    assert len(list(tmp_path.iterdir())) == 18
    monkeypatch.delattr("dipy_spanreg.reconst.plan.simulate")
    assert mwf(tmp_path) == cold


def test_whatever_shapes_a_table_changes_its_key(tmp_path):
    changes = [{}, {"seed": 1}, {"n_runs": 5}, {"t1": 500}, {"times": 1.1 * TIMES}]
    changes += [{"n_t2": 50}, {"dictionary": [(20, 0.2)]}, {"lambdas": [0.01, 0.1]}]
    for count, keywords in enumerate(changes, 1):
        mwf(tmp_path, **keywords)
        assert len(list(tmp_path.iterdir())) == count


class Trap:
    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return pathlib.Path.touch, (self.path,)


@pytest.mark.parametrize("damage", ["cut", "flipped", "pickle"])
def test_a_damaged_table_is_rebuilt(tmp_path, damage):
    expected = mwf(tmp_path)
    (path,) = tmp_path.iterdir()
    whole = path.read_bytes()
    if damage == "pickle":
        np.savez(path, np.array([Trap(tmp_path / "sprung")]))
    else:
        rest = b"" if damage == "cut" else b"\1" * 8 + whole[5008:]
        path.write_bytes(whole[:5000] + rest)
    assert mwf(tmp_path) == expected
    assert list(tmp_path.iterdir()) == [path] and path.stat().st_size == len(whole)


def test_a_cache_that_cannot_be_written(tmp_path):
    (tmp_path / "file").touch()
    assert mwf(tmp_path / "file" / "cache") == mwf(tmp_path / "cache")


@pytest.mark.slow
def test_two_runs_share_a_cache(tmp_path):
    code = (
        "import sys, numpy as np; from dipy_spanreg import SpanRegT2Model as M;"
        "M(10.0 * np.arange(1, 33), cache_dir=sys.argv[1]).build_tables()"
    )
    runs = [subprocess.Popen([sys.executable, "-c", code, tmp_path]) for _ in range(2)]
    assert [run.wait() for run in runs] == [0, 0]
    stamps = {path: path.stat().st_mtime_ns for path in tmp_path.iterdir()}
    assert len(stamps) == 18 and mwf(tmp_path) == mwf(tmp_path / "fresh")
    assert all(path.stat().st_mtime_ns == stamp for path, stamp in stamps.items())


def test_a_penalty_has_tables_of_its_own(tmp_path):
    for count, penalty in enumerate(("identity", "slope"), 1):
        mwf(tmp_path, penalty=penalty, lambdas=[0.01, 0.1])
        assert len(list(tmp_path.iterdir())) == count


def test_a_large_table_is_announced(tmp_path, caplog, monkeypatch):
    monkeypatch.setattr("dipy_spanreg.reconst.plan._SLOW_TABLE", 2e7)
    mwf(tmp_path)
    assert "large table" not in caplog.text
    mwf(tmp_path, n_runs=50)
    assert "large table" in caplog.text
