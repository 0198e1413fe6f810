"""A two-dimensional distribution, with its marginals."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from .._types import OutputFile
from .figures import drawing

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_LEVELS = np.array([0.02, 0.05, 0.1, 0.2, 0.4, 0.6, 0.8, 1.0])  # times the maximum


def plot_contours(
    distribution: ArrayLike,
    grids: tuple[ArrayLike, ArrayLike],
    labels: tuple[str, str] = ("T1 (ms)", "T2 (ms)"),
    *,
    axes: Axes | None = None,
    output_file: OutputFile = None,
) -> Axes:
    """Draw the result of `SpanReg2D` as contours, with its two marginals.

    Parameters
    ----------
    distribution : array_like, shape (n1, n2)
    grids : pair of array_like, shapes (n1,) and (n2,)
        The first runs up the page. A grid of even ratios gets a logarithmic axis.
    labels : (str, str)
        Of the two grids, with their units.
    axes : matplotlib.axes.Axes, optional
        For the contours. The marginals are drawn above them and to their right.
    output_file : str or Path, optional
        Save the figure there, and close it unless `axes` is given.

    Returns
    -------
    matplotlib.axes.Axes
    """
    values, (up, across) = np.asarray(distribution), map(np.asarray, grids)
    if values.shape != (up.size, across.size) or not values.max() > 0:
        raise ValueError(
            f"Expected one distribution of shape ({up.size}, {across.size}), as the "
            f"grids have, that is not all zero; got shape {values.shape}."
        )
    with drawing(axes, output_file, figsize=(5.5, 5)) as axes:
        axes.contourf(
            across, up, values / values.max(), _LEVELS, cmap="Blues", vmin=-0.2
        )
        axes.contour(
            across, up, values / values.max(), _LEVELS, colors="0.3", linewidths=0.4
        )
        axes.set(
            yscale=_scale(up), xscale=_scale(across), ylabel=labels[0], xlabel=labels[1]
        )
        top = axes.inset_axes((0, 1.02, 1, 0.2), sharex=axes)
        top.plot(across, values.sum(axis=0), color="black")
        top.set(yticks=[], ylim=(0, None))
        top.tick_params(labelbottom=False)
        side = axes.inset_axes((1.02, 0, 0.2, 1), sharey=axes)
        side.plot(values.sum(axis=1), up, color="black")
        side.set(xticks=[], xlim=(0, None))
        side.tick_params(labelleft=False)
    return axes


def _scale(grid: Any) -> str:
    is_geometric = grid.min() > 0 and np.allclose(
        np.diff(np.log(grid), 2), 0, atol=1e-3
    )
    return "log" if is_geometric else "linear"
