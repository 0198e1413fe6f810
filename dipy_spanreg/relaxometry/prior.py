"""What T2 distributions of brain tissue look like."""

import math
from dataclasses import dataclass


@dataclass(frozen=True)
class Pool:
    """One kind of water that a voxel may hold beside its main peak.

    Parameters
    ----------
    t2 : (float, float)
        The range of the peak's T2 in ms. The prior is uniform in log T2.
    present : float
        The probability that a voxel holds any of it, above 0 and at most 1.
    share : (float, float)
        The mean and SD of its fraction where it is present: a normal, cut at 0.
    """

    t2: tuple[float, float]
    present: float
    share: tuple[float, float]

    def __post_init__(self) -> None:
        object.__setattr__(self, "t2", _t2_range(self.t2, "t2"))
        object.__setattr__(self, "share", tuple(float(x) for x in self.share))
        if not 0 < self.present <= 1:
            raise ValueError(f"present must be in (0, 1]; got {self.present}.")
        mean, sd = self.share if len(self.share) == 2 else (math.nan, math.nan)
        if not (0 <= mean <= 1 and 0 < sd <= 1):
            raise ValueError(
                "share must be (mean, SD) as fractions up to 1, with an SD above 0; "
                f"got {self.share}."
            )


def _t2_range(values: tuple[float, float], name: str) -> tuple[float, float]:
    if len(values) != 2 or not 0 < values[0] < values[1] < math.inf:
        raise ValueError(f"{name} must be (low, high) in ms, above 0; got {values}.")
    return float(values[0]), float(values[1])


@dataclass(frozen=True)
class TissuePrior:
    """A voxel as one main peak, and up to three other pools.

    The defaults are ``prior="brain"``: the living human brain at 1.5 to 3 T, be it
    healthy, demyelinated, oedematous or unmyelinated, and free water.

    Parameters
    ----------
    myelin, oedema, free_water : Pool
    main_t2 : (float, float)
        The usual T2 of intra- and extracellular water, in ms: the central 95 % of a
        log-normal.
    main_elsewhere : float
        The probability that the main peak is unusual, as in a lesion or a ventricle.
        It may then be anywhere from half the bottom of `main_t2` upwards.
    main_broad : float
        The probability that the main peak is broad, with an SD near 0.2 in ln T2 and
        not near 0.1.
    free_water_trace : float
        The probability that a voxel without `free_water` still has a trace of it, of
        about 1 %.

    Examples
    --------
    Fixed tissue, whose T2 values are short:

    >>> myelin = Pool(t2=(5, 15), present=0.8, share=(0.2, 0.1))
    >>> prior = TissuePrior(myelin=myelin, main_t2=(30, 70))
    """

    myelin: Pool = Pool(t2=(10.0, 38.0), present=0.79, share=(0.11, 0.105))
    oedema: Pool = Pool(t2=(140.0, 600.0), present=0.2, share=(0.0, 0.3))
    free_water: Pool = Pool(t2=(800.0, 2500.0), present=0.25, share=(0.0, 0.3))
    main_t2: tuple[float, float] = (50.0, 130.0)
    main_elsewhere: float = 0.2
    main_broad: float = 0.5
    free_water_trace: float = 0.1

    def __post_init__(self) -> None:
        object.__setattr__(self, "main_t2", _t2_range(self.main_t2, "main_t2"))
        for name in ("myelin", "oedema", "free_water"):
            pool = getattr(self, name)
            if not isinstance(pool, Pool):  # as read back from saved settings
                object.__setattr__(self, name, Pool(**pool))
        for name in ("main_elsewhere", "main_broad", "free_water_trace"):
            if not 0 < getattr(self, name) < 1:
                raise ValueError(
                    f"{name} must be between 0 and 1; got {getattr(self, name)}."
                )
