"""One slice of even white matter in small voxels, and a quick run on it."""

import numpy as np
from helpers import PLAIN, TIMES

from dipy_spanreg import process
from dipy_spanreg.io import Scan
from dipy_spanreg.relaxometry import epg_kernel
from dipy_spanreg.sims.scanner import add_rician_noise

QUICK = PLAIN | {"method": "nnls"}
SIZES = 0.6, 0.9, 5.0
X, Y, _ = np.indices((20, 20, 1))
ALL, LESION = X >= 0, (abs(X - 9) < 2) & (abs(Y - 9) < 2)


def echoes():
    decay = 1000 * epg_kernel(TIMES, [18, 70], 165) @ [0.12, 0.88]
    return add_rician_noise(ALL[..., None] * decay, 3, np.random.default_rng(0))


def run(data=None, **keywords):
    scan = Scan(echoes() if data is None else data, np.diag([*SIZES, 1]), TIMES)
    return process(scan, ALL, **QUICK | keywords)
