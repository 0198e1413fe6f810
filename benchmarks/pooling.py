"""The time and memory of pooling, beside the fit and MP-PCA."""

import tracemalloc
from collections.abc import Callable
from functools import partial

import numpy as np
from common import hardware, least_seconds, print_table

from dipy_spanreg import SpanRegT2Model
from dipy_spanreg.denoise import mppca, pooled
from dipy_spanreg.sims import brain_phantom

TIMES = 8.0 * np.arange(1, 49)
SHAPES = ((64, 64, 12), (240, 240, 12), (240, 240, 48))


def _added_bytes(task: Callable) -> int:
    tracemalloc.start()
    task()
    most = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return most


def main() -> None:
    """Print the table of doc/speed.md. MP-PCA is too slow for the larger scans."""
    model, rows = SpanRegT2Model(TIMES), []
    for shape in SHAPES:
        scan = brain_phantom(shape, TIMES)
        count, given = int(scan.mask.sum()), (scan.data, scan.mask)
        tasks = {"fit": partial(model.fit, *given), "pooled": partial(pooled, *given)}
        seconds = least_seconds(tasks, 2)
        if shape == SHAPES[0]:
            tasks["MP-PCA"] = partial(mppca, *given)
            seconds |= least_seconds({"MP-PCA": tasks["MP-PCA"]}, 1)
        for name in list(tasks)[1:]:
            memory = _added_bytes(tasks[name]) / scan.data.nbytes
            times = f"{1e6 * seconds[name] / count:.1f}", seconds[name] / seconds["fit"]
            rows.append([f"{count:,}", name, *times, memory])
    print(hardware())
    header = ["voxels", "", "µs a voxel", "ratio to the fit", "added memory ÷ scan"]
    print_table("All cores", header, rows)


if __name__ == "__main__":
    main()
