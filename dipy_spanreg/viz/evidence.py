"""Pictures of why a check stopped a scan, as PNG bytes."""

import numpy as np
from matplotlib.figure import Figure
from nibabel.affines import voxel_sizes

from .._types import Array
from .panels import png

_SHOWN_ECHOES = 16


def decay_picture(times: Array, decay: Array) -> bytes:
    """Draw a mean decay, and how each of its early echoes follows the one before."""
    figure = Figure((9, 3.6), layout="constrained")
    whole, steps = figure.subplots(1, 2)
    whole.plot(times, decay, ".-")
    whole.set(xlabel="Stated echo time (ms)", title="Mean signal of bright voxels")
    early = np.maximum(decay[:_SHOWN_ECHOES], 1e-30)
    numbers = np.arange(2, early.size + 1)
    steps.plot(numbers, early[1:] / early[:-1], "o-")
    steps.set(xticks=numbers, xlabel="Volume", title="Signal over the previous echo's")
    figure.supxlabel(
        "Expected on the right: even volumes above odd ones, by ever less."
    )
    return png(figure)


def mask_picture(echo: Array, marked: Array, affine: Array) -> bytes:
    """Outline a mask on an echo, in the slice along each axis that has most of it."""
    figure, sizes = Figure((11, 4), layout="constrained"), voxel_sizes(affine)
    shown = [i for i in range(3) if min(np.delete(echo.shape, i)) > 1]
    top = np.nanpercentile(echo, 99)
    for number, axis in enumerate(shown, 1):
        others = [i for i in range(3) if i != axis]
        index = marked.sum(axis=tuple(others)).argmax()
        image, mask = (x.take(index, axis).T for x in (echo, marked))
        axes = figure.add_subplot(1, len(shown), number)
        aspect = sizes[others[1]] / sizes[others[0]]
        axes.imshow(image, "gray", vmin=0, vmax=top, origin="lower", aspect=aspect)
        axes.contour(mask, [0.5], colors="#d55e00", linewidths=1)
        axes.set_axis_off()
    figure.suptitle("The given mask on a late echo")
    return png(figure)
