"""Everything that shapes a fit: declared, checked and frozen."""

import math
from dataclasses import asdict, dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from .._types import Array
from ..inverse.checks import check_dictionary, check_lambdas, one_of, real_array
from ..inverse.dictionaries import (
    MAX_ATOMS,
    RELATIVE_LAMBDAS,
    default_families,
    gaussian_dictionary,
)
from ..inverse.penalties import (
    DIFFERENCES,
    L1,
    Penalty,
    check_penalty_suits,
    make_penalty,
)
from ..inverse.rules import CHI2_FACTOR, RULES, check_chi2_factor
from ..preprocess.acquisition import Acquisition
from ..relaxometry.bank import MIN_ANGLE
from ..relaxometry.kernels import KERNELS, is_epg
from ..relaxometry.noise import MAX_COILS
from ..relaxometry.prepare import MAX_SNR
from ..relaxometry.prior import TissuePrior
from ..relaxometry.pulses import (
    Pulses,
    SliceProfile,
    check_control_angle,
    check_flip_angles,
    check_nominal_angle,
    check_slice_profile,
    make_pulses,
)
from ..relaxometry.timing import (
    check_echo_spacing,
    default_t2_range,
    spacing_if_skipped,
)
from .option import (
    COUNT,
    NUMBER,
    NUMBERS,
    PAIR,
    SWITCH,
    TEXT,
    Kind,
    among,
    apply_checks,
    declared,
    option,
    whole,
)

METHODS = ("spanreg", *RULES)
MIN_T2_POINTS, MAX_T2_POINTS = 8, 500
PRESETS: dict[str, dict[str, Any]] = {
    "paper": {
        "t2_range": (1.0, 200.0),
        "n_t2": 200,
        "t2_scale": "linear",
        "dictionary": ((160, 2.0), (40, 3.0), (20, 4.0)),
        "lambdas": tuple(np.logspace(-6, 1, 16).tolist()),
        "signed_free_water": False,
    },
    "brain": {"signed_free_water": True},
}
METHOD, WINDOWS = "method", "T2 grid and windows"
ACQUISITION, SPAN = "acquisition", "SpanReg's lookup tables"
_MIN_BIN_RATIO = 1.05  # Closer bins above the range would need thousands of tables.
_LONGEST_IN_SECONDS = 10.0  # A T1 or a longest T2 up to this was not given in ms.
_SHORTEST_CSF_T2 = 500.0  # ms: below this, the end of the grid cannot stand for CSF
_Range = tuple[float, float]


class Pools(NamedTuple):
    """A weight from 0 to 1 for each point of the T2 grid, for each kind of water."""

    myelin: Array
    intra_extra: Array
    free: Array


def _window(value: Any, name: str) -> _Range:
    pair = real_array(value, name, 1).tolist()
    if len(pair) != 2 or not 0 <= pair[0] < pair[1]:
        raise ValueError(
            f"{name} must be two positive numbers, low then high; got {pair}."
        )
    return pair[0], pair[1]


def _range(value: Any, name: str) -> _Range:
    low, high = _window(value, name)
    if low == 0:
        raise ValueError(f"{name} must be two positive numbers, low then high; got 0.")
    return low, high


def _number(value: Any, name: str) -> float:
    return float(real_array(value, name, 0))


def _long_time(value: Any, name: str) -> float:
    time = _number(value, name)
    if time <= _LONGEST_IN_SECONDS:
        raise ValueError(
            f"{name} reaches only {time:g}, which looks like seconds. Give it in "
            "milliseconds."
        )
    return time


def _t2_range(value: Any, name: str) -> _Range:
    low, high = _range(value, name)
    return low, _long_time(high, name)


def _min_angle(value: Any, name: str) -> float:
    if not MIN_ANGLE <= (angle := _number(value, name)) < 180:
        raise ValueError(
            f"{name} must be in degrees, from {MIN_ANGLE:g} to below 180; got "
            f"{angle:g}."
        )
    return angle


def _edge(value: Any, name: str) -> float:
    if (width := _number(value, name)) < 0:
        raise ValueError(f"{name} must be a width in ms, or 0; got {width:g}.")
    return width


def _switch(value: Any, name: str) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise ValueError(f"{name} must be True or False; got {value!r:.60}.")
    return bool(value)


def _lambdas(value: Any, name: str) -> tuple[float, ...]:
    return tuple(check_lambdas(value, name).tolist())


def _rows(value: Any, name: str) -> tuple[tuple[float, ...], ...]:
    return tuple(map(tuple, real_array(value, name, 2).tolist())) if len(value) else ()


