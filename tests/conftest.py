import functools
import os
import sys
import tempfile
from pathlib import Path

import nibabel as nib
import numpy as np
import pytest
from helpers import AFFINE, TIMES, save

from dipy_spanreg import Notice, SpanRegT2Model
from dipy_spanreg.inverse.compiled import _Announcer, code_folder
from dipy_spanreg.preprocess import pulse_search
from dipy_spanreg.preprocess.pulse_choice import Unknowns
from dipy_spanreg.relaxometry.bank import epg_bank
from dipy_spanreg.relaxometry.pulses import Pulses
from dipy_spanreg.sims import brain_phantom
from dipy_spanreg.workflows.cli import main

SHARED = Path(__file__).parents[2] / "shared" / "data"
_CACHE = tempfile.TemporaryDirectory()
# Tables start afresh, while a test's subprocess reuses the compiled code.
if folder := code_folder():
    os.environ["NUMBA_CACHE_DIR"] = str(folder.parent)
os.environ.update(XDG_CACHE_HOME=_CACHE.name, MPLBACKEND="agg")
# The tests run on every core, so threads of BLAS would only compete with them.
os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")
# Which test compiles first is chance, so none of them gets the notice of that.
_Announcer.said = True


@pytest.fixture(autouse=True)
def blank_pictures(request, monkeypatch):
    """Pixels are most of a report's time, and only the tests of viz look at them."""
    if "command" in request.fixturenames and request.path.parent.name != "viz":
        monkeypatch.setattr("dipy_spanreg.viz.panels.png", lambda figure: b"blank")


@pytest.fixture(scope="session", autouse=True)
def no_waiting_for_the_disk():
    """No test cuts the power."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(os, "fsync", lambda file: None)
        yield


@pytest.fixture(scope="session", autouse=True)
def shared_kernels():
    """Every search for pulses starts with the same kernels, so the tests share them."""
    first = Unknowns(Pulses(), profile=True, control=True).rough()

    @functools.lru_cache(maxsize=4)
    def banks_of(*protocol):
        return {}

    def bank(train, pulses, step):
        if pulses not in first:
            return epg_bank(train, pulses, step=step)
        banks = banks_of(train.spacing, train.t1, step, train.t2.tobytes())
        key = type(train), train.numbers.tobytes(), pulses
        if key not in banks:
            banks[key] = epg_bank(train, pulses, step=step)
        return banks[key]

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(pulse_search, "epg_bank", bank)
        yield


@pytest.fixture(scope="session")
def shared():
    if not SHARED.is_dir():
        pytest.skip("the reference data are not distributed with the project")
    return SHARED


@pytest.fixture(scope="session")
def real(shared):
    """The real slice: its decays and the peer's maps, for the voxels of its mask."""
    folder = shared / "brain_slice"
    mask = nib.load(folder / "mask.nii.gz").get_fdata() > 0
    names = {"data": "mese", "mwf": "peer_mwf", "angle": "peer_refocusing_angle"}
    maps = {k: nib.load(folder / f"{v}.nii.gz").get_fdata() for k, v in names.items()}
    return {k: v[mask].squeeze() for k, v in maps.items()} | {
        "times": 7.0 * np.arange(1, 57)
    }


@pytest.fixture(scope="session")
def phantom():
    return brain_phantom((14, 16, 5), TIMES)


@pytest.fixture(scope="session")
def data(phantom):
    """The phantom in whole numbers, which every format holds exactly."""
    return np.rint(8 * phantom.data)


@pytest.fixture(scope="session")
def fit(phantom, data):
    return SpanRegT2Model(TIMES).fit(data, phantom.mask)


@pytest.fixture
def scan(tmp_path, data, phantom):
    """The arguments that fit a clean file."""
    mask = save(tmp_path / "mask.nii.gz", phantom.mask.astype(np.uint8), AFFINE)
    return [save(tmp_path / "mese.nii.gz", data), "--mask", mask, "--echo_spacing", 10]


@pytest.fixture
def command(monkeypatch, capsys, caplog, tmp_path):
    """Run the command in this process and in tmp_path; return its status and output.

    Afterwards, `command.codes` has the code of each warning that it logged.
    """
    monkeypatch.chdir(tmp_path)

    def run(*arguments):
        monkeypatch.setattr(sys, "argv", ["dipy_fit_spanreg", *map(str, arguments)])
        before = len(caplog.records)
        status = main()
        logged = (x for record in caplog.records[before:] for x in record.args or ())
        run.codes = [x.code for x in logged if isinstance(x, Notice)]
        return status, "".join(capsys.readouterr())

    return run
