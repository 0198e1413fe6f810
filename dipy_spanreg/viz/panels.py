"""The pictures of a report, as PNG bytes.

They are drawn without pyplot or nilearn: that is quick, needs no screen, and leaves a
user's own figures alone.
"""

import io
from typing import Any

import numpy as np
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure

from .._types import Array
from ..reconst import SpanRegT2Model
from ..reconst.quality import Quality
from .curves import draw_spectrum
from .display import COLOUR_MAP, Upright, colour_label, colour_range

_SIDES = (("P", "A"), ("L", "R"), ("L", "R"))  # at the edges of each view
_DPI = 100
_RED = "#ff3b30"


def _png(figure: Figure) -> bytes:
    file = io.BytesIO()
    figure.savefig(
        file,
        format="png",
        dpi=_DPI,
        facecolor=figure.get_facecolor(),
        pil_kwargs={
            "compress_level": 2
        },  # The usual 6 is a quarter of a report's time.
    )
    return file.getvalue()


class Montage:
    """Some slices of a scan in a row, over which any map can be drawn."""

    def __init__(self, grid: Upright, mask: Array, first_echo: Array) -> None:
        self.grid, self.axis = grid, grid.slice_axis()
        self.cuts, self.mask = grid.cuts(mask, self.axis, 6), mask
        self.anatomy = np.nan_to_num(self._tiles(first_echo), posinf=0, neginf=0)
        self.white = max(np.percentile(self.anatomy, 99.5), 1e-30)
        across, up = np.delete(grid.sizes, self.axis)
        self.aspect = up / across
        self.style: dict[str, Any] = {
            "origin": "lower",
            "aspect": self.aspect,
            "interpolation": "nearest",
        }

    def _tiles(self, values: Array) -> Array:
        planes = np.moveaxis(self.grid.array(values), self.axis, 0)
        return np.hstack([planes[cut].T for cut in self.cuts])

    def _canvas(self) -> tuple[Figure, Any]:
        """Return a figure that shows the anatomy, with room for a colour bar."""
        rows, columns = self.anatomy.shape
        ratio = np.clip(columns / (rows * self.aspect), 0.4, 6.0)
        room = 9.8 if len(self.cuts) > 1 else 4.2  # inches; single slices go in pairs
        height = float(np.clip(room / ratio, 2.0, 3.4))
        width = min(height * ratio, room) + 1.2
        figure = Figure((width, height), facecolor="black")
        axes = figure.add_axes((0, 0, 1 - 1.2 / width, 1))
        axes.set_axis_off()
        axes.imshow(self.anatomy, cmap="gray", vmin=0, vmax=self.white, **self.style)
        if self.grid.sided:
            for x, side in zip((0.005, 0.985), _SIDES[self.axis], strict=True):
                axes.text(x, 0.92, side, color="white", transform=axes.transAxes)
        return figure, axes

    def outline(self) -> bytes:
        """Return the anatomy with the edge of the mask."""
        figure, axes = self._canvas()
        inside = self._tiles(self.mask)
        if min(inside.shape) > 1 and not inside.all():
            axes.contour(inside, [0.5], colors=_RED, linewidths=0.9)
        return _png(figure)

    def draw(self, name: str, values: Array, scale: Array) -> bytes:
        """Return a map in the colour range of `scale`. Of flags, those set show."""
        if name == "flags":
            figure, axes = self._canvas()
            flagged = np.ma.masked_equal(self._tiles(values), 0)
            axes.imshow(flagged, cmap=ListedColormap([_RED]), **self.style)
            return _png(figure)
        limits = colour_range(name, scale[self.mask])
        return self._overlay(values, limits, COLOUR_MAP, colour_label(name))

    def removed(self, values: Array) -> bytes:
        """Return what a denoiser removed, in greys about 0."""
        top = max(np.percentile(np.abs(values[self.mask]), 99), 1e-9)
        return self._overlay(values, (-top, top), "gray", "Removed, as an MWF")

    def _overlay(
        self, values: Array, limits: tuple[float, float], cmap: str, label: str
    ) -> bytes:
        figure, axes = self._canvas()
        shown = np.ma.array(self._tiles(values), mask=~self._tiles(self.mask))
        width = figure.get_figwidth()
        image = axes.imshow(
            shown, cmap=cmap, vmin=limits[0], vmax=limits[1], **self.style
        )
        slot = figure.add_axes((1 - 1.1 / width, 0.08, 0.14 / width, 0.84))
        bar = figure.colorbar(image, slot, format="%.3g")
        bar.set_label(label, color="white", size=8)
        slot.tick_params(colors="white", labelsize=8)
        return _png(figure)


def _chart() -> tuple[Figure, Any]:
    figure = Figure((5.4, 3.2))
    return figure, figure.add_axes((0.14, 0.16, 0.83, 0.8))


def spectrum_chart(model: SpanRegT2Model, quality: Quality) -> bytes:
    """Return the mean distribution with its windows."""
    figure, axes = _chart()
    draw_spectrum(axes, model, quality.spectrum)
    return _png(figure)


def residual_chart(model: SpanRegT2Model, quality: Quality) -> bytes:
    """Return the quartiles of the residual at each echo."""
    figure, axes = _chart()
    low, median, high = quality.residual
    axes.axhline(0, color="0.5", lw=0.8)
    axes.fill_between(
        model.echo_times, low, high, alpha=0.3, label="half of the voxels"
    )
    axes.plot(model.echo_times, median, ".-", label="median")
    axes.set(xlabel="Echo time (ms)", ylabel="(measured − fitted) / σ")
    axes.legend(frameon=False)
    return _png(figure)


def snr_chart(model: SpanRegT2Model, quality: Quality) -> bytes:
    """Return the count of voxels in each SNR bin, and below the lowest."""
    figure, axes = _chart()
    edges = model.settings.all_snr_edges()
    edges = np.r_[edges[0] ** 2 / edges[1], edges]
    counts, _ = np.histogram(np.clip(quality.snr, edges[0], edges[-1]), edges)
    shown = max(np.flatnonzero(counts)[-1], model.settings.n_snr_bins) + 1
    colours = ["#d55e00"] + ["#0072b2"] * (shown - 1)
    starts, widths = edges[:shown], np.diff(edges)[:shown]
    shares = counts[:shown] / counts.sum()
    axes.bar(starts, shares, widths, align="edge", color=colours, ec="white")
    axes.set(
        xscale="log", xlabel="SNR (orange: below the bins)", ylabel="Share of voxels"
    )
    axes.xaxis.set_major_formatter("{x:g}")
    return _png(figure)
