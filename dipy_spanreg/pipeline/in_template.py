"""The step that takes maps to the template's space."""

from typing import TYPE_CHECKING, Any

from .._types import Array
from ..io.catalogue import TEMPLATE_MAPS, get_map
from ..reconst import SpanRegT2Fit

if TYPE_CHECKING:
    from ..align import TemplateRegistration


def maps_in_template(
    fit: SpanRegT2Fit, template: "TemplateRegistration", verbose: bool
) -> dict[str, Any]:
    """Return the images in the template's space, by name."""
    fitted, keys = fit.S0 > 0, TEMPLATE_MAPS[:-1]
    maps: list[tuple[Array, Array]] = []
    for key in keys:
        values = get_map(fit, key)
        # A mean T2 of 0 says that there is no such water, and is no value to blend.
        maps.append((values, fitted & (values > 0) if key.endswith("_t2") else fitted))
    moved = template._maps_to_template(maps, verbose, only_brain=True)
    images = {key: image for key, (image, _) in zip(keys, moved, strict=True)}
    return images | {"fit_mask": moved[0][1]}
