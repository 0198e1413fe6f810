"""How much each setting finds of a faint, local change in even white matter."""

import argparse
import sys
from pathlib import Path

import numpy as np
from common import fit_preset, print_table

from dipy_spanreg import SpanRegT2Fit, SpanRegT2Model
from dipy_spanreg.preprocess.acquisition import PLAIN
from dipy_spanreg.sims.scanner import REALISTIC

sys.path.append(str(Path(__file__).parents[1] / "tests"))
from even_brain import ECHO_TIMES, EvenBrain, even_brain

LOSS, LONGER = 0.03, 7.0  # of the MWF, and ms of the main T2
RADII = 12.0, 8.0, 4.0  # mm
PATTERNS = {"even": 0.0, "patterned": 0.02}  # the SD of white matter's MWF
SETTINGS = {"Default": None, "`--preset brain`": "brain"}


def _fit(brain: EvenBrain, voxels: np.ndarray, preset: str | None) -> SpanRegT2Fit:
    if preset:
        return fit_preset(brain.data, ECHO_TIMES, np.ones(voxels.shape, bool), **PLAIN)
    return SpanRegT2Model(ECHO_TIMES).fit(brain.data, voxels)


def _measure(preset: str | None, pattern: float, seed: int) -> list[float]:
    """Return the share found of each loss and of a longer T2, and the map's noise."""
    shares = []
    for radius in RADII:
        common = {
            "radius": radius,
            "pattern": pattern,
            "seed": seed,
            "scanner": REALISTIC,
        }
        well, ill = even_brain(**common), even_brain(mwf_change=-LOSS, **common)
        before, after = (_fit(x, well.ball, preset) for x in (well, ill))
        shares.append((before.mwf - after.mwf)[well.ball].mean() / LOSS)
    common = {
        "radius": RADII[1],
        "pattern": pattern,
        "seed": seed,
        "scanner": REALISTIC,
    }
    well, ill = even_brain(**common), even_brain(t2_change=LONGER, **common)
    before, after = _fit(well, well.white, preset), _fit(ill, well.ball, preset)
    longer = (after.ie_t2 - before.ie_t2)[well.ball].mean() / LONGER
    return [*shares, longer, (before.mwf - well.mwf)[well.white].std()]


def main() -> None:
    """Print the table of doc/accuracy.md."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=2, help="brains of each kind")
    seeds = range(parser.parse_args().seeds)
    rows = [
        [f"{name}, {kind}", *np.mean([_measure(preset, sd, x) for x in seeds], axis=0)]
        for name, preset in SETTINGS.items()
        for kind, sd in PATTERNS.items()
    ]
    header = ["", *(f"loss, {x:g} mm" for x in RADII), "longer T2, 8 mm", "noise"]
    print_table("The share of a local change that is found", header, rows)


if __name__ == "__main__":
    main()
