"""Maps over anatomy, drawn by nilearn."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, Unpack

import numpy as np

from .._types import Array, FilePath, HasAffine, Numbers, OutputFile, Reference
from ..inverse.checks import one_of
from ..reconst import SpanRegT2Fit
from .display import COLOUR_MAP, colour_label
from .figures import save_figure
from .keywords import MapKeywords, SliceKeywords, ViewKeywords
from .layers import colour_limits, make_layers, overlay_image

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from nilearn.plotting.displays import BaseSlicer
    from nilearn.plotting.html_stat_map import StatMapView

_Map = SpanRegT2Fit | Numbers | HasAffine | FilePath
_VIEWS = ("x", "y", "z")


def _colour_bar(axes: Any, name: str, low: float, high: float, cmap: Any) -> None:
    """Take room for a labelled bar from these axes, before nilearn fills them."""
    from matplotlib import cm, colors

    figure = np.ravel(axes)[0].figure
    scale = cm.ScalarMappable(colors.Normalize(low, high), cmap)
    share = 1.0 / (
        figure.get_figwidth() * sum(a.get_position().width for a in np.ravel(axes))
    )
    bar = figure.colorbar(
        scale, ax=axes, fraction=min(share, 0.3), pad=0.02, shrink=0.8, format="%.3g"
    )
    text_colour = "white" if sum(figure.get_facecolor()[:3]) < 1.5 else "black"
    bar.set_label(colour_label(name), color=text_colour, parse_math=False)
    bar.ax.tick_params(colors=text_colour)


def _new_axes(count: int, width: float) -> Any:
    """Return a row of axes each this many inches wide, on black."""
    import matplotlib.pyplot as plt

    edges = {"left": 0, "right": 1, "bottom": 0, "top": 1, "wspace": 0}
    size = (count * width + 1.1, 3.6)
    options: dict[str, Any] = {"squeeze": False, "figsize": size, "facecolor": "black"}
    return plt.subplots(1, count, gridspec_kw=edges, **options)[1][0]


def plot_map(
    source: _Map,
    reference: Reference | None = None,
    name: str = "mwf",
    *,
    bg_img: Numbers | HasAffine | FilePath | None = None,
    mask: Numbers | None = None,
    display_mode: str | None = None,
    slices: int | Sequence[int] | None = None,
    vmin: float | None = None,
    vmax: float | None = None,
    title: str | None = None,
    axes: Axes | None = None,
    output_file: OutputFile = None,
    **kwargs: Unpack[SliceKeywords],
) -> BaseSlicer:
    """Draw slices of a map over the scan, along the scan's own voxel axes.

    Parameters
    ----------
    source : SpanRegT2Fit, array_like of shape (x, y, z), image or path
        A file with a BIDS name, such as sub-01_MWFmap.nii.gz, is in percent or seconds.
        It is drawn as a fraction or in ms, as all other maps are.
    reference : Scan, image, path or ndarray of shape (4, 4), optional
        The source of the geometry. The first echo of a scan is also the background.
    name : str
        Which map of a fit. For an array or an image, its name or any label for the bar.
    bg_img : image, path or array_like of shape (x, y, z), optional
        Another anatomy. An image is resampled to the map's grid.
    mask : array_like, shape (x, y, z), optional
        Where to show the map. By default a fit's mask, or where the map is not 0.
    display_mode : {"x", "y", "z"}, optional
        Sagittal, coronal or axial. By default the plane of a slab, or else axial.
    slices : int or list of int, optional
        Slice numbers in the array. By default up to five, spread over the mask.
    vmin, vmax : float, optional
        The ends of the colour bar, in the map's units.
    title : str, optional
    axes : matplotlib.axes.Axes, optional
    output_file : str or Path, optional
        Save the figure there, and close it unless `axes` is given.
    **kwargs
        For `nilearn.plotting.plot_img`, such as `cmap`.

    Returns
    -------
    nilearn.plotting.displays.BaseSlicer
    """
    from nilearn.plotting import plot_img

    one_of(display_mode, "display_mode", (None, *_VIEWS))
    layers = make_layers(source, reference, name, bg_img, mask)
    grid = layers.grid
    axis = _VIEWS.index(display_mode) if display_mode else grid.slice_axis()
    cuts = grid.cuts(layers.mask, axis, 5)
    if slices is not None:
        cuts = grid.from_original(axis, slices)
    low, high = colour_limits(name, layers.values[layers.mask], vmin, vmax)
    overlay, threshold = overlay_image(layers, low, high)
    own = axes is None
    if axes is None:
        axes = _new_axes(1, 2.8 * len(cuts))[0]
    options: dict[str, Any] = {"cmap": COLOUR_MAP, "black_bg": True, **kwargs}
    if options.pop("colorbar", True):
        _colour_bar(axes, name, low, high, options["cmap"])
    display = plot_img(
        overlay,
        bg_img=grid.image(layers.background),
        display_mode=_VIEWS[axis],
        cut_coords=[grid.affine[axis, 3] + grid.sizes[axis] * cut for cut in cuts],
        threshold=threshold,
        vmin=low,
        vmax=high,
        resampling_interpolation="nearest",
        annotate=False,
        colorbar=False,
        axes=axes,
        **options,
    )
    if grid.has_sides:
        display.annotate(positions=False)
    if title:
        display.title(title, x=0.35, size=11, parse_math=False)
    save_figure(axes.figure, output_file, close=own)
    return display


def compare_maps(
    sources: Mapping[str, _Map],
    reference: Reference | None = None,
    name: str = "mwf",
    *,
    vmin: float | None = None,
    vmax: float | None = None,
    axes: Sequence[Axes] | Array | None = None,
    output_file: OutputFile = None,
    **kwargs: Unpack[MapKeywords],
) -> list[BaseSlicer]:
    """Draw one slice of several maps side by side, on one colour scale.

    Parameters
    ----------
    sources : dict
        From each panel's title to a fit, an array or an image, all on one grid.
    reference, name, vmin, vmax, output_file
        As for `plot_map`.
    axes : list of matplotlib.axes.Axes, optional
        One for each source.
    **kwargs
        For `plot_map`, such as `slices`.

    Returns
    -------
    list of nilearn.plotting.displays.BaseSlicer
    """
    layers = [make_layers(x, reference, name, None, None) for x in sources.values()]
    if len({x.values.shape for x in layers}) != 1:
        raise ValueError("sources must be one or more maps, all of one shape.")
    values = np.concatenate([x.values[x.mask] for x in layers])
    vmin, vmax = colour_limits(name, values, vmin, vmax)
    grid, mask = layers[0].grid, np.any([x.mask for x in layers], axis=0)
    mode = kwargs.setdefault("display_mode", _VIEWS[grid.slice_axis()])
    one_of(mode, "display_mode", _VIEWS)
    axis = _VIEWS.index(mode)
    # The numbering is its own inverse.
    centre = grid.from_original(axis, grid.cuts(mask, axis, 1))
    options: dict[str, Any] = {
        "slices": centre,
        "mask": mask,
        "vmin": vmin,
        "vmax": vmax,
        **kwargs,
    }
    own = axes is None
    if axes is None:
        axes = _new_axes(len(layers), 2.9)
    if options.pop("colorbar", True):
        _colour_bar(list(axes), name, vmin, vmax, options.get("cmap", COLOUR_MAP))
    displays = []
    for (title, source), panel in zip(sources.items(), axes, strict=True):
        options.update(title=title, axes=panel, colorbar=False)
        displays.append(plot_map(source, reference, name, **options))
    save_figure(axes[0].figure, output_file, close=own)
    return displays


def view_map(
    source: _Map,
    reference: Reference | None = None,
    name: str = "mwf",
    *,
    bg_img: Numbers | HasAffine | FilePath | None = None,
    mask: Numbers | None = None,
    vmin: float | None = None,
    vmax: float | None = None,
    output_file: OutputFile = None,
    **kwargs: Unpack[ViewKeywords],
) -> StatMapView:
    """Return an interactive view of a map, for a notebook or a browser.

    Parameters
    ----------
    source, reference, name, bg_img, mask, vmin, vmax
        As for `plot_map`.
    output_file : str or Path, optional
        Save the view there as HTML.
    **kwargs
        For `nilearn.plotting.view_img`.

    Returns
    -------
    nilearn.plotting.html_stat_map.StatMapView
    """
    from nilearn.plotting import view_img

    layers = make_layers(source, reference, name, bg_img, mask)
    grid = layers.grid
    low, high = colour_limits(name, layers.values[layers.mask], vmin, vmax)
    overlay, threshold = overlay_image(layers, low, high)
    centre = np.array([grid.cuts(layers.mask, axis, 1)[0] for axis in range(3)])
    options = {
        "cmap": COLOUR_MAP,
        "title": colour_label(name),
        "cut_coords": grid.affine[:3, 3] + grid.sizes * centre,
        "black_bg": True,
        "show_lr": grid.has_sides,
    }
    view = view_img(
        overlay,
        bg_img=grid.image(layers.background),
        threshold=threshold,
        symmetric_cmap=False,
        vmin=low,
        vmax=high,
        resampling_interpolation="nearest",
        **{**options, **kwargs},
    )
    if output_file is not None:
        view.save_as_html(output_file)
    return view
