"""Ball lesions of a known MWF in a head that is scanned twice, of which half repair.

The mask is given in the space of the T1-weighted image: as it is, 1 mm aside, and 1 mm
too wide.
"""

import argparse

import nibabel as nib
import numpy as np
import pandas as pd
from common import print_table
from nibabel.affines import from_matvec
from scipy import ndimage

from dipy_spanreg import process
from dipy_spanreg.io import Scan
from dipy_spanreg.relaxometry import epg_kernel
from dipy_spanreg.sims import Head, add_artefacts, simulate_head
from dipy_spanreg.sims.scanner import REALISTIC

_MWF, _GAIN, _COUNT = 0.04, 0.04, 40
_FINE = 4, 4, 8  # points of the mask along each axis of a voxel, which is 0.5 mm each
_PLAIN = {"slice_profile": None, "control_angle": 180, "n_coils": 1}


def _centres(white: np.ndarray, sizes: np.ndarray, radius: float) -> np.ndarray:
    """Return places in mm from the first voxel, deep in white matter and far apart."""
    rng = np.random.default_rng(0)
    deep = np.argwhere(ndimage.distance_transform_edt(white, sizes) > radius + 1)
    chosen: list[np.ndarray] = []
    for place in (rng.permutation(deep) + rng.uniform(-0.5, 0.5, deep.shape)) * sizes:
        if all(np.linalg.norm(place - x) > 2 * radius + 6 for x in chosen):
            chosen.append(place)
    return np.array(chosen[:_COUNT])


def _balls(
    shape: tuple, sizes: np.ndarray, centres: np.ndarray, r: float
) -> np.ndarray:
    """Return numbered balls on the fine grid."""
    numbers = np.zeros(np.multiply(shape, _FINE), np.uint8)
    axes = [
        ((np.arange(n) + 0.5) / k - 0.5) * size
        for n, k, size in zip(numbers.shape, _FINE, sizes, strict=True)
    ]
    for number, centre in enumerate(centres, 1):
        near = [
            np.flatnonzero(abs(x - c) < r) for x, c in zip(axes, centre, strict=True)
        ]
        steps = (x[i] - c for x, i, c in zip(axes, near, centre, strict=True))
        inside = sum(x**2 for x in np.ix_(*steps)) < r**2
        numbers[np.ix_(*near)] |= np.uint8(number * inside)
    return numbers


def _shares(mask: np.ndarray, shape: tuple) -> np.ndarray:
    return mask.reshape(np.c_[shape, _FINE].ravel()).mean(axis=(1, 3, 5))


def _scan(head: Head, numbers: np.ndarray, gain: float, seed: int) -> Scan:
    """Return the noisy scan of a clean head, whose odd lesions have gained."""
    data, shape = head.data.copy(), head.mask.shape
    for mask, mwf in (numbers % 2 == 1, _MWF + gain), (numbers % 2 == 0, _MWF):
        share = _shares(mask & (numbers > 0), shape)
        for voxel in map(tuple, np.argwhere(share)):
            kernel = epg_kernel(head.echo_times, [18, 140], head.angle[voxel])
            decay = kernel @ [mwf, 1 - mwf]
            lesion = 1.3 * data[voxel][0] * decay / decay[0]
            data[voxel] += share[voxel] * (lesion - data[voxel])
    sigma = np.median(head.data[head.labels == 1, 0]) / 200
    data = add_artefacts(data, k_space=REALISTIC.k_space)
    early = REALISTIC.early_noise_images(head.mask, head.echo_times, seed)
    data += sigma * np.stack(list(early), axis=-1)
    noise = np.random.default_rng(seed).normal(0, sigma, (2, *data.shape))
    return Scan(np.hypot(data + noise[0], noise[1]), head.affine, head.echo_times)


def main() -> None:
    """Print a table like that of doc/lesions.md."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--radii", type=float, nargs="+", default=[4, 6])
    head, rows = simulate_head(snr=np.inf), []
    shape, sizes = head.mask.shape, np.diag(head.affine)[:3]
    fine = 1 / np.array(_FINE)
    affine = head.affine @ from_matvec(np.diag(fine), fine / 2 - 0.5)
    anat = head.structural()[0]
    for radius in parser.parse_args().radii:
        centres = _centres(head.labels == 1, sizes, radius)
        true = _balls(shape, sizes, centres, radius)
        scans = [_scan(head, true, gain, i) for i, gain in enumerate((0, _GAIN))]
        masks = {
            "true": true,
            "1 mm too wide": _balls(shape, sizes, centres, radius + 1),
        }
        for title, mask in masks.items():
            maps = {"anat": anat, "lesions": nib.Nifti1Image(mask, affine)}
            before, after = (
                pd.DataFrame(process(x, preset="brain", **maps | _PLAIN).lesions)
                for x in scans
            )
            change, gains = after["mwf"] - before["mwf"], before["lesion"] % 2 == 1
            found, others = change[gains].mean() / _GAIN, change[~gains]
            rows.append(
                [
                    radius,
                    title,
                    before["mwf"].mean(),
                    found,
                    others.mean(),
                    others.std(),
                ]
            )
    titles = [
        "radius (mm)",
        "mask",
        "MWF",
        "share of the gain",
        "others' change",
        "its SD",
    ]
    print_table("Single lesions", titles, rows)


if __name__ == "__main__":
    main()
