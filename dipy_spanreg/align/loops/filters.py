"""Weighted sums of an image's rows."""

from ..._types import Array
from .exact import exact_loop


@exact_loop
def add_rows(weights: Array, planes: Array, out: Array) -> None:
    """Add weights @ plane to `out` for each plane. Most weights are 0."""
    for n in range(len(planes)):
        for i in range(weights.shape[0]):
            for j in range(weights.shape[1]):
                weight = weights[i, j]
                if weight != 0:
                    total, row = out[n, i], planes[n, j]
                    for k in range(len(row)):
                        total[k] += weight * row[k]
