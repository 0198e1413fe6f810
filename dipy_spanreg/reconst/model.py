"""The T2 model."""

import inspect
import warnings
from pathlib import Path
from typing import Unpack

import numpy as np

from .._code import default_cache_dir
from .._types import Array, FilePath, Numbers
from ..preprocess.arrays import (
    check_data,
    check_mask,
    decays_at,
    on_grid,
    storage_order,
)
from ..relaxometry.bank import check_bank_size
from ..relaxometry.kernels import is_epg
from ..relaxometry.timing import check_echo_times, why_not_epg
from .angle_field import angle_field, has_field
from .arguments import angle_rows, fit_inputs
from .engines import Engine
from .fit import SpanRegT2Fit
from .forward import ForwardModel
from .keywords import ModelKeywords, show_model_keywords
from .maps_only import MapsOnlyFit, fit_chunk_to_maps
from .misfit import warn_of_misfit
from .option import numpydoc_entry
from .protocol import ProtocolWarning, protocol_warnings
from .settings import SETTINGS, make_settings
from .solve import fit_chunk
from .voxels import Flag, Inputs, new_results, take_inputs


class SpanRegT2Model(ForwardModel):
    """T2 distributions from multi-echo decays, by SpanReg or a standard method.

    Each decay y is modelled as A f + noise with f ≥ 0, where column k of A is the
    echo train of the k-th T2 value. Write f_λ for the minimiser of
    ‖A f − y‖² + λ²‖f‖². The standard methods pick one λ; SpanReg returns Σ α_j f_λj.

    Parameters
    ----------
    echo_times : array_like, shape (n_echoes,)
        Increasing, in ms.
    preset : None, "brain" or "paper"
        Defaults for the keywords that are not given. "brain" is the model of
        ``process(preset="brain")``, and turns `signed_free_water` on for any method.
        "paper" has the grid, dictionary and λ set of the paper's simulations, which do
        not suit brain data.
    cache_dir : str or Path, optional
        Where tables are kept. By default the user's cache folder.
    **settings

    Attributes
    ----------
    echo_times : ndarray, shape (n_echoes,)
        In ms.
    t2_grid : ndarray, shape (n_t2,)
        In ms.
    kernel : str
        The kernel in use.
    settings : object
        The keywords above as frozen attributes, with the defaults filled in.

    References
    ----------
    Bi C, Ou MY, Bouhrara M, Spencer RG. Span of regularization for solution of inverse
    problems with application to magnetic resonance relaxometry of the brain. Sci Rep
    2022;12:20194.

    Examples
    --------
    A decay with an MWF of 0.15:

    >>> times = 10.0 * np.arange(1, 33)
    >>> decay = 150 * np.exp(-times / 20) + 850 * np.exp(-times / 80)
    >>> round(float(SpanRegT2Model(times).fit(decay).mwf), 2)
    0.15
    """

    def __init__(
        self,
        echo_times: Numbers,
        *,
        preset: str | None = None,
        cache_dir: FilePath | None = None,
        **settings: Unpack[ModelKeywords],
    ) -> None:
        super().__init__(None)
        self.echo_times = check_echo_times(echo_times)
        self.settings = make_settings(self.echo_times, preset, **settings)
        self.t2_grid = self.settings.t2_grid()
        self.kernel = self.settings.kernel
        if reason := why_not_epg(self.echo_times, self.settings.echo_spacing):
            if not self.settings.pulses().symmetric:
                raise ValueError(
                    "slice_profile, control_angle and flip_angles need the EPG kernel, "
                    f"but {reason}. Leave them out."
                )
            self.kernel = "exponential"
        if is_epg(self.kernel):
            check_bank_size(
                self.echo_times.size, self.t2_grid.size, self.settings.pulses()
            )
        self.cache_dir = Path(cache_dir or default_cache_dir()).expanduser()
        for message in protocol_warnings(self.echo_times, self.settings):
            warnings.warn(message, ProtocolWarning, stacklevel=2)

    def fit(
        self,
        data: Numbers,
        mask: Numbers | None = None,
        *,
        sigma: Numbers | None = None,
        floor_sigma: Numbers | None = None,
        refocusing_angle: Numbers | None = None,
        n_jobs: int | None = None,
        engine: str = "joblib",
        vox_per_chunk: int | None = None,
        verbose: bool = False,
        clipped: Numbers | None = None,
        keep_distribution: bool = True,
    ) -> SpanRegT2Fit:
        """Fit every voxel. One that cannot be fitted is flagged and left at 0.

        Parameters
        ----------
        data : array_like, shape (..., n_echoes)
            In any unit and dtype. Of complex data the magnitude is fitted. The result
            of `denoise.pooled` brings its own `sigma` and `floor_sigma`. A subspace
            reconstruction is recognised, and fitted within its subspace.
        mask : array_like, shape (...), optional
            Non-zero where to fit. By default everywhere.
        sigma : float or array_like of shape (...), optional
            The noise SD per channel, in the units of `data`. By default it is
            estimated from the residual of each decay's tail, or for a subspace
            reconstruction from nearby voxels. For the plain array that
            ``pooled(..., return_sigma=True)`` returns, give the σ that came with it.
        floor_sigma : float or array_like of shape (...), optional
            For denoised data, the σ before denoising, which sets the Rician floor.
        refocusing_angle : float or array_like of shape (...), optional
            In degrees. By default it is fitted in each voxel. With a slice profile or
            unequal flip angles, an image gets a smooth field of angles instead. To fit
            such voxels independently, give them as a list, ``data[mask]``.
        n_jobs : int, optional
            Threads. By default, or with −1, every core that the process may use.
        engine : {"joblib", "serial", "dask"}
            Threads, no threads, or the active `distributed` client.
        vox_per_chunk : int, optional
            Voxels in one task, by default up to 2048.
        verbose : bool
            Show a progress bar.
        clipped : array_like, shape (...), optional
            Non-zero where to set `Flag.CLIPPED`, such as `Scan.clipped`.
        keep_distribution : bool
            False saves its memory, and keeps the maps. Index the fit to get the
            distributions or the decays of some voxels.

        Returns
        -------
        SpanRegT2Fit

        Warns
        -----
        ProtocolWarning
            If the model does not fit the decays, as on a 2-D scan without its profile.
        UserWarning
            If pooled decays come without their σ.
        """
        runner = Engine(engine, n_jobs, vox_per_chunk, verbose)
        array = check_data(data, self.echo_times.size)
        inside = check_mask(mask, array.shape[:-1])
        where = np.flatnonzero(inside)
        angle = angle_rows(
            refocusing_angle, inside, self.kernel, self.settings.pulses()
        )
        kept, subspace = fit_inputs(data, array, inside, sigma, floor_sigma, angle)
        model = self._within(subspace)

        cut = np.zeros(where.size, bool)
        if clipped is not None:
            cut = on_grid(clipped, inside.shape, "clipped")[inside] != 0
        order = storage_order(array, inside)

        def inputs_at(rows: Array) -> Inputs:
            signal = decays_at(array, where[rows])
            with np.errstate(over="ignore"):
                kept.signal[rows] = signal
            return take_inputs(kept, rows)._replace(signal=signal)

        def source(chunk: slice) -> Inputs:
            return inputs_at(order[chunk])

        if refocusing_angle is None and has_field(model._plan, inside):
            kept.field_angle[:] = angle_field(model._plan, runner, inside, inputs_at)
        task = fit_chunk if keep_distribution else fit_chunk_to_maps
        results = new_results(where.size, self.settings, keep_distribution)
        for chunk, part in runner.run(task, model._plan, source, where.size):
            for whole, values in zip(results, part, strict=True):
                whole[order[chunk]] = values
        results.flags[cut] |= Flag.CLIPPED.value
        lost = np.count_nonzero(results.s0 == 0)
        if mask is not None and lost > where.size / 2:
            warnings.warn(
                f"{lost:,} of the mask's {where.size:,} voxels could not be fitted, "
                "and are left at 0. Check that the mask belongs to the data; `flags` "
                "has each cause.",
                stacklevel=2,
            )
        fit = (
            SpanRegT2Fit(model, inside, results, kept)
            if keep_distribution
            else MapsOnlyFit(model, inside, results, kept, runner)
        )
        warn_of_misfit(fit)
        return fit


show_model_keywords(SpanRegT2Model.__init__)
# The help of each setting is declared once, for this docstring and for the command.
SpanRegT2Model.__doc__ = (inspect.getdoc(SpanRegT2Model) or "").replace(
    "**settings\n",
    "".join(
        numpydoc_entry(name, setting.kind.python, setting.describe())
        for name, setting in SETTINGS.items()
    ),
)
