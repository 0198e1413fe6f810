"""The step that takes maps to the template's space."""

from typing import TYPE_CHECKING, Any

import numpy as np

from .._types import Array
from ..io.catalogue import TEMPLATE_MAPS, get_map
from ..reconst import SpanRegT2Fit
from ..reconst.quality import measured_voxels

if TYPE_CHECKING:
    from ..align import TemplateRegistration


def maps_in_template(
    fit: SpanRegT2Fit,
    template: "TemplateRegistration",
    white: Array | None,
    lesions: Array | None,
    verbose: bool,
) -> dict[str, Any]:
    """Return the images in the template's space, by name.

    The MWF of white matter is multiplied by its mask, resampled, and divided by the
    resampled mask. So no other tissue is mixed into it.
    """
    fitted = measured_voxels(fit)
    maps: dict[str, tuple[Array, Array | None]] = {}
    for key in TEMPLATE_MAPS[:-1]:
        values = get_map(fit, key)
        # A mean T2 of 0 means that there is no such water, so it is not interpolated.
        maps[key] = values, fitted & (values > 0) if key.endswith("_t2") else fitted
    if white is not None:
        maps |= {"wm_mwf": (fit.mwf * white, None), "wm_weight": (white, None)}
    if lesions is not None:
        maps["lesions"] = lesions, None
    moved = template._maps_to_template(list(maps.values()), verbose, only_brain=True)
    images = {key: image for key, (image, _) in zip(maps, moved, strict=True)}
    if white is not None:
        total, share = (np.asarray(images[x].dataobj) for x in ("wm_mwf", "wm_weight"))
        mwf = np.divide(total, share, out=np.zeros_like(total), where=share > 0)
        images["wm_mwf"] = template._image(mwf)
    return images | {"fit_mask": moved[0][1]}
