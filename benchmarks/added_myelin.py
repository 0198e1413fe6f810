"""What each setting finds of myelin water and lesions that are added to a real scan.

A real scan has no true MWF, but a change to it is known. Water is moved between a T2 of
70 ms and one of 15 ms, at each voxel's own amplitude and flip angle. The scan's noise,
artefacts and anatomy stay as they are.
"""

import argparse
from collections.abc import Callable

import numpy as np
from common import add_scan_arguments, fit_preset, given_scan, print_table
from scipy import ndimage

from dipy_spanreg import SpanRegT2Fit, SpanRegT2Model, estimate_acquisition
from dipy_spanreg.relaxometry import epg_kernel
from dipy_spanreg.sims import textured_brain
from dipy_spanreg.sims.scanner import REALISTIC

T2 = 15.0, 70.0  # ms: myelin water, and the rest
ADDED = 0.02  # of each voxel's water, everywhere
LOST = 0.04  # of each voxel's water, in a lesion
RADIUS, APART = 2, 12  # voxels: of a lesion, and between two
WHITE_MWF, MAX_CSF = 0.06, 0.05  # White matter has more and less than these.
RIM = 6  # voxels of the mask, which may hold the dura
SHIFTS = (0, 0), (6, 6), (0, 6), (6, 0)  # of the grid of lesions, one for each run

Fitter = Callable[[np.ndarray], SpanRegT2Fit]


def fitters(times: np.ndarray, mask: np.ndarray, pulses: dict) -> dict[str, Fitter]:
    """Return each setting, as a function from echoes to their fit."""
    chi2, default = (
        SpanRegT2Model(times, **pulses, method=x) for x in ("chi2", "spanreg")
    )
    return {
        "χ²": lambda data: chi2.fit(data, mask),
        "Default": lambda data: default.fit(data, mask),
        "`--preset brain`": lambda data: fit_preset(data, times, mask, **pulses),
    }


def exchange(fit: SpanRegT2Fit, pulses: dict) -> np.ndarray:
    """Return the change of the echoes if each voxel's MWF rose by 1."""
    angles, change = np.rint(fit.refocusing_angle), np.zeros(fit.data.shape)
    shape = {name: x for name, x in pulses.items() if name != "n_coils"}
    for angle in np.unique(angles[fit.S0 > 0]):
        kernel = epg_kernel(fit.model.echo_times, T2, angle, **shape)
        change[angles == angle] = kernel @ [1.0, -1.0]
    return fit.S0[..., None] * change


def white_matter(fit: SpanRegT2Fit) -> np.ndarray:
    """Return where there is myelin to lose. A smooth map keeps noise from choosing."""
    weight = ndimage.gaussian_filter(fit.mask.astype(float), 2.0)
    mwf, fwf = (
        ndimage.gaussian_filter(x, 2.0) / np.maximum(weight, 1e-6)
        for x in (fit.mwf, fit.fwf)
    )
    inside = ndimage.binary_erosion(fit.mask, np.ones((3, 3, 1)), RIM)
    return inside & (mwf > WHITE_MWF) & (fwf < MAX_CSF)


def lesions(white: np.ndarray, shift: tuple[int, int]) -> np.ndarray:
    """Return balls on a grid, where they lie wholly in white matter."""
    grid = np.zeros(white.shape, bool)
    middle = white.shape[2] // 2 % APART
    grid[shift[0] :: APART, shift[1] :: APART, middle::APART] = True
    centres = grid & (ndimage.distance_transform_edt(white) > RADIUS)
    if not centres.any():
        return centres
    return ndimage.distance_transform_edt(~centres) <= RADIUS


def roughness(mwf: np.ndarray, white: np.ndarray) -> float:
    """Return a voxel's SD, from those a lesion's radius away. Anatomy counts too."""
    values, steps = np.where(white, mwf, np.nan), []
    for axis in range(3):
        lines = np.moveaxis(values, axis, 0)
        steps.append(np.ravel(lines[RADIUS:] - lines[:-RADIUS]))
    return float(np.nanstd(np.concatenate(steps)) / np.sqrt(2))


def measure(data: np.ndarray, times: np.ndarray, mask: np.ndarray) -> dict[str, dict]:
    """Return each setting's shares that are found, roughness and contrast to noise."""
    pulses = estimate_acquisition(data, times, mask).keywords()
    settings = fitters(times, mask, pulses)
    before = {name: fit(data) for name, fit in settings.items()}
    change, white = exchange(before["χ²"], pulses), white_matter(before["χ²"])
    runs = [x for x in (lesions(white, shift) for shift in SHIFTS) if x.any()]
    if not runs:
        raise SystemExit("The mask has too little white matter to hold a lesion.")
    results = {}
    for name, fit in settings.items():
        mwf = before[name].mwf
        gained = fit(data + ADDED * change).mwf - mwf
        lost = [(mwf - fit(data - LOST * change * x[..., None]).mwf)[x] for x in runs]
        contrast, rough = float(np.concatenate(lost).mean()), roughness(mwf, white)
        results[name] = {
            "added": float(gained[white].mean()) / ADDED,
            "lesions": contrast / LOST,
            "roughness": rough,
            "cnr": contrast / rough,
        }
    return results


def main() -> None:
    """Print the table of doc/accuracy.md, for the given scan or a simulated one."""
    parser = argparse.ArgumentParser(description=__doc__)
    add_scan_arguments(parser)
    given = given_scan(parser.parse_args())
    scan = given[0] if given else textured_brain(n_slices=1, scanner=REALISTIC)
    results = measure(scan.data, scan.echo_times, given[1] if given else scan.mask)
    rows = [
        [k, *x.values(), x["cnr"] / results["χ²"]["cnr"]] for k, x in results.items()
    ]
    header = ["", "added MWF found", "lesion found", "roughness", "CNR", "CNR ÷ χ²'s"]
    print_table("Myelin water added, and taken from lesions", header, rows)


if __name__ == "__main__":
    main()
