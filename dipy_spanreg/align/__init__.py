"""Registration of a scan to its structural image and to a template, on dipy.align."""

from .checks import check_for_structural
from .registration import Registration
from .stored import from_arrays, to_arrays
from .structural import StructuralRegistration, register_to_structural
from .template import TemplateRegistration
from .tissues import TISSUES
from .white_matter import pure_white_matter

__all__ = [
    "TISSUES",
    "Registration",
    "StructuralRegistration",
    "TemplateRegistration",
    "check_for_structural",
    "from_arrays",
    "pure_white_matter",
    "register_to_structural",
    "to_arrays",
]
