"""How well scans are registered, and how well the scores tell right from wrong.

    python benchmarks/registration.py [--people 3] [--t1 a_real_head.nii.gz]

With --t1, a multi-echo scan is also simulated from that T1-weighted head.
"""

import argparse
import re
import sys
import time
import warnings
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path

import nibabel as nib
import numpy as np
from common import hardware, print_table
from nibabel.affines import apply_affine, from_matvec
from scipy import ndimage
from scipy.spatial.transform import Rotation

from dipy_spanreg import SpanRegT2Model
from dipy_spanreg.align import Registration, register_to_structural
from dipy_spanreg.io import Scan
from dipy_spanreg.sims import Head, block_atlas, simulate_head

sys.path.append(str(Path(__file__).parents[1] / "tests"))
import real_anatomy
from helpers import register_to_template

TURNS = {"upside down": (1, 1, -1), "back to front": (-1, -1, 1)}


def as_scan(head: Head) -> Scan:
    """Return a simulated head as a scan."""
    return Scan(head.data, head.affine, head.echo_times)


def dice(found: np.ndarray, true: np.ndarray) -> float:
    """Return the mean over the regions."""
    pairs = [(found == k, true == k) for k in np.unique(true[true > 0])]
    return float(np.mean([2 * (a & b).sum() / (a.sum() + b.sum()) for a, b in pairs]))


def measure(head: Head) -> tuple[list[float], np.ndarray, np.ndarray]:
    """Return the figures of one head, and its found and true regional means."""
    start = time.process_time()
    registration = register_to_template(as_scan(head))
    seconds = time.process_time() - start
    labels = registration.labels_to_scan(block_atlas())
    model = SpanRegT2Model(head.echo_times)
    mwf = model.fit(head.data, head.mask & (labels > 0), n_jobs=1).mwf
    indices = np.unique(head.regions[head.regions > 0])
    found = ndimage.mean(mwf, labels * head.mask, indices)
    true = ndimage.mean(head.mwf, head.regions, indices)
    tissues = registration.tissue_labels()
    figures = [
        dice(labels, head.regions),
        float(np.corrcoef(found, true)[0, 1]),
        *(float(np.mean(head.labels[tissues == k] == k)) for k in (1, 2)),
        registration.score,
        seconds,
    ]
    return figures, found, true


def whole_heads(people: int) -> Iterator[list]:
    """Measure each person, and again in another session with 20 % less myelin."""
    for person in range(people):
        figures, found, true = measure(simulate_head(person))
        _, less, true_less = measure(simulate_head(person, session=1, myelin_scale=0.8))
        share = (found - less).mean() / (true - true_less).mean()
        yield [person, *figures[:2], float(share), *figures[2:]]


def slabs(people: int) -> Iterator[list]:
    """Bring labels to slabs, after a move of 4° and 5 mm."""
    for thickness in (40, 32):
        for person in range(people):
            head = simulate_head(person, slab=thickness)
            image, regions = head.structural(rotation=4, shift=5, seed=person)
            start = time.process_time()
            rigid = register_to_structural(as_scan(head), image)
            seconds = time.process_time() - start
            by_headers = ndimage.affine_transform(
                np.asarray(regions.dataobj),
                np.linalg.inv(regions.affine) @ head.affine,
                output_shape=head.mask.shape,
                order=0,
            )
            found = [by_headers, rigid.labels_to_scan(regions)]
            right = [float((x == head.regions)[head.regions > 0].mean()) for x in found]
            row = [thickness, person, *right, rigid.score, seconds, "", ""]
            if thickness == 40:
                start = time.process_time()
                through = register_to_template(as_scan(head), structural=rigid)
                labels = through.labels_to_scan(block_atlas())
                row[-2:] = (
                    float((labels == head.regions)[head.regions > 0].mean()),
                    time.process_time() - start,
                )
            yield row


