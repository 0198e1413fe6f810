"""Spectra and decays of a voxel or a region."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from .._types import Array, OutputFile
from ..reconst import SpanRegT2Fit
from ..reconst.forward import ForwardModel
from .figures import drawing

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def _fitted(fit: SpanRegT2Fit) -> SpanRegT2Fit:
    """Return the fitted voxels as a flat fit."""
    part = fit[np.asarray(fit.S0 > 0)]
    if not part.shape[0]:
        raise ValueError("No voxel here was fitted. Pick some inside the mask.")
    return part


def draw_windows(axes: Any, model: ForwardModel) -> None:
    """Lay out a T2 axis, and shade the three windows on it."""
    s, t2 = model.settings, model.t2_grid
    edges = np.clip([*s.myelin_window, s.free_water_t2, t2[-1]], t2[0], t2[-1])
    pools = {"myelin": "#e69f00", "intra/extracellular": "#56b4e9", "free": "#999999"}
    for i, (label, colour) in enumerate(pools.items()):
        axes.axvspan(*edges[i : i + 2], color=colour, alpha=0.2, lw=0, label=label)
    axes.set(xscale=s.t2_scale, xlim=(t2[0], t2[-1]))
    axes.set(xlabel="T2 (ms)", ylabel="Signal fraction")
    axes.xaxis.set_major_formatter("{x:g}")


def use_root_scale(axes: Any, top: float) -> None:
    """Stretch the low shares. On a linear scale the myelin peak looks flat."""
    axes.set_yscale(
        "function", functions=(lambda y: np.sqrt(np.maximum(y, 0)), np.square)
    )
    ticks = [
        0,
        *(x for x in (0.002, 0.01, 0.02, 0.05, 0.1, 0.2, 0.5, 1) if x > top / 60),
    ]
    axes.set_yticks(ticks, [f"{tick:g}" for tick in ticks])
    axes.set(ylim=(0, 1.15 * top), ylabel="Signal fraction (square-root scale)")


def draw_spectrum(axes: Any, model: ForwardModel, spectrum: Array) -> None:
    """Draw one distribution, shape (n_t2,), over the windows."""
    draw_windows(axes, model)
    axes.plot(model.t2_grid, spectrum, color="black")
    use_root_scale(axes, spectrum.max())
    axes.legend(frameon=False, fontsize="small")


def plot_spectrum(
    fit: SpanRegT2Fit, *, axes: Axes | None = None, output_file: OutputFile = None
) -> Axes:
    """Draw the T2 distribution of a voxel, or the mean of a region, with the windows.

    Parameters
    ----------
    fit : SpanRegT2Fit
        Such as ``fit[40, 50, 0]`` or ``fit[labels == 1]``.
    axes : matplotlib.axes.Axes, optional
    output_file : str or Path, optional
        Save the figure there, and close it unless `axes` is given.

    Returns
    -------
    matplotlib.axes.Axes
    """
    spectrum = _fitted(fit).t2_distribution.mean(axis=0, dtype=np.float64)
    with drawing(axes, output_file, figsize=(6, 3.5)) as axes:
        draw_spectrum(axes, fit.model, spectrum)
    return axes


def plot_decay(
    fit: SpanRegT2Fit,
    *,
    axes: Sequence[Axes] | Array | None = None,
    output_file: OutputFile = None,
) -> Sequence[Axes] | Array:
    """Draw the decay of a voxel, or the mean of a region, with its fit and residual.

    Parameters
    ----------
    fit : SpanRegT2Fit
    axes : pair of matplotlib.axes.Axes, optional
        For the decay, and for the residual.
    output_file : str or Path, optional

    Returns
    -------
    pair of matplotlib.axes.Axes
    """
    part, times = _fitted(fit), fit.model.echo_times
    measured, predicted = part.data.mean(axis=0), part.predict().mean(axis=0)
    if hasattr(axes, "figure"):
        raise ValueError(
            "axes must be a pair: one for the decay, one for the residual."
        )
    layout = {"nrows": 2, "sharex": True, "height_ratios": (3, 1), "figsize": (6, 4.5)}
    with drawing(axes, output_file, **layout) as axes:
        above, below = axes
        above.plot(times, measured, ".", color="black", label="measured")
        above.plot(times, predicted, label="fitted")
        above.set_ylabel("Signal")
        above.legend(frameon=False)
        noise = part.sigma.mean()
        below.axhspan(-noise, noise, color="0.88", label="±σ")
        below.plot(times, measured - predicted, ".-", color="black", lw=0.6)
        below.set(xlabel="Echo time (ms)", ylabel="Residual")
        below.legend(frameon=False, loc="upper right")
    return axes


def plot_span(
    fit: SpanRegT2Fit, *, axes: Axes | None = None, output_file: OutputFile = None
) -> Axes:
    """Draw each regularised solution f_λ of one voxel, its weight α, and the result.

    Parameters
    ----------
    fit : SpanRegT2Fit
        Of one voxel, such as ``fit[40, 50, 0]``.
    axes : matplotlib.axes.Axes, optional
    output_file : str or Path, optional

    Returns
    -------
    matplotlib.axes.Axes
    """
    from matplotlib import colormaps

    lambdas, solutions, alpha = fit.span()
    colours = colormaps["viridis"](np.linspace(0, 0.9, lambdas.size))
    with drawing(axes, output_file, figsize=(7, 4)) as axes:
        draw_windows(axes, fit.model)
        t2, lines = fit.model.t2_grid, []
        for lam, f, weight, colour in zip(
            lambdas, solutions, alpha, colours, strict=True
        ):
            label = f"λ = {lam:.2g}, α = {weight:.2f}"
            lines += axes.plot(
                t2, f, color=colour, lw=0.7 + 2 * min(weight, 1), label=label
            )
        result = fit.t2_distribution.ravel()
        lines += axes.plot(t2, result, "k--", label="result")
        axes.set_ylim(bottom=0)
        axes.legend(handles=lines, frameon=False, fontsize="small")
    return axes
