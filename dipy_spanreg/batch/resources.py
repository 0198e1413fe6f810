"""How many scans this machine can run at once."""

import contextlib
import math
from collections.abc import Iterator, Sequence
from pathlib import Path

import psutil

from .._errors import EXPECTED_ERRORS
from .._threads import slurm_cores, slurm_number, usable_cores
from ..io.read.formats import read_as
from ..io.scan import Series
from ..reconst.engines import Engine

# A worker's peak, from benchmarks/cohort.py and whole_brain.py, with room to spare.
_BASE_BYTES = 750e6  # for the libraries, the registrations and the report
_BYTES_PER_VALUE = 14  # for each voxel and echo of a scan
# Up to this many scans and values are fitted faster than a worker starts.
_FEW_SCANS, _FEW_VALUES = 8, 1e6
_CGROUPS = Path("/sys/fs/cgroup")


def count_values(series: Series) -> int:
    """Return a scan's voxels × echoes, from its headers, or else from its size."""
    with contextlib.suppress(*EXPECTED_ERRORS):  # Its job reports the error.
        path = series.files[0]
        kind = read_as(path)
        if kind.grid is None:
            return max(x.stat().st_size for x in path.parent.glob(f"{path.stem}.*"))
        volumes = kind.count_volumes(path) * len(series.files)
        return math.prod(kind.grid(path)[0][:3]) * volumes
    return 0


def _cgroup_limits() -> Iterator[int]:
    """Yield the limits that SLURM or a container has set, in bytes."""
    with contextlib.suppress(OSError):
        for line in Path("/proc/self/cgroup").read_text().splitlines():
            _, controller, group = line.split(":", 2)
            name = "memory.limit_in_bytes" if controller else "memory.max"
            own = Path(group.lstrip("/"))
            for folder in (own, *own.parents):
                with contextlib.suppress(OSError, ValueError):  # "max" is no limit.
                    yield int((_CGROUPS / controller / folder / name).read_text())


def free_memory() -> int:
    """Return the bytes that this process's workers may take."""
    own = psutil.Process().memory_info().rss
    per_core = slurm_number("MEM_PER_CPU") * max(slurm_cores(), 1)
    granted = 2**20 * (slurm_number("MEM_PER_NODE") or per_core)
    limits = filter(None, (granted, *_cgroup_limits()))
    return min([psutil.virtual_memory().available, *(x - own for x in limits)])


def count_workers(scans: Sequence[Series], engine: Engine) -> int:
    """Return how many of these scans to run side by side. 1 needs no worker."""
    max_workers = min(usable_cores(engine.n_jobs), len(scans))
    if max_workers < 2 or engine.name != "joblib":
        return 1
    sizes = list(map(count_values, scans))
    if engine.n_jobs is None and len(scans) <= _FEW_SCANS and sum(sizes) < _FEW_VALUES:
        return 1
    each = _BASE_BYTES + _BYTES_PER_VALUE * max(sizes)
    return max(min(max_workers, int(free_memory() // each)), 1)
