"""SLURM may grant its memory for each core."""

from types import SimpleNamespace

import psutil
import pytest

from dipy_spanreg.batch import resources


def test_the_memory_of_each_granted_core_counts(monkeypatch):
    plenty = SimpleNamespace(available=2**40)
    monkeypatch.setattr(psutil, "virtual_memory", lambda: plenty)
    monkeypatch.setattr(resources, "_cgroup_limits", list)
    monkeypatch.delenv("SLURM_MEM_PER_NODE", raising=False)
    monkeypatch.setenv("SLURM_CPUS_PER_TASK", "4")
    monkeypatch.setenv("SLURM_MEM_PER_CPU", "2048")
    own = psutil.Process().memory_info().rss
    assert resources.free_memory() + own == pytest.approx(8 * 2**30, rel=0.01)
