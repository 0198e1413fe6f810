"""From a fit, an array or an image to the layers of its picture."""

import os
from pathlib import Path
from typing import Any, NamedTuple

import nibabel as nib
import numpy as np

from .._types import Array
from ..io.catalogue import MAPS, geometry_of, stored_unit, to_nifti
from ..io.read.formats import stem
from ..reconst import SpanRegT2Fit
from .display import Upright, colour_range


class Layers(NamedTuple):
    """A map, where it shows, and the anatomy under it, on the original grid."""

    grid: Upright
    values: Array
    mask: Array
    background: Array


def _loaded(source: Any) -> Any:
    return nib.load(Path(source)) if isinstance(source, str | os.PathLike) else source


def _stored_factor(image: Any) -> float:
    """Return the factor of a BIDS file's unit, percent or seconds, or else 1."""
    name = stem(Path(getattr(image, "get_filename", str)() or ""))
    suffixes = {kind.bids.rpartition("_")[2]: key for key, kind in MAPS.items()}
    _, is_bids, suffix = name.rpartition("_")
    return (
        stored_unit(suffixes[suffix], True)[0] if is_bids and suffix in suffixes else 1
    )


def _first_volume(source: Any) -> Array:
    data = source.dataobj if hasattr(source, "dataobj") else source
    first = np.asarray(data[:, :, :, 0] if len(data.shape) > 3 else data)
    return np.atleast_3d(np.abs(first) if first.dtype.kind == "c" else first)


def _anatomy(source: Any, reference: Any, shape: tuple[int, ...]) -> Array:
    """Return the first echo of a reference that has echoes, or else a fit's S0."""
    if hasattr(reference, "echo_times"):
        return _first_volume(reference.data)
    if len(getattr(reference, "shape", ())) == 4:
        return _first_volume(reference)
    if isinstance(source, SpanRegT2Fit):
        return np.reshape(source.S0, shape)
    return np.ones(shape)  # nilearn warns about an empty background.


def _background(source: Any, reference: Any, bg_img: Any, image: Any) -> Array:
    """Return the anatomy on the grid of `image`: as given, or else the first echo."""
    if hasattr(bg_img, "affine"):
        anatomy = _first_volume(bg_img)
        if anatomy.shape == image.shape and np.allclose(bg_img.affine, image.affine):
            return anatomy
        from nilearn.image import resample_to_img

        moving = nib.Nifti1Image(anatomy.astype(np.float32), bg_img.affine)
        return resample_to_img(moving, image, interpolation="linear").get_fdata()
    if bg_img is not None:
        return _first_volume(np.asarray(bg_img))
    return _anatomy(source, reference, image.shape)


def make_layers(
    source: Any, reference: Any, name: str, bg_img: Any, mask: Any
) -> Layers:
    """Gather the layers from the arguments that `plot_map` documents."""
    source, reference = _loaded(source), _loaded(reference)
    if hasattr(source, "dataobj"):
        image = to_nifti(source.get_fdata() / _stored_factor(source), source)
    else:
        image = to_nifti(source, np.eye(4) if reference is None else reference, name)
    values = np.asarray(image.dataobj)
    background = _background(source, reference, _loaded(bg_img), image)
    if values.ndim != 3 or background.shape != values.shape:
        raise ValueError(
            f"Expected a 3-D map on the grid of its reference {background.shape}; got "
            f"shape {values.shape}."
        )
    if mask is None:
        mask = source.mask if isinstance(source, SpanRegT2Fit) else values
    inside = (np.reshape(mask, values.shape) != 0) & np.isfinite(values)
    grid = Upright(values.shape, *geometry_of(image))
    return Layers(grid, values, inside, background)


def overlay_image(layers: Layers, low: float, high: float) -> tuple[Any, float]:
    """Return the map, and a threshold that hides the outside but no 0 inside."""
    tiny = 1e-5 * max(abs(low), abs(high))
    # nilearn hides what is below vmin.
    shown = np.clip(layers.values, low + tiny, high)
    shown[np.abs(shown) < 2 * tiny] = 2 * tiny
    return layers.grid.image(np.where(layers.mask, shown, 0)), tiny


def colour_limits(
    name: str, values: Array, vmin: float | None, vmax: float | None
) -> tuple[float, float]:
    """Return the limits that are given, or else those that suit the values."""
    low, high = colour_range(name.lower(), values)
    return low if vmin is None else vmin, high if vmax is None else vmax
