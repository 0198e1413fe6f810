"""What all voxels of a protocol share: kernels, offline tables and the prior."""

import logging
import threading
from pathlib import Path
from typing import Any

import numpy as np

from .._types import Array
from ..inverse.dictionaries import lambda_unit
from ..inverse.offline import Table, make_table, simulate
from ..inverse.penalties import penalty_gain
from ..preprocess.subspace import Subspace
from ..relaxometry.bank import epg_bank, nearest_kernel, projected, single_kernel
from ..relaxometry.decays import predict_decays
from ..relaxometry.kernels import MagnitudeTrain, Train, exponential_kernel, is_epg
from ..relaxometry.noise import noise_floor, with_floor
from ..relaxometry.prior_table import PriorTable, candidates, peak_grams
from ..relaxometry.signed import Artefact, with_artefact
from .cache import cached_arrays
from .settings import Settings

logger = logging.getLogger(__name__)
_BLOCK = 8192  # voxels that are held in double precision at a time
_SLOW_TABLE = 5e8  # solves times the square of the grid's size: about a second


class Plan:
    """A protocol's kernels, and its tables, each built when it is first needed.

    A pickled plan carries the tables that it has, and builds others in memory, so a
    worker needs no disk. For a subspace reconstruction, the kernels are projected on
    the subspace as the scan was. The tables of the whole kernel still serve.
    """

    def __init__(
        self,
        times: Array,
        settings: Settings,
        kernel: str,
        cache_dir: Path,
        subspace: Subspace | None = None,
    ) -> None:
        self.settings = settings
        self.cache_dir: Path | None = cache_dir
        self.atoms, t2 = settings.atoms(), settings.t2_grid()
        if is_epg(kernel):
            kind = MagnitudeTrain if kernel == "epg_magnitude" else Train
            train = kind(times, t2, settings.t1, echo_spacing=settings.echo_spacing)
            self.bank = epg_bank(train, settings.pulses(), settings.min_angle)
        else:
            self.bank = single_kernel(exponential_kernel(times, t2))
        self.whole_kernel = self.bank.columns[self.bank.reference].copy().T
        self.subspace, self.floor = subspace, noise_floor(settings.n_coils)
        if subspace:
            self.bank = projected(self.bank, subspace.basis)
            self.floor = subspace.floor(settings.n_coils)
        self.penalty = settings.penalty_matrix()
        self._edges = settings.all_snr_edges()
        self._tables: dict[int, Table] = {}
        self._prior: PriorTable | None = None
        self._lock = threading.Lock()

    def __getstate__(self) -> dict[str, Any]:
        return {**self.__dict__, "_lock": None, "cache_dir": None}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(state, _lock=threading.Lock())

    def decays(
        self,
        distribution: Array,
        s0: Array,
        angle: Array,
        shares: Artefact,
        dtype: type = np.float64,
    ) -> Array:
        """Return the decays of V voxels, shape (V, n_echoes).

        Angles are in degrees, and `shares` has the signed free water over S0.
        """
        out: Array = np.empty((s0.size, self.bank.columns.shape[2]), dtype)
        for start in range(0, s0.size, _BLOCK):
            rows = slice(start, start + _BLOCK)
            f = np.ascontiguousarray(distribution[rows] * s0[rows, None], np.float64)
            kernel = nearest_kernel(self.bank, angle[rows])
            decays = predict_decays(self.bank.columns, kernel, f)
            if self.settings.signed_free_water:
                csf = self.bank.columns[kernel, -1] * s0[rows, None]
                found = Artefact(shares.negative[rows], shares.quadrature[rows])
                fold = self.settings.noise != "gaussian"
                decays = with_artefact(decays, csf, found, fold)
            out[rows] = decays
        return out

    def artefact_effect(
        self, plain: Array, kernel: Array, found: Artefact, floor_sigma: Array
    ) -> Array:
        """Return what signed free water adds to the measured values of V decays.

        `plain` has neither it nor a floor. `floor_sigma` is 0 for signed data.
        """
        csf, sigma = self.bank.columns[kernel, -1], np.nan_to_num(floor_sigma[:, None])
        has_floor = (sigma > 0) & (self.settings.noise != "gaussian")
        sigma = np.where(has_floor, sigma, 1.0)
        if self.floor.shares.size:
            sigma = sigma * self.floor.shares
        seen, without = (
            sigma * with_floor(x / sigma, self.settings.n_coils)
            for x in (with_artefact(plain, csf, found, fold=True), plain)
        )
        return np.where(has_floor, seen - without, -found.negative[:, None] * csf)

    def snr_bins(self, snr: Array) -> Array:
        """Return the bin of each SNR. Values below the lowest bin use that."""
        return np.searchsorted(self._edges[1:-1], snr)

    def table(self, snr_bin: int) -> Table:
        """Return the offline table of an SNR bin."""
        if snr_bin not in self._tables:
            with self._lock:
                if snr_bin not in self._tables:
                    self._tables[snr_bin] = self._load_table(snr_bin)
        return self._tables[snr_bin]

    def _load_table(self, snr_bin: int) -> Table:
        s = self.settings
        snr = float(np.sqrt(self._edges[snr_bin : snr_bin + 2].prod()))
        kernel = self.whole_kernel
        lambdas = np.array(s.lambdas or s.relative_lambdas)
        if s.lambdas is None:
            lambdas *= lambda_unit(kernel, snr) / penalty_gain(self.penalty, self.atoms)
        inputs = (kernel, self.atoms, lambdas, snr, s.n_runs, s.seed)
        shapes = [(lambdas.size, *self.atoms.shape), (len(self.atoms), lambdas.size)]

        def build() -> tuple[Array, Array]:
            if s.n_runs * lambdas.size * len(self.atoms) * s.n_t2**2 > _SLOW_TABLE:
                logger.warning("Building a large table for an SNR of %.0f, once.", snr)
            return simulate(*inputs, self.penalty)

        # The identity adds nothing to the key, so its stored tables stay in use.
        key = [*inputs, self.penalty.rows] if self.penalty.rows.size else list(inputs)
        arrays = cached_arrays(self.cache_dir, "table", key, shapes, build)
        return make_table(lambdas, *arrays)

    def prior_table(self) -> PriorTable | None:
        """Return the tissue prior laid out on these kernels, if there is one."""
        with self._lock:
            if self.settings.prior and self._prior is None:
                peaks = candidates(self.settings.prior, self.settings.t2_grid())
                k, e = self.bank.angles.size, len(peaks.others)
                grams = cached_arrays(
                    None if self.subspace else self.cache_dir,  # No other scan has it.
                    "prior",
                    [self.bank.columns, peaks.main, peaks.others],
                    [(k, len(peaks.main), 3 + e), (k, e, e)],
                    lambda: peak_grams(peaks, self.bank),
                )
                self._prior = PriorTable(peaks, *grams)
            return self._prior

    def build_all(self, highest_snr: float = 0.0) -> None:
        """Load or build the prior, and the tables of `snr_range` and up to an SNR."""
        if self.settings.method == "spanreg":
            needed = int(self.snr_bins(np.array(highest_snr))) + 1
            for snr_bin in range(max(self.settings.n_snr_bins, needed)):
                self.table(snr_bin)
        self.prior_table()
