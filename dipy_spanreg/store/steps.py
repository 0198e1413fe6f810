"""The options of the steps around the fit. A record stores them as "options"."""

import math
from dataclasses import dataclass

from ..reconst.option import (
    COUNT,
    NUMBER,
    PATH,
    SWITCH,
    TEXT,
    among,
    apply_checks,
    between,
    declared,
    option,
    whole,
)
from ..reconst.settings import ACQUISITION
from ..relaxometry.timing import MAX_ECHOES

INPUT, CLEANING, OUTPUT = "the scan", "denoising", "outputs"  # headings of the help
DENOISERS = ("pooled", "nesma", "mppca")
OFF = "off"  # means None, and overrides a preset or a saved setting
_SWITCHED = among(False, True)


@dataclass(frozen=True)
class Steps:
    """The options. Any option that an older record lacks has its default."""

    __pydantic_config__ = {"extra": "forbid"}

    drop_echoes: int = option(
        0, COUNT, INPUT,
        "How many early echoes to leave out. The times given include them.",
        whole(0, MAX_ECHOES),
    )  # fmt: skip
    drop_late_echoes: int = option(
        0, COUNT, INPUT,
        "How many late echoes to leave out. The times given include them.",
        whole(0, MAX_ECHOES),
    )  # fmt: skip
    keep_volumes: bool = option(
        False, SWITCH, INPUT,
        "Treat every volume as an echo, even an outlier.", _SWITCHED,
    )  # fmt: skip
    brain_mask: bool = option(
        False, SWITCH, INPUT, "Find the brain in the scan, if you have no mask.",
        _SWITCHED,
    )  # fmt: skip
    denoise: str | None = option(
        None, TEXT, CLEANING,
        f"One of {', '.join(DENOISERS)} or {OFF}. The best for a brain is pooled.",
        among(None, *DENOISERS), shown=OFF,
    )  # fmt: skip
    nesma_threshold: float = option(
        0.025, NUMBER, CLEANING,
        "The largest difference between two decays that NESMA averages.",
        between(0, 1, "a fraction, such as 0.025"),
    )  # fmt: skip
    gibbs: bool = option(
        False, SWITCH, CLEANING, "Remove Gibbs ringing, after any denoising.", _SWITCHED
    )
    sigma: float | None = option(
        None, PATH, ACQUISITION,
        "The noise SD of the scan as given, a number or a map.",
        between(0, math.inf, "above 0, or a map"), shown="estimated in each voxel",
    )  # fmt: skip
    refocusing_angle: float | None = option(
        None, PATH, ACQUISITION, "A number or a map, in degrees.",
        between(0, 360, "in degrees, or a map"), shown="fitted in each voxel",
    )  # fmt: skip
    b1_units: str | None = option(
        None, TEXT, ACQUISITION, "ratio (1 is nominal) or percent (100 is nominal).",
        among(None, "ratio", "percent"),
    )  # fmt: skip
    interval: float | None = option(
        None, NUMBER, OUTPUT,
        "Also write the bounds of an uncertainty interval of the MWF. The flag alone "
        "means a level of 0.9.",
        between(0, 1, "a level between 0 and 1, such as 0.9"),
    )  # fmt: skip
    no_distribution: bool = option(
        False, SWITCH, OUTPUT,
        "Keep no T2 distributions, which saves memory and disk. load_fit needs them.",
        _SWITCHED,
    )  # fmt: skip
    save_predicted: bool = option(
        False, SWITCH, OUTPUT, "Also write the fitted decays.", _SWITCHED
    )

    def __post_init__(self) -> None:
        apply_checks(self)

    @property
    def denoises(self) -> bool:
        """Whether the fit sees less noise than the scan has."""
        return bool(self.denoise or self.gibbs)


STEPS = declared(Steps)
