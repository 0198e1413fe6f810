"""Writers of scans in the forms that users have, and other aids to the tests."""

import csv
import json
import operator
import re
import shutil
import subprocess
import sys
from pathlib import Path

import h5py
import nibabel as nib
import numpy as np
from scipy.optimize import nnls

import dipy_spanreg
from dipy_spanreg.io import Scan
from dipy_spanreg.relaxometry import epg_kernel

MAIN = "import sys; from dipy_spanreg.workflows.cli import main; sys.exit(main())"
TIMES = 10.0 * np.arange(1, 33)
# Keywords of `process` that leave nothing to estimate.
PLAIN = {"slice_profile": None, "control_angle": 180, "n_coils": 1}
AFFINE = np.array(
    [[-1.99, 0.1, 0.2, 15], [0.12, 1.97, -0.4, -20], [0.1, 0.28, 2.9, 4], [0, 0, 0, 1]]
)


def documented_objects():
    """Each object that the API reference lists, by its name there."""
    text = (Path(__file__).parents[1] / "doc/api.rst").read_text("utf-8")
    names = re.findall(r"(?m)^   ([A-Za-z][\w.]*)$", text)
    return {x: operator.attrgetter(x)(dipy_spanreg) for x in names}


def python(code, *arguments, **options):
    line = [sys.executable, "-c", code, *map(str, arguments)]
    return subprocess.run(line, capture_output=True, text=True, **options)


def subspace_magnitudes(clean, rank, snr):
    """Magnitudes of a brain's noisy echoes in the span of EPG decays, and their σ."""
    t2, times = np.geomspace(8, 2000, 40), clean.echo_times
    decays = np.hstack([epg_kernel(times, t2, x) for x in range(130, 181, 10)])
    basis = np.linalg.svd(decays, full_matrices=False)[0][:, :rank]
    sigma = np.median(clean.data[clean.mask].max(axis=1)) / snr
    noise = np.random.default_rng(0).normal(0, sigma, (2, *clean.data.shape))
    return np.abs((clean.data + noise[0] + 1j * noise[1]) @ basis @ basis.T), sigma


def as_scan(head):
    return Scan(head.data, head.affine, head.echo_times)


def register_to_template(scan, **keywords):
    """The pipeline's registration to the template, without a fit."""
    from dipy_spanreg.align.checks import check_for_structural
    from dipy_spanreg.align.contrast import scan_contrast
    from dipy_spanreg.align.template import align_to_template

    check_for_structural(scan)
    return align_to_template(scan_contrast(scan), **keywords)


def tikhonov(kernel, y, lam, penalty=None):
    """The regularised solution, by SciPy on the stacked system."""
    n = kernel.shape[1]
    rows = np.eye(n) if penalty is None else penalty
    stacked = np.vstack([kernel, lam * rows])
    return nnls(stacked, np.r_[y, np.zeros(len(rows))], maxiter=100 * n)[0]


def read(path):
    return nib.load(path).get_fdata()


def save(path, values, affine=AFFINE, **sidecar):
    path.parent.mkdir(parents=True, exist_ok=True)
    nib.Nifti1Image(values, affine).to_filename(path)
    if sidecar:
        name = path.name.removesuffix(".gz").removesuffix(".nii") + ".json"
        path.with_name(name).write_text(json.dumps(sidecar))
    return path


def save_echoes(folder, data, pattern="scan_e{}.nii.gz", times=TIMES, numbers=None):
    """One file for each echo, with sidecars unless `times` is None."""
    paths = []
    for i, number in enumerate(numbers or range(1, data.shape[-1] + 1)):
        sidecar = {} if times is None else {"EchoTime": times[i] / 1000}
        paths.append(save(folder / pattern.format(number), data[..., i], **sidecar))
    return paths


def save_dataset(root, series):
    """A BIDS dataset of series such as "sub-01_ses-a_run-1", with inherited times."""
    for entities, data in series.items():
        folders = [x for x in entities.split("_") if x.startswith(("sub-", "ses-"))]
        anat = root.joinpath(*folders, "anat")
        save_echoes(anat, data, entities + "_echo-{}_MESE.nii.gz", None)
    root.mkdir(exist_ok=True)
    for i, time in enumerate(TIMES, 1):
        (root / f"echo-{i}_MESE.json").write_text(json.dumps({"EchoTime": time / 1000}))
    description = {"Name": "Phantoms", "BIDSVersion": "1.10.0"}
    (root / "dataset_description.json").write_text(json.dumps(description))
    return root


def save_mat73(path, **arrays):
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, values in arrays.items():
            stored = file.create_dataset(name, data=values.T, compression="gzip")
            stored.attrs["MATLAB_class"] = np.bytes_("double")
    with open(path, "r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")
    return path


def save_parrec(path, data, times=TIMES):
    """Magnitudes and phases in random order, each echo with a scale of its own."""
    x, y, slices, echoes = data.shape
    general = {
        "Max. number of echoes": echoes,
        "Max. number of slices/locations": slices,
        "Max. number of dynamics": 1,
        "Angulation midslice(ap,fh,rl)[degr]": "0 0 0",
        "Off Centre midslice(ap,fh,rl) [mm]": "0 0 0",
        "Repetition time [ms]": 1000,
        "Dynamic scan      <0=no 1=yes> ?": 0,
        "Diffusion         <0=no 1=yes> ?": 0,
    }
    lines = ["# CLINICAL TRYOUT  Research image export tool  V4.2", "#"]
    lines += [f".    {key} : {value}" for key, value in general.items()] + ["#"]
    images = [(z, e, t) for z in range(slices) for e in range(echoes) for t in (0, 3)]
    np.random.default_rng(0).shuffle(images)
    with open(path.with_suffix(".REC"), "wb") as rec:
        for index, (z, echo, kind) in enumerate(images):
            scale = 1 + echo % 3
            pixels = data[:, :, z, echo] * scale if kind == 0 else np.full((x, y), 99)
            rec.write(pixels.astype("<u2").tobytes("F"))
            lines.append(
                f"{z + 1} {echo + 1} 1 1 {kind} 1 {index} 16 100 {x} {y} 0 1.7 {scale} "
                f"1 1 0 0 0 0 0 0 3 0 0 1 0 2 2 2 {times[echo]} 0 0 0 1 90 0 0 0 1 0 1 "
                "1 0 0 0 0 0 1"
            )
    path.write_text("\n".join(lines) + "\n")
    return path


def record(folder="."):
    return json.loads(Path(folder, "spanreg.json").read_text("utf-8"))


def page(path):
    return Path(path).read_text("utf-8")


def table(path):
    return list(csv.DictReader(page(path).splitlines(), delimiter="\t"))


def contents(folder):
    """The bytes of each visible file below a folder."""
    return {p: p.read_bytes() for p in Path(folder).rglob("[!.]*") if p.is_file()}


def assert_valid_bids(folder):
    """Run the official validator, and return its report."""
    validator = shutil.which("bids-validator-deno", path=Path(sys.executable).parent)
    done = subprocess.run([validator, folder, "--json"], capture_output=True)
    report = json.loads(done.stdout)
    assert [x for x in report["issues"]["issues"] if x["severity"] == "error"] == []
    assert done.returncode == 0
    return report
