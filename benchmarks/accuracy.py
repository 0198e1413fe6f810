"""Error, bias and interval coverage of every method, on voxels simulated here."""

import argparse
from typing import Any

import numpy as np
from common import print_table

from dipy_spanreg import SpanRegT2Fit, SpanRegT2Model
from dipy_spanreg.relaxometry import epg_kernel
from dipy_spanreg.sims import SimulatedVoxels, simulate_voxels
from dipy_spanreg.sims.scanner import FINE_T2, add_rician_noise
from dipy_spanreg.sims.voxels import peak

PROTOCOLS = {"32 × 10": (32, 10.0), "48 × 8": (48, 8.0), "56 × 7": (56, 7.0)}
TISSUES = ("two_pool", "mixed", "no_myelin", "long_t2", "fixed", "slow_myelin")
SNRS = ((50, 150), (150, 300), (300, 800))
METHODS: dict[str, dict[str, Any]] = {
    "χ²": {"method": "chi2"},
    "SpanReg": {},
    "prior": {"prior": "brain"},
    "SpanReg, t2": {"penalty": "t2"},
    "χ², t2": {"method": "chi2", "penalty": "t2"},
    "NNLS": {"method": "nnls"},
    "DP": {"method": "dp"},
    "L-curve": {"method": "lcurve"},
    "GCV": {"method": "gcv"},
    "Regińska": {"method": "reginska"},
    "Bayes": {"method": "bayes"},
}
MAIN = ("χ²", "SpanReg", "prior")
CASE = ["echoes × ms", "tissue", "SNR"]


class Case:
    """Simulated voxels of one protocol, tissue and range of SNR."""

    def __init__(self, protocol: str, tissue: str, snr: tuple, count: int) -> None:
        echoes, spacing = PROTOCOLS[protocol]
        self.times = spacing * np.arange(1, echoes + 1)
        self.label = [protocol, tissue, f"{snr[0]}–{snr[1]}"]
        self.voxels: SimulatedVoxels = simulate_voxels(
            self.times, count, tissue=tissue, snr=snr, seed=2024
        )

    def fit(self, **settings: Any) -> SpanRegT2Fit:
        """Fit the voxels."""
        return SpanRegT2Model(self.times, **settings).fit(self.voxels.signal)

    def error(self, **settings: Any) -> np.ndarray:
        """Return each voxel's fitted MWF minus its true one."""
        return self.fit(**settings).mwf - self.voxels.mwf


def _score(error: np.ndarray) -> str:
    return f"{np.abs(error).mean():.4f} ({error.mean():+.3f})"


def _errors(cases: list[Case]) -> None:
    ratios, biases = [], []
    for case in cases:
        errors = [case.error(**settings) for settings in METHODS.values()]
        chi2, *others = np.abs(errors).mean(axis=1)
        ratios.append([*case.label, chi2, *(f"{x / chi2:.2f}" for x in others)])
        biases.append([*case.label, *(f"{x:+.3f}" for x in np.mean(errors, axis=1))])
    title = "Mean absolute error of χ², and each other method's ratio to it"
    print_table(title, [*CASE, *METHODS], ratios)
    print_table("Bias", [*CASE, *METHODS], biases)


def _intervals(cases: list[Case]) -> None:
    rows = []
    for case in cases:
        rows.append(list(case.label))
        for prior in (None, "brain"):
            low, high = case.fit(prior=prior).mwf_interval(0.9)
            covered = (low <= case.voxels.mwf) & (case.voxels.mwf <= high)
            rows[-1] += [f"{covered.mean():.2f}", f"{np.median(high - low):.2f}"]
    header = [*CASE, "coverage", "width", "coverage, prior", "width, prior"]
    print_table("90 % intervals", header, rows)


def _floor(count: int) -> None:
    """Show what the Rician floor does to the long-T2 water, and to the MWF."""
    rows = []
    for snr in ((20, 50), (50, 150)):
        for protocol in ("32 × 10", "56 × 7"):
            case = Case(protocol, "two_pool", snr, count)
            fits = [case.fit(noise=noise) for noise in ("gaussian", "rician")]
            errors = [np.abs(fit.mwf - case.voxels.mwf).mean() for fit in fits]
            free = [fit.fwf.mean() for fit in fits]
            rows.append([*case.label, *(f"{x:.4f}" for x in errors + free)])
    header = ["MWF error, kept", "removed", "false free water, kept", "removed"]
    print_table("The Rician floor", [*CASE, *header], rows)


def _one_tissue(count: int) -> None:
    """Change the water beside a myelin peak at 20 ms, with an MWF of 0.14."""
    times, rng, rows = 10.0 * np.arange(1, 33), np.random.default_rng(0), []
    others = {
        "70 ± 7 ms": peak(70, 7),
        "70 ± 14 ms": peak(70, 14),
        "70 ± 7 ms, 1 % CSF": 0.99 * peak(70, 7) + 0.01 * peak(1800, 150),
        "70 ± 7 ms, 10 % CSF": 0.9 * peak(70, 7) + 0.1 * peak(1800, 150),
    }
    for name, other in others.items():
        clean = epg_kernel(times, FINE_T2, 160) @ (0.14 * peak(20, 3) + 0.86 * other)
        signal = add_rician_noise(np.tile(clean, (count, 1)), clean[0] / 200, rng)
        models = (SpanRegT2Model(times, **METHODS[method]) for method in MAIN)
        rows.append([name, *(_score(model.fit(signal).mwf - 0.14) for model in models)])
    print_table("One tissue at SNR 200: error (bias)", ["other water", *MAIN], rows)


def main() -> None:
    """Print the later tables of doc/accuracy.md."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--voxels", type=int, default=4000, help="in each case")
    count = parser.parse_args().voxels
    cases = [Case("32 × 10", tissue, snr, count) for tissue in TISSUES for snr in SNRS]
    cases += [
        Case(protocol, tissue, (100, 300), count)
        for protocol in list(PROTOCOLS)[1:]
        for tissue in TISSUES
    ]
    cases.append(Case("32 × 10", "two_pool", (1500, 5000), count))
    _errors(cases)
    _intervals(cases[: len(TISSUES) * len(SNRS)])
    _floor(count)
    _one_tissue(count)


if __name__ == "__main__":
    main()
