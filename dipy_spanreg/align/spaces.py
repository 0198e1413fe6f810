"""A template's space: MNI152, or a user's template with its transform to MNI152."""

import hashlib
import threading
from typing import NamedTuple

import numpy as np

from .._types import Array
from .mni import FINEST, mni_brain
from .optimise import Transform, fit_warp
from .strip import strip_skull
from .volumes import ImageSource, Volume, read_anatomy, space_code

_MIN_MNI_SCORE = 0.25  # for a template's tissues to be taken from MNI152
_WARP_SIZE = 3.0  # mm: the voxels of the SyN between the two templates
_MNI_CODE = 4  # NIfTI's, for MNI152
_LOCK = threading.Lock()
_LAST: dict[bytes, "Template"] = {}  # the last template that was given, by its hash


class Template(NamedTuple):
    """What a registration needs of a template."""

    grid: Volume  # the grid of resampled maps, without values
    brain: Volume
    to_mni: Transform | None
    space: int  # NIfTI's code for it


def empty_grid(shape: tuple[int, ...], affine: Array) -> Volume:
    """Return a grid that takes no memory."""
    return Volume(np.broadcast_to(False, shape), affine)


def _prepared(image: Volume, space: int) -> Template:
    grid = empty_grid(image.values.shape, image.affine)
    try:
        brain, affine, score = strip_skull(image)
    except ValueError:
        score = 0.0
    if score < _MIN_MNI_SCORE:
        return Template(grid, image.coarse(FINEST), None, space)
    size = max(_WARP_SIZE, image.sizes.min())
    return Template(grid, brain, fit_warp(brain, mni_brain(), affine, size), space)


def load_template(source: ImageSource | None) -> Template:
    """Return MNI152 or a user's template, which is stripped once for many scans."""
    if source is None:
        return Template(mni_brain(), mni_brain(), Transform(np.eye(4)), _MNI_CODE)
    image, space = read_anatomy(source, "The template"), space_code(source)
    digest = hashlib.sha256(np.ascontiguousarray(image.values).data)
    digest.update(np.r_[image.affine.ravel(), image.values.shape, space].tobytes())
    with _LOCK:
        if (key := digest.digest()) not in _LAST:
            _LAST.clear()
            _LAST[key] = _prepared(image, space)
        return _LAST[key]
