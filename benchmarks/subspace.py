"""The error and the reported SNR of subspace reconstructions, beside full echoes."""

import numpy as np
from common import print_table

from dipy_spanreg import SpanRegT2Model, assess
from dipy_spanreg.denoise import pooled
from dipy_spanreg.relaxometry import epg_kernel
from dipy_spanreg.sims import textured_brain

SNR = 200
PROTOCOLS = (32, 10.0), (48, 8.0), (56, 7.0)  # echoes, and their spacing in ms
RANKS = 16, 12, 8, 6, 4


def basis(times: np.ndarray) -> np.ndarray:
    """Return the principal axes of EPG decays as rows, as a reconstruction has them."""
    t2 = np.geomspace(8, 2000, 60)
    decays = np.hstack([epg_kernel(times, t2, angle) for angle in range(130, 181, 5)])
    return np.linalg.svd(decays.T, full_matrices=False)[2]


def _rows(n_echoes: int, spacing: float) -> list[list]:
    times = spacing * np.arange(1, n_echoes + 1)
    brain = textured_brain(snr=1e7, n_slices=4, echo_times=times, seed=100)
    sigma = np.median(brain.data[brain.mask].max(axis=1)) / SNR
    real, imaginary = np.random.default_rng(0).normal(0, sigma, (2, *brain.data.shape))
    echoes, axes = brain.data + real + 1j * imaginary, basis(times)
    default, preset = SpanRegT2Model(times), SpanRegT2Model(times, preset="brain")
    rows: list[list] = [[n_echoes, x] for x in ("default", "preset", "SNR", "rank")]
    for rank in (n_echoes, *RANKS):
        data = np.rint(np.abs(echoes @ axes[:rank].T @ axes[:rank]))
        plain = default.fit(data, brain.mask)
        clean = preset.fit(pooled(data, brain.mask), brain.mask)
        errors = (f"{brain.score(fit.mwf).error:.4f}" for fit in (plain, clean))
        cells = *errors, round(assess(plain).numbers["median_snr"]), clean.subspace_rank
        for row, cell in zip(rows, cells, strict=True):
            row.append(cell)
    return rows


def main() -> None:
    """Print the table of doc/accuracy.md."""
    rows = [row for protocol in PROTOCOLS for row in _rows(*protocol)]
    header = ["echoes", "", "full", *(f"rank {rank}" for rank in RANKS)]
    print_table(f"Rounded magnitudes at an SNR of {SNR}", header, rows)


if __name__ == "__main__":
    main()
