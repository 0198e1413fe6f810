"""The time of each method and stage, as a ratio to one SciPy NNLS call a voxel."""

import argparse
import cProfile
import pstats
import tempfile
from functools import partial

import numpy as np
from common import (
    add_scan_arguments,
    hardware,
    least_seconds,
    print_table,
    slice_of_signals,
)
from plain_spanreg import plain_spanreg
from scipy.optimize import nnls

from dipy_spanreg import SpanReg, SpanRegT2Model
from dipy_spanreg.inverse import propose
from dipy_spanreg.inverse.rules import RULES
from dipy_spanreg.relaxometry import epg_kernel

METHODS = {
    "SpanReg": {},
    "SpanReg with the prior": {"prior": "brain"},
    "SpanReg with the t2 penalty": {"penalty": "t2"},
    **{name: {"method": name} for name in RULES},
}
STAGES = {
    "angle, noise, NNLS": ("prepare",),
    "regularisation": ("_span", "solve_by_rule"),
    "prior": ("apply_prior",),
}
PLAIN_VOXELS = 1000


def _fit(model: SpanRegT2Model, signals: np.ndarray, n_jobs: int = 1) -> list:
    fit = model.fit(signals, n_jobs=n_jobs)
    return [fit.mwf, fit.iewf, fit.fwf, fit.myelin_t2, fit.ie_t2, fit.S0, fit.snr]


def _stage_shares(model: SpanRegT2Model, signals: np.ndarray) -> list[str]:
    with cProfile.Profile() as profile:
        _fit(model, signals)
    spent = pstats.Stats(profile).get_stats_profile().func_profiles
    shares = [
        sum(spent[name].cumtime for name in names if name in spent)
        / spent["_fit"].cumtime
        for names in STAGES.values()
    ]
    return [f"{share:.0%}" for share in (*shares, 1 - sum(shares))]


def _methods(times: np.ndarray, signals: np.ndarray, repeats: int) -> None:
    models = {name: SpanRegT2Model(times, **more) for name, more in METHODS.items()}
    for model in models.values():
        _fit(model, signals)  # This compiles, and builds the tables.
    usual = models["SpanReg"].fit(signals)
    angle, snr = np.median(usual.refocusing_angle), np.median(usual.snr)
    kernel = epg_kernel(times, usual.model.t2_grid, angle)
    atoms, lambdas = propose(kernel, snr=snr)
    tables = SpanReg(kernel, atoms, lambdas[: usual.alpha.shape[-1]], snr=snr)
    some = signals[:: max(len(signals) // PLAIN_VOXELS, 1)]

    tasks = {name: partial(_fit, model, signals) for name, model in models.items()}
    tasks["SciPy nnls"] = lambda: [nnls(kernel, signal) for signal in signals]
    tasks["SpanReg on SciPy"] = partial(plain_spanreg, tables, some)
    cost = {k: x / len(signals) for k, x in least_seconds(tasks, repeats).items()}
    cost["SpanReg on SciPy"] *= len(signals) / len(some)
    print_table(
        f"One core, {len(signals):,} voxels, a kernel of shape {kernel.shape}",
        ["", "µs a voxel", "ratio to SciPy's nnls", *STAGES, "maps and the rest"],
        (
            [name, f"{1e6 * seconds:.0f}", f"{seconds / cost['SciPy nnls']:.2f}"]
            + (_stage_shares(models[name], signals) if name in models else [""] * 4)
            for name, seconds in cost.items()
        ),
    )


def _build_tables(times: np.ndarray) -> None:
    with tempfile.TemporaryDirectory() as empty:
        SpanRegT2Model(times, cache_dir=empty).build_tables()


def _scaling(times: np.ndarray, signals: np.ndarray, repeats: int) -> None:
    model, many = SpanRegT2Model(times), np.resize(signals, (100_000, times.size))
    tasks = {
        "one core": partial(_fit, model, many),
        "two cores": partial(_fit, model, many, 2),
        "tables": partial(_build_tables, times),
    }
    seconds = least_seconds(tasks, repeats)
    print_table(
        "100,000 voxels",
        ["seconds on one core", "speed-up on two", "18 tables ÷ that fit"],
        [
            [
                seconds["one core"],
                seconds["one core"] / seconds["two cores"],
                seconds["tables"] / seconds["one core"],
            ]
        ],
    )


def main() -> None:
    """Print the speed tables of doc/speed.md."""
    parser = argparse.ArgumentParser(description=__doc__)
    add_scan_arguments(parser)
    parser.add_argument("--repeats", type=int, default=3)
    args = parser.parse_args()
    times, signals = slice_of_signals(args)
    print(hardware())
    _methods(times, signals, args.repeats)
    _scaling(times, signals, args.repeats)


if __name__ == "__main__":
    main()
