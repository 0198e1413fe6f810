"""The model's keywords, for all functions that take them."""

import inspect
from collections.abc import Callable, Mapping, Sequence
from typing import Any, TypedDict

from .._types import Array
from ..relaxometry.prior import TissuePrior
from .settings import PRESETS, SETTINGS


class ModelKeywords(TypedDict, total=False):
    """Their types, for checkers and editors. `Settings` has their defaults and help."""

    method: str
    kernel: str
    t2_range: Sequence[float] | Array | None
    n_t2: int | None
    t2_scale: str | None
    myelin_window: Sequence[float] | Array
    free_water_t2: float
    prior: str | TissuePrior | Mapping[str, object] | None
    noise: str
    t1: float
    lambdas: Sequence[float] | Array | None
    relative_lambdas: Sequence[float] | Array | None
    dictionary: Sequence[Sequence[float]] | Array | None
    answer: str
    snr_range: Sequence[float] | Array
    n_snr_bins: int
    n_runs: int
    seed: int
    slice_profile: float | Sequence[float | Sequence[float]] | Array | None
    control_angle: float
    nominal_angle: float
    n_coils: int
    penalty: str
    chi2_factor: float
    min_angle: float
    myelin_edge: float
    signed_free_water: bool | None
    flip_angles: Sequence[float] | Array | None
    echo_spacing: float | None


def show_model_keywords(function: Callable[..., Any]) -> None:
    """Have `inspect`, and so notebooks, list a function's ``**`` keywords."""
    signature = inspect.signature(function)
    *own, _ = signature.parameters.values()
    # A keyword that a preset may fill in shows None, for "not given".
    open_to_presets = {"relative_lambdas"}.union(*PRESETS.values())
    keywords = [
        inspect.Parameter(
            name,
            inspect.Parameter.KEYWORD_ONLY,
            default=None if name in open_to_presets else SETTINGS[name].default,
            annotation=kind,
        )
        for name, kind in ModelKeywords.__annotations__.items()
    ]
    function.__signature__ = signature.replace(parameters=own + keywords)  # type: ignore[attr-defined]