def verdict(register: Callable[[], Registration]) -> list:
    """Return the score of a registration, and what the user is told."""
    try:
        result = register()
    except ValueError as error:
        score = re.search(r"score is (-?[\d.]+),", str(error))
        return [score[1] if score else "", "error"]
    return [f"{result.score:.2f}", "warning" if result.warnings else "passes"]


def cases(people: int, t1: str | None) -> Iterator[tuple[str, str, Callable]]:
    """Yield right and wrong registrations."""
    scans = {"aniso_vox": real_anatomy.aniso_vox_scan()}
    scans |= {f"person {k}": as_scan(simulate_head(k, voxel_size=4)) for k in (0, 1)}
    if t1:
        image = nib.load(t1)
        tissues = real_anatomy.t1_tissues(image)
        scans["real head"], shares = real_anatomy.scan_from_t1(image, tissues)
        # In real scans, the T2 of grey matter can be much like that of white matter.
        alike = [shares[0] + shares[1], 0 * shares[1], *shares[2:]]
        hard = real_anatomy.scan_of(alike, scans["real head"].affine, snr=40)
        name = "real head, SNR 40, grey matter as white"
        yield name, "template", partial(register_to_template, hard)
        yield name, "own T1w", partial(register_to_structural, hard, image)
        middle = apply_affine(image.affine, ndimage.center_of_mass(tissues[0]))
        turn = Rotation.from_rotvec([2.4, 3.2, 0], degrees=True).as_matrix()
        move = from_matvec(turn, middle - turn @ middle + [0, 3, 4])
        slab, _ = real_anatomy.scan_from_t1(image, tissues, thickness=40, move=move)
        images = {
            "own T1w": image.get_fdata(),
            "own T2w": np.tensordot([300, 420, 1000, 300], tissues, 1),
            "own FLAIR": np.tensordot([400, 520, 50, 400], tissues, 1),
            "own T1w, mirrored": image.get_fdata()[::-1],
        }
        for name, values in images.items():
            other = nib.Nifti1Image(values, image.affine)
            yield "real slab", name, partial(register_to_structural, slab, other)
        wrong = partial(register_to_structural, scans["aniso_vox"], image)
        yield "aniso_vox", "the real head's T1w", wrong
    for name, scan in scans.items():
        yield name, "template", partial(register_to_template, scan)
        for how, signs in TURNS.items():
            turned = replace(scan, affine=np.diag([*signs, 1]) @ scan.affine)
            yield f"{name}, {how}", "template", partial(register_to_template, turned)
    phantom = real_anatomy.bottle_scan()
    yield "phantom", "template", partial(register_to_template, phantom)
    for person in range(people):
        slab = as_scan(simulate_head(person, slab=40))
        other, _ = simulate_head(person + 1, voxel_size=8).structural()
        wrong = partial(register_to_structural, slab, other)
        yield f"slab of person {person}", f"T1w of person {person + 1}", wrong
    yield "phantom", "a T1w", partial(register_to_structural, phantom, other)


def main() -> None:
    """Print the tables."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--people", type=int, default=3)
    parser.add_argument("--t1", help="a real T1-weighted head, with its skull")
    args = parser.parse_args()
    warnings.simplefilter("ignore", UserWarning)
    print(hardware())
    print_table(
        "Scores",
        ["Scan", "Target", "Score", "Verdict"],
        ([*names, *verdict(run)] for *names, run in cases(args.people, args.t1)),
    )
    titles = ["Person", "Dice", "Correlation", "Share of the loss"]
    titles += ["Right white", "Right grey", "Score", "CPU s"]
    print_table("Whole heads, to the template", titles, whole_heads(args.people))
    titles = [
        "mm",
        "Person",
        "Right by the headers",
        "Right by rigid",
        "Score",
        "CPU s",
    ]
    titles += ["Right from the template", "CPU s"]
    print_table("Slabs, through a T1-weighted image", titles, slabs(args.people))


if __name__ == "__main__":
    main()
