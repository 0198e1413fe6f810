"""The keywords that our plots pass on, so that a type checker knows them."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, TypedDict

from .._types import FilePath, HasAffine, Numbers

if TYPE_CHECKING:
    from matplotlib.colors import Colormap
    from matplotlib.figure import Figure


class _Common(TypedDict, total=False):
    cmap: str | Colormap
    colorbar: bool
    black_bg: bool
    draw_cross: bool
    radiological: bool


class SliceKeywords(_Common, total=False):
    """The keywords that `plot_map` passes to `nilearn.plotting.plot_img`."""

    alpha: float
    brain_color: tuple[float, float, float]
    cbar_tick_format: str
    decimals: int | bool
    figure: Figure | int
    interpolation: str
    transparency: float | HasAffine | FilePath
    transparency_range: Sequence[float]


class MapKeywords(SliceKeywords, total=False):
    """The keywords that `compare_maps` passes to `plot_map`."""

    bg_img: Numbers | HasAffine | FilePath | None
    mask: Numbers | None
    display_mode: str
    slices: int | Sequence[int] | None


class ViewKeywords(_Common, total=False):
    """The keywords that `view_map` passes to `nilearn.plotting.view_img`."""

    annotate: bool
    cut_coords: Sequence[float]
    dim: float | str
    opacity: float
    show_lr: bool
    title: str
    width_view: int