def _prior(value: Any, name: str) -> TissuePrior:
    if isinstance(value, dict):
        return TissuePrior(**value)
    if isinstance(value, TissuePrior):
        return value
    one_of(value, f"{name}, unless it is a TissuePrior,", (None, "brain"))
    return TissuePrior()


@dataclass(frozen=True)
class Settings:
    """The keywords of `SpanRegT2Model`, as `make_settings` completes them."""

    method: str = option(
        "spanreg", TEXT, METHOD,
        f"One of {', '.join(METHODS)}. All but the first pick one Tikhonov parameter.",
        among(*METHODS),
    )  # fmt: skip
    kernel: str = option(
        "epg", TEXT, ACQUISITION,
        "epg models stimulated echoes, with a refocusing angle for each voxel; "
        "epg_magnitude takes the absolute value of each of its curves, as DECAES does; "
        "exponential has no stimulated echoes. EPG needs echoes of one evenly spaced "
        "train. For any others, exponentials are used with a warning.",
        among(*KERNELS),
    )  # fmt: skip
    t2_range: _Range = option(
        None, PAIR, WINDOWS,
        "The ends of the T2 grid in ms. A first echo before 6.7 ms lowers the usual "
        "start to 1.5 times its time, and at most to 6.",
        _t2_range, shown="10 2000",
    )  # fmt: skip
    n_t2: int = option(
        60, COUNT, WINDOWS, "The size of the T2 grid.",
        whole(MIN_T2_POINTS, MAX_T2_POINTS),
    )  # fmt: skip
    t2_scale: str = option(
        "log", TEXT, WINDOWS, "The spacing of the grid, log or linear.",
        among("log", "linear"),
    )  # fmt: skip
    myelin_window: _Range = option(
        (6.0, 40.0), PAIR, WINDOWS,
        "The lowest and highest T2 of myelin water in ms, both included.",
        _window,
    )  # fmt: skip
    free_water_t2: float = option(
        200.0, NUMBER, WINDOWS,
        "Water above this T2 (ms) is free. Below it, and above the myelin window, it "
        "is intra- or extracellular.",
        _number,
    )  # fmt: skip
    prior: TissuePrior | None = option(
        None, Kind("str or TissuePrior", "string", str), METHOD,
        "brain uses a prior for brain tissue.",
        _prior, shown="none, as in the paper",
    )  # fmt: skip
    noise: str = option(
        "auto", TEXT, ACQUISITION,
        "rician removes the noise floor of magnitudes; gaussian is for data that have "
        "none. auto removes it for SpanReg or for several coils, and otherwise leaves "
        "it, as other tools do.",
        among("auto", "rician", "gaussian"),
    )  # fmt: skip
    t1: float = option(
        1000.0, NUMBER, ACQUISITION, "The T1 of stimulated echoes in ms.", _long_time
    )
    lambdas: tuple[float, ...] | None = option(
        None, NUMBERS, SPAN,
        "One set of Tikhonov parameters for every SNR, in place of relative_lambdas.",
        _lambdas,
    )  # fmt: skip
    relative_lambdas: tuple[float, ...] = option(
        RELATIVE_LAMBDAS, NUMBERS, SPAN,
        "The Tikhonov parameters, in units of each SNR bin's noise.",
        _lambdas,
    )  # fmt: skip
    dictionary: tuple[tuple[float, ...], ...] = option(
        (), NUMBERS, SPAN,
        "A count and an SD for each family of Gaussian atoms, with the SD in ln T2, or "
        "in ms on a linear grid. Python also takes atoms of shape (n_atoms, n_t2).",
        _rows, shown="30 with an SD of 1/35 of the grid, and 14 twice as wide",
    )  # fmt: skip
    answer: str = option(
        "alpha", TEXT, SPAN,
        "alpha for the sum of the solutions, or c for the paper's other answer, a sum "
        "of atoms.",
        among("alpha", "c"),
    )  # fmt: skip
    snr_range: _Range = option(
        (10.0, 800.0), PAIR, SPAN,
        "The ends of the logarithmic SNR bins. Further bins of the same ratio follow "
        "above, as needed.",
        _range,
    )  # fmt: skip
    n_snr_bins: int = option(18, COUNT, SPAN, "The bins in that range.", whole(1, 200))
    n_runs: int = option(
        20, COUNT, SPAN, "Noise draws for each atom of a table.", whole(1, 10_000)
    )
    seed: int = option(
        0, COUNT, SPAN, "The seed of those draws. Nothing else in a fit is random.",
        whole(0, 2**63 - 1),
    )  # fmt: skip
    slice_profile: SliceProfile = option(
        None, Kind("float or array_like", "string", str), ACQUISITION,
        "For a 2-D scan. A number is the ratio of the refocused to the excited "
        "slice width, for pulses with the Fourier profile of a sinc. A pair is that "
        "ratio and the time-bandwidth product of real sinc pulses. Two rows or columns "
        "are your own excitation and refocusing angles across the slice.",
        check_slice_profile,
    )  # fmt: skip
    control_angle: float = option(
        180.0, Kind("float", "string", str), ACQUISITION,
        "In degrees. Every refocusing pulse after the first is scaled by this over "
        "180.",
        check_control_angle,
    )  # fmt: skip
    nominal_angle: float = option(
        180.0, NUMBER, ACQUISITION,
        "The refocusing angle in degrees at nominal B1, where the excitation is 90.",
        check_nominal_angle,
    )  # fmt: skip
    n_coils: int = option(
        1, Kind("int", "string", str), ACQUISITION,
        "The coils whose sum of squares was taken, which sets the noise floor.",
        whole(1, MAX_COILS),
    )  # fmt: skip

    penalty: str = option(
        "identity", TEXT, METHOD,
        "What regularisation keeps small: identity, the distribution itself; t2, the "
        "distribution divided by the grid's steps in ms; its slope or curvature; or "
        "l1, its L1 norm, for the methods chi2 and dp.",
        among("t2", *DIFFERENCES, L1),
    )  # fmt: skip
    chi2_factor: float = option(
        CHI2_FACTOR, NUMBER, METHOD,
        "The factor by which method chi2 raises the squared misfit.", check_chi2_factor,
    )  # fmt: skip
    min_angle: float = option(
        MIN_ANGLE, NUMBER, ACQUISITION,
        "The lowest refocusing angle that is searched, in degrees.", _min_angle,
    )  # fmt: skip
    myelin_edge: float = option(
        0.0, NUMBER, WINDOWS,
        "Softens the top of the myelin window: water counts 90 percent this many ms "
        "below it, and 10 percent as far above.",
        _edge,
    )  # fmt: skip
    signed_free_water: bool = option(
        None, SWITCH, METHOD,
        "Lets a voxel's CSF fraction be negative or out of phase, where that fits "
        "significantly better. Gibbs ringing and motion ghosts cause that, and "
        "otherwise lower the MWF.",
        _switch, shown="on for SpanReg",
    )  # fmt: skip
    flip_angles: tuple[float, ...] | None = option(
        None, NUMBERS, ACQUISITION,
        "The nominal refocusing angles in degrees and in order, such as 125 118 111. "
        "The last one repeats. They take the place of control_angle and nominal_angle.",
        check_flip_angles,
    )  # fmt: skip
    echo_spacing: float | None = option(
        None, NUMBER, ACQUISITION,
        "The time between refocusing pulses in ms, if the echo times are only some "
        "echoes of an evenly spaced train. EPG then runs over the whole train.",
        check_echo_spacing,
    )  # fmt: skip

    def __post_init__(self) -> None:
        apply_checks(self)
        if self.signed_free_water is None:
            has_csf = self.t2_range[1] >= _SHORTEST_CSF_T2
            is_on = self.method == "spanreg" and has_csf
            object.__setattr__(self, "signed_free_water", is_on)
        object.__setattr__(self, "nominal_angle", self.pulses().nominal_angle)
        if not self.dictionary:
            families = default_families(float(np.ptp(self._axis())))
            object.__setattr__(self, "dictionary", _rows(families, "dictionary"))
        if len(self.atoms()) > MAX_ATOMS:
            raise ValueError(f"The dictionary may have at most {MAX_ATOMS} atoms.")
        if self.method != "spanreg" and (self.prior or self.answer != "alpha"):
            raise ValueError(
                f"prior and answer belong to method 'spanreg', not {self.method!r}. "
                "Leave them or the method out."
            )
        check_penalty_suits(self.penalty, self.method)
        if not is_epg(self.kernel) and not self.pulses().symmetric:
            raise ValueError(
                "slice_profile, control_angle and flip_angles need the EPG kernel. "
                "Leave them or the kernel out."
            )
        if self.signed_free_water and self.t2_range[1] < _SHORTEST_CSF_T2:
            raise ValueError(
                "signed_free_water takes the longest T2 of the grid for CSF, and that "
                f"is only {self.t2_range[1]:g} ms. Raise t2_range to "
                f"{_SHORTEST_CSF_T2:g} ms or more, or turn signed_free_water off."
            )
        self._check_windows()

    def _check_windows(self) -> None:
        if not self.window(*self.myelin_window).any():
            raise ValueError(
                f"The myelin window {self.myelin_window} holds no point of the T2 grid "
                f"{self.t2_range}. Both are in ms: change myelin_window or t2_range."
            )
        if self.free_water_t2 < self.myelin_window[1]:
            raise ValueError(
                f"free_water_t2 ({self.free_water_t2:g} ms) lies below the top of the "
                f"myelin window {self.myelin_window}. Raise it."
            )

    def _axis(self) -> Array:
        return np.log(self.t2_grid()) if self.t2_scale == "log" else self.t2_grid()

    def t2_grid(self) -> Array:
        """Return the T2 values in ms, shape (n_t2,)."""
        space: Any = np.geomspace if self.t2_scale == "log" else np.linspace
        return space(*self.t2_range, self.n_t2)

    def window(self, low: float, high: float = math.inf) -> Array:
        """Return which grid points lie from `low` to `high` ms, both included."""
        t2 = self.t2_grid()
        return (t2 >= low * (1 - 1e-12)) & (t2 <= high * (1 + 1e-12))

    def pools(self) -> Pools:
        """Return how much each grid point counts as each kind of water."""
        low, top = self.myelin_window
        myelin = self.window(low, top).astype(float)
        tissue = self.window(low, self.free_water_t2)
        free = ~self.window(0, self.free_water_t2)
        if self.myelin_edge:
            below = ndtr(ndtri(0.9) * (top - self.t2_grid()) / self.myelin_edge)
            myelin = np.where(tissue, below, 0.0)
        return Pools(myelin, tissue - myelin, free.astype(float))

    def penalty_matrix(self) -> Penalty:
        """Return L. For "t2" that is diag(1 / ΔT2), with the first step taken twice."""
        if self.penalty != "t2":
            return make_penalty(self.penalty, self.n_t2)
        steps = np.diff(self.t2_grid())
        return make_penalty(np.diag(1 / np.r_[steps[0], steps]), self.n_t2)

    def atoms(self) -> Array:
        """Return the dictionary, shape (n_atoms, n_t2)."""
        given: Any = self.dictionary
        if len(given[0]) == 2:
            return gaussian_dictionary(self._axis(), given)
        return check_dictionary(given, self.n_t2)

    def snr_edges(self) -> Array:
        """Return the edges of the SNR bins, shape (n_snr_bins + 1,)."""
        return np.geomspace(*self.snr_range, self.n_snr_bins + 1)

    def all_snr_edges(self) -> Array:
        """Return `snr_edges`, and further ones of the same ratio, up to any SNR."""
        edges = self.snr_edges()
        ratio = max(edges[1] / edges[0], _MIN_BIN_RATIO)
        count = math.ceil(math.log(MAX_SNR / edges[-1], ratio))
        return np.r_[edges, edges[-1] * ratio ** np.arange(1, count + 1)]

    def pulses(self) -> Pulses:
        """Return what the EPG kernel needs to know of the pulses."""
        return make_pulses(
            self.slice_profile, self.control_angle, self.nominal_angle, self.flip_angles
        )

    def n_lambdas(self) -> int:
        """Return how many weights α a voxel has: none for a single-λ method."""
        if self.method != "spanreg":
            return 0
        return len(self.lambdas or self.relative_lambdas)

    def corrects_floor(self) -> bool:
        """Say whether the noise floor is removed."""
        if self.noise == "auto":
            return self.method == "spanreg" or self.n_coils > 1
        return self.noise == "rician"

    def keywords(self) -> dict[str, Any]:
        """Return the settings as model keywords that JSON can hold."""
        return asdict(self)


SETTINGS = declared(Settings)


def acquisition_of(s: Settings) -> Acquisition:
    """Return the pulses and coils that some settings model."""
    return Acquisition(
        s.slice_profile, s.control_angle, s.n_coils, flip_angles=s.flip_angles
    )


def make_settings(echo_times: Array, preset: str | None, **given: Any) -> Settings:
    """Fill the keywords that are None from the preset, and then from the defaults."""
    one_of(preset, "preset", (None, *PRESETS))
    if unknown := set(given) - set(SETTINGS):
        raise TypeError(f"SpanRegT2Model got an unexpected keyword {min(unknown)!r}.")
    values = {"t2_range": default_t2_range(echo_times), **PRESETS.get(preset or "", {})}
    if given.get("relative_lambdas") is not None:
        values.pop("lambdas", None)
    values.update({name: value for name, value in given.items() if value is not None})
    values["echo_spacing"] = spacing_if_skipped(echo_times, given.get("echo_spacing"))
    return Settings(**values)
