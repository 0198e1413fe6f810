"""The pictures of a report, as PNG bytes.

They are drawn without pyplot or nilearn: that is quick, needs no screen, and leaves a
user's own figures alone.
"""

import colorsys
import io
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap, to_hex
from matplotlib.figure import Figure

from .._types import Array
from ..reconst.forward import ForwardModel
from ..reconst.quality import Quality
from .curves import draw_spectrum
from .display import COLOUR_MAP, colour_label, colour_range
from .views import Views

_DPI = 100
_BAR = 84  # pixels beside a picture, for its colour bar
_LABEL_AT = 5.4  # the label's distance from that bar, in bar widths
_MIN_HEIGHT = 150  # pixels: a lower figure has no room for the label of that bar
_HUE_STEP = 0.618  # the golden section of the colour circle, so that no hue repeats
_RED = "#ff3b30"
_MASKS = {
    "white_matter": ("#00a0ff", "white matter, as used"),
    "lesions": ("#ffe000", "lesions"),
}
_PIXELATED: dict[str, Any] = {"origin": "lower", "interpolation": "nearest"}


def png(figure: Figure) -> bytes:
    """Return a figure as a PNG file."""
    file = io.BytesIO()
    figure.savefig(
        file,
        format="png",
        dpi=_DPI,
        facecolor=figure.get_facecolor(),
        # The usual 6 is a quarter of a report's time.
        pil_kwargs={"compress_level": 2},
    )
    return file.getvalue()


def region_colours(count: int) -> list[str]:
    """Return colours for regions. Consecutive ones differ clearly."""
    return [to_hex(colorsys.hsv_to_rgb(_HUE_STEP * i % 1, 1, 1)) for i in range(count)]


def legend(masks: Iterable[str]) -> list[tuple[str, str]]:
    """Return the colour and the meaning of all that `Montage.outline` draws."""
    return [(_RED, "the edge of the mask"), *(_MASKS[name] for name in masks)]


def grey_picture(axes: Axes, pixels: Array) -> None:
    """Draw anatomy, with its brightest pixels white."""
    finite = np.nan_to_num(pixels, posinf=0, neginf=0)
    white = max(np.percentile(finite, 99.5), 1e-30)
    axes.imshow(finite, cmap="gray", vmin=0, vmax=white, origin="lower")


def view_axes(figure: Figure, views: Views, bottom: float) -> Axes:
    """Add axes of one pixel for each of the views', this many pixels up the figure."""
    rows, columns = views.used.shape
    width, height = figure.get_size_inches() * _DPI
    axes = figure.add_axes((0, bottom / height, columns / width, rows / height))
    axes.set_axis_off()
    for x, y, side, letter in views.sides:
        axes.text(x, y, letter, color="white", size=8, ha=side, va="top")
    return axes


def black_figure(width: int, height: int) -> Figure:
    """Return a black figure of this many pixels."""
    return Figure((width / _DPI, height / _DPI), facecolor="black")


