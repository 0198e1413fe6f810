"""Which setting suits a study: repeatability, true differences and false ones.

Each scan is a whole simulated head. A setting is scored by the mean MWF of each region
of `block_atlas`, with the true labels, so that no registration adds its own error.

A last table gives the false difference that atrophy or lesions make, where the tissue
is the same. It takes every step: the mask, the registration and the white matter.
"""

import argparse
import dataclasses
import functools
from collections.abc import Iterator

import numpy as np
from common import fit_preset, print_table

from dipy_spanreg import (
    SpanRegT2Model,
    process,
)
from dipy_spanreg.io.parcellation import from_labels
from dipy_spanreg.sims import block_atlas, simulate_head
from dipy_spanreg.sims.scanner import REALISTIC
from dipy_spanreg.stats.regions import region_table

SETTINGS = ("χ²", "Default", "`--preset brain`", "Region fit")
LOSS, LOW_SNR, SHORT_T2, MOTION = 0.8, 130.0, 63.0, 0.1
MIN_VOXELS = 100
VOXELS = ("All", "White matter, from the template", "White matter, from a T1w")
PATIENTS = {
    "100 ml of atrophy": {"atrophy": 100.0},
    "40 ml of lesions": {"lesions": 40.0},
}
MOVE = {"rotation": 4.0, "shift": 5.0}


@functools.cache
def regional(
    person: int, size: float, session: int = 0, motion: float = 0.0, **changes: float
) -> np.ndarray:
    """Return the true MWF and each setting's, shape (5, labels), or NaN."""
    head = simulate_head(
        person,
        session=session,
        voxel_size=(size, size, 4.0),
        scanner=dataclasses.replace(REALISTIC, motion=motion),
        **changes,
    )
    inside, times = (head.regions > 0) & head.mask, head.echo_times
    default = SpanRegT2Model(times).fit(head.data, inside)
    maps = (
        head.mwf,
        SpanRegT2Model(times, method="chi2").fit(head.data, inside).mwf,
        default.mwf,
        fit_preset(head.data, times, head.mask).mwf,
    )
    found = np.full((5, 256), np.nan)
    regions = from_labels(head.regions).voxels(default.S0 > 0)
    for row in region_table(default, regions, {}).table.to_dict("records"):
        if row["n_voxels"] >= MIN_VOXELS:
            where = inside & (head.regions == row["index"])
            found[:, row["index"]] = *(x[where].mean() for x in maps), row["pooled_mwf"]
    return found


def _rows(people: int, size: float, motion: float) -> list[list[str]]:
    def scans(**changes: float) -> np.ndarray:
        changes = {"motion": motion} | changes
        return np.array([regional(i, size, **changes) for i in range(people)])

    def mean(values: np.ndarray) -> np.ndarray:
        return np.nanmean(values, axis=(0, 2))

    first = scans()
    errors = [x[:, 1:] - x[:, :1] for x in (first, scans(session=1))]
    loss = mean(first - scans(myelin_scale=LOSS))
    columns = [
        ("{:+.3f}", mean(errors[0])),
        ("{:.4f}", np.sqrt(mean((errors[0] - errors[1]) ** 2) / 2)),
        ("{:.2f}", loss[1:] / loss[0]),
        ("{:+.3f}", mean(scans(snr=LOW_SNR) - first)[1:]),
        ("{:+.3f}", mean(scans(main_t2=SHORT_T2) - first)[1:]),
        ("{:+.3f}", mean(scans(motion=motion + MOTION) - first)[1:]),
    ]
    return [
        [name, *(form.format(values[i]) for form, values in columns)]
        for i, name in enumerate(SETTINGS)
    ]


def by_voxels(person: int, size: float, **disease: float) -> np.ndarray:
    """Return the preset's regional MWF over each of `VOXELS`, shape (3, labels)."""
    head = simulate_head(
        person, voxel_size=(size, size, 4.0), neck=True, scanner=REALISTIC, **disease
    )
    run = functools.partial(process, head, preset="brain", atlas=block_atlas())
    own = {"anat": head.structural(**MOVE)[0]}
    on_scan = None
    if "lesions" in disease:
        own["lesions"], on_scan = head.structural_lesions(**MOVE), head.lesions >= 0.5
    plain = run()
    results = plain, plain if on_scan is None else run(lesions=on_scan), run(**own)
    columns = "mwf_mean", "wm_mwf_mean", "wm_mwf_mean"
    found = np.full((len(VOXELS), 256), np.nan)
    for values, result, column in zip(found, results, columns, strict=True):
        for row in result.regions:
            if row["source"] == "atlas":
                values[row["index"]] = row[column]
    return found


def _patient_rows(people: int, size: float) -> Iterator[list[str]]:
    controls = np.array([by_voxels(i, size) for i in range(people)])
    for name, disease in PATIENTS.items():
        patients = np.array([by_voxels(i, size, **disease) for i in range(people)])
        for voxels, change in zip(
            VOXELS, (patients / controls - 1).swapaxes(0, 1), strict=True
        ):
            known = change[np.isfinite(change)]
            mean, rms = known.mean(), np.sqrt(np.mean(known**2))
            yield [
                name,
                voxels,
                f"{known.size / people:.0f}",
                f"{mean:+.1%}",
                f"{rms:.1%}",
            ]


def main() -> None:
    """Print the tables of doc/settings.md."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--people", type=int, default=2)
    parser.add_argument("--voxel_size", type=float, default=2.0, help="in plane, in mm")
    parser.add_argument("--patients", action="store_true", help="only their table")
    args = parser.parse_args()
    header = ["", "Bias", "Scan–rescan SD", f"Share of a {1 - LOSS:.0%} loss found"]
    header += [
        f"SNR {LOW_SNR:g}",
        f"Main T2 {SHORT_T2:g} ms",
        f"{MOTION} voxel more motion",
    ]
    if not args.patients:
        print_table("Regional means", header, _rows(args.people, args.voxel_size, 0.0))
    header = ["Patients have", "Voxels", "Regions", "Mean change", "RMS change"]
    print_table(
        "False differences", header, _patient_rows(args.people, args.voxel_size)
    )


if __name__ == "__main__":
    main()
