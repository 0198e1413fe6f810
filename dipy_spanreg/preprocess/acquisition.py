"""How a scan was acquired, in numbers and in words."""

from dataclasses import dataclass
from typing import Any

from ..relaxometry.pulses import (
    SliceProfile,
    check_flip_angles,
    check_slice_profile,
    describe_profile,
)

AUTO = "auto"
PLAIN: dict[str, Any] = {"slice_profile": None, "control_angle": 180.0, "n_coils": 1}


@dataclass(frozen=True)
class Acquisition:
    """What `estimate_acquisition` found, and its evidence.

    ``Acquisition(**values)`` restores one from `dataclasses.asdict`, also after JSON.

    Attributes
    ----------
    slice_profile, control_angle, n_coils
        The keywords of `SpanRegT2Model`.
    misfit_ratio : float
        The squared misfit of the plain model over that of these pulses, in the median
        voxel of the sample.
    mwf_shift : (float, float)
        The lowest and highest change of the sample's mean MWF over the pulses that
        fit about as well as these.
    n_voxels : int
        The single voxels in the sample, or 0 if no pulses were tried.
    notes : tuple of str
        What could not be estimated, and why.
    warnings : tuple of str
        Each problem that can affect the MWF.
    flip_angles : tuple of float or None
        As they were given.
    """

    slice_profile: SliceProfile = None
    control_angle: float = 180.0
    n_coils: int = 1
    misfit_ratio: float = 1.0
    mwf_shift: tuple[float, float] = (0.0, 0.0)
    n_voxels: int = 0
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    flip_angles: tuple[float, ...] | None = None

    def __post_init__(self) -> None:
        for name in ("mwf_shift", "notes", "warnings"):
            object.__setattr__(self, name, tuple(getattr(self, name)))
        profile = check_slice_profile(self.slice_profile)
        object.__setattr__(self, "slice_profile", profile)
        object.__setattr__(self, "flip_angles", check_flip_angles(self.flip_angles))

    def keywords(self) -> dict[str, Any]:
        """Return the values, for ``SpanRegT2Model(echo_times, **keywords)``."""
        given = {"flip_angles": self.flip_angles} if self.flip_angles else {}
        return {name: getattr(self, name) for name in PLAIN} | given

    def describe(self) -> str:
        """Return the values in words, and the evidence for pulses that were found."""
        train = "equal refocusing angles"
        if self.flip_angles:
            listed = ", ".join(f"{angle:g}" for angle in self.flip_angles)
            train = f"refocusing flip angles of {listed} degrees"
        elif self.control_angle < 180:
            train = f"a control angle of {self.control_angle:g} degrees"
        coils = "one coil" if self.n_coils == 1 else f"{self.n_coils} coils"
        profile = describe_profile(self.slice_profile)
        text = f"The acquisition was modelled with {profile}, {train} and {coils}."
        plain = self.slice_profile is None and self.control_angle == 180
        if plain or not self.n_voxels:
            return text
        low, high = self.mwf_shift
        return (
            f"{text} On a sample of {self.n_voxels} voxels, that made the squared "
            f"misfit {self.misfit_ratio:.1f} times smaller than an ideal train's. "
            "Pulses that fitted nearly as well moved the mean MWF by "
            f"{low:+.3f} to {high:+.3f}."
        )


def is_auto(value: Any) -> bool:
    """Say whether a value asks to be estimated."""
    return isinstance(value, str) and value == AUTO