class Montage:
    """Some views of a scan, over which any map can be drawn."""

    def __init__(self, views: Views, mask: Array, anatomy: Array) -> None:
        self.views, self.mask = views, mask
        self.anatomy = views.pixels(anatomy)

    def _canvas(self, bar: int = 0) -> tuple[Figure, Axes]:
        """Return a figure that shows the anatomy, with `bar` pixels free beside it."""
        rows, columns = self.anatomy.shape
        height = max(rows, _MIN_HEIGHT)
        figure = black_figure(columns + bar, height)
        axes = view_axes(figure, self.views, (height - rows) // 2)
        grey_picture(axes, self.anatomy)
        return figure, axes

    def outline(self, masks: Mapping[str, Array]) -> bytes:
        """Return the anatomy with the edge of the mask, and any other masks filled."""
        figure, axes = self._canvas()
        for name, mask in masks.items():
            shown = np.ma.masked_equal(self.views.pixels(mask), 0)
            colour = ListedColormap([_MASKS[name][0]])
            axes.imshow(shown, cmap=colour, alpha=0.55, **_PIXELATED)
        inside = self.views.pixels(self.mask)
        if inside.any() and not inside.all():
            axes.contour(inside, [0.5], colors=_RED, linewidths=0.9)
        return png(figure)

    def flagged(self, flags: Array) -> bytes:
        """Return the anatomy, with the voxels that have a flag in red."""
        figure, axes = self._canvas()
        shown = np.ma.masked_equal(self.views.pixels(flags), 0)
        axes.imshow(shown, cmap=ListedColormap([_RED]), **_PIXELATED)
        return png(figure)

    def regions(self, labels: Array, indices: Sequence[int]) -> bytes:
        """Return the anatomy, with each label in its one of `region_colours`."""
        figure, axes = self._canvas()
        pixels = self.views.pixels(labels)
        shown = np.ma.array(np.searchsorted(indices, pixels), mask=pixels == 0)
        colours = ListedColormap(region_colours(len(indices)))
        axes.imshow(
            shown,
            cmap=colours,
            vmin=-0.5,
            vmax=len(indices) - 0.5,
            alpha=0.6,
            **_PIXELATED,
        )
        return png(figure)

    def draw(self, name: str, values: Array, scale: Array) -> bytes:
        """Return a map in the colour range of the values `scale`."""
        limits = colour_range(name, scale)
        return self.overlay(values, limits, COLOUR_MAP, colour_label(name))

    def removed(self, values: Array) -> bytes:
        """Return what a denoiser removed, in greys about 0."""
        top = max(np.percentile(np.abs(values[self.mask]), 99), 1e-9)
        return self.overlay(values, (-top, top), "gray", "Removed, as an MWF")

    def overlay(
        self, values: Array, limits: tuple[float, float], cmap: str, label: str
    ) -> bytes:
        """Return a map inside the mask, with a labelled colour bar."""
        figure, axes = self._canvas(_BAR)
        outside = self.views.pixels(self.mask) == 0
        shown = np.ma.array(self.views.pixels(values), mask=outside)
        image = axes.imshow(
            shown, cmap=cmap, vmin=limits[0], vmax=limits[1], **_PIXELATED
        )
        width = figure.get_figwidth() * _DPI
        slot = figure.add_axes((1 - (_BAR - 6) / width, 0.08, 12 / width, 0.84))
        bar = figure.colorbar(image, slot, format="%.4g")
        bar.set_label(label, color="white", size=7)
        slot.yaxis.set_label_coords(_LABEL_AT, 0.5)
        slot.tick_params(colors="white", labelsize=8)
        return png(figure)


def _chart() -> tuple[Figure, Any]:
    figure = Figure((5.4, 3.2))
    return figure, figure.add_axes((0.14, 0.16, 0.83, 0.8))


def mwf_histogram(mwf: Array) -> bytes:
    """Return the histogram of the fitted voxels' MWF. Its last bar has all above it."""
    figure, axes = _chart()
    top = 1.6 * colour_range("mwf", mwf)[1]
    counts, edges = np.histogram(np.minimum(mwf, top), 50, (0, top))
    axes.stairs(counts / max(mwf.size, 1), edges, fill=True, color="#0072b2")
    if mwf.size:
        axes.axvline(mwf.mean(), color="#d55e00", label=f"mean {mwf.mean():.3f}")
        axes.legend(frameon=False)
    axes.set(xlabel="MWF (last bar: all higher values)", ylabel="Fraction of voxels")
    return png(figure)


def spectrum_chart(model: ForwardModel, quality: Quality) -> bytes:
    """Return the mean distribution with its windows."""
    figure, axes = _chart()
    draw_spectrum(axes, model, quality.spectrum)
    return png(figure)


def residual_chart(model: ForwardModel, quality: Quality) -> bytes:
    """Return the quartiles of the residual at each echo."""
    figure, axes = _chart()
    low, median, high = quality.residual
    axes.axhline(0, color="0.5", lw=0.8)
    axes.fill_between(
        model.echo_times, low, high, alpha=0.3, label="interquartile range"
    )
    axes.plot(model.echo_times, median, ".-", label="median")
    axes.set(xlabel="Echo time (ms)", ylabel="(measured − fitted) / σ")
    axes.legend(frameon=False)
    return png(figure)


def snr_chart(model: ForwardModel, quality: Quality) -> bytes:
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
    name = "SNR after denoising" if "median_denoised_snr" in quality.numbers else "SNR"
    axes.set(
        xscale="log",
        xlabel=f"{name} (orange: below the bins)",
        ylabel="Fraction of voxels",
    )
    axes.xaxis.set_major_formatter("{x:g}")
    return png(figure)
