"""What the process of `compile_ahead` does: it calls solvers on a tiny problem."""

import gc

import numpy as np

from ..inverse.batch import Batch
from ..inverse.offline import make_table, simulate
from ..inverse.online import new_span, solve_by_span
from ..inverse.penalties import make_penalty
from ..relaxometry.bank import single_kernel
from ..relaxometry.noise import noise_floor
from ..relaxometry.prepare import Noise, new_decays
from ..relaxometry.signed import remove_artefact

_N = 2  # echoes, T2 values and atoms. Compiled code serves any size.


def compile_later_solvers() -> None:
    """Compile signed free water, and SpanReg's offline and online steps."""
    gc.disable()  # This process is short-lived.
    identity, one, first = np.eye(_N), np.ones(1), np.zeros(1, np.int64)
    bank, signals = single_kernel(identity), np.ones((1, _N))
    d, no = new_decays(signals, first, _N), np.zeros(1, bool)
    noise = Noise(one, one, no, noise_floor(1), True)
    remove_artefact(bank, np.ones(_N), signals, first, noise, d)

    penalty = make_penalty("identity", _N)
    table = make_table(one, *simulate(identity, identity, one, 100.0, 1, 0, penalty))
    batch = Batch(bank.grams, bank.gains, first, signals, d.start, no)
    results = np.zeros((1, _N + 1)), np.zeros((0, 0, 0))
    solve_by_span(batch, first, table, *results, new_span(1, _N, _N, penalty))
