"""An array of decays that knows its noise."""

from collections.abc import Callable
from typing import Any

import numpy as np

from .._types import Array
from ..preprocess.subspace import Subspace

_MAPS = ("sigma", "raw_sigma", "negative", "quadrature")


class DenoisedScan(np.ndarray):
    """Denoised decays, shape (..., n_echoes), with what a fit needs to know of them.

    The residual of a denoised decay says little about its error. So the denoiser hands
    on two maps, and `SpanRegT2Model.fit` takes them unless it is given its own. They
    follow an index, a copy, a cast, a new shape or order of the voxels, and a scale
    factor. Any other step, such as `numpy.asarray` or saving a file, leaves them
    behind, and the fit then warns. See `pooled` with ``return_sigma=True``.

    Attributes
    ----------
    sigma : ndarray of shape (...), or None
        The noise SD that is left, in the units of the data.
    raw_sigma : ndarray of shape (...), or None
        The noise SD of the late echoes before denoising, which sets the floor.
    signed : bool
        Whether the raw data had negative values, and so no floor.
    subspace : object or None
        For a subspace reconstruction, its basis, within which the fit then works.
    relative_sd : ndarray of shape (n_echoes,), or None
        The noise SD of each echo before denoising, over `raw_sigma`.
    negative, quadrature : ndarray of shape (...), or None
        Any signed free water that was taken out, in the units of the data.
    """

    sigma: Array | None = None
    raw_sigma: Array | None = None
    signed: bool = False
    subspace: Subspace | None = None
    relative_sd: Array | None = None
    negative: Array | None = None
    quadrature: Array | None = None

    def __new__(
        cls,
        decays: Array,
        sigma: Array | None,
        raw_sigma: Array | None,
        signed: bool,
        subspace: Subspace | None = None,
        relative_sd: Array | None = None,
    ) -> "DenoisedScan":
        """Wrap the decays, without a copy."""
        scan = decays.view(cls)
        scan.sigma, scan.raw_sigma, scan.signed = sigma, raw_sigma, signed
        scan.subspace, scan.relative_sd = subspace, relative_sd
        return scan

    def _with_maps(self, decays: Array, change: Callable[[Array], Array]) -> Any:
        if self.sigma is None or self.raw_sigma is None:
            return decays
        scan = decays.view(DenoisedScan)
        vars(scan).update(vars(self))
        for name, values in self.maps().items():
            setattr(scan, name, np.array(change(values)))
        return scan

    def maps(self) -> dict[str, Array]:
        """Return the attributes that have a value for each voxel, by name."""
        return {x: getattr(self, x) for x in _MAPS if getattr(self, x) is not None}

    def _rearranged(self, step: Callable[[Array], Array]) -> Any:
        """Apply a step that picks or moves values, and the same to the maps."""
        part = step(self.view(np.ndarray))
        if self.sigma is None or np.ndim(part) == 0 or part.size == 0:
            return part
        numbers = np.arange(self.shape[-1], dtype=np.int32)
        echoes = step(np.broadcast_to(numbers, self.shape))
        if not np.array_equal(echoes[(0,) * (echoes.ndim - 1)], numbers):
            return part  # The last axis is no longer the whole echo train.
        return self._with_maps(
            part, lambda x: step(np.broadcast_to(x[..., None], self.shape))[..., 0]
        )

    def __getitem__(self, index: Any) -> Any:
        return self._rearranged(lambda x: x[index])

    def reshape(self, *shape: Any, **options: Any) -> Any:
        """As for any array. The noise maps follow."""
        return self._rearranged(lambda x: x.reshape(*shape, **options))

    def transpose(self, *axes: Any) -> Any:
        """As for any array. The noise maps follow."""
        return self._rearranged(lambda x: x.transpose(*axes))

    def swapaxes(self, *axes: Any) -> Any:
        """As for any array. The noise maps follow."""
        return self._rearranged(lambda x: x.swapaxes(*axes))

    def squeeze(self, axis: Any = None) -> Any:
        """As for any array. The noise maps follow."""
        return self._rearranged(lambda x: x.squeeze(axis))

    def astype(self, *dtype: Any, **options: Any) -> Any:
        """As for any array. The noise maps follow."""
        cast = self.view(np.ndarray).astype(*dtype, **options)
        return self._with_maps(cast, np.asarray)

    def copy(self, order: Any = "C") -> Any:
        """As for any array. The noise maps follow."""
        return self._with_maps(self.view(np.ndarray).copy(order), np.asarray)

    def __copy__(self) -> Any:
        return self.copy("K")

    def __deepcopy__(self, memo: Any) -> Any:
        return self.copy("K")

    def __array_ufunc__(
        self, ufunc: Any, method: Any, *inputs: Any, **named: Any
    ) -> Any:
        def plain(values: tuple) -> tuple:
            return tuple(np.asarray(x) if type(x) is type(self) else x for x in values)

        targets = named.get("out", ())
        if targets:
            named["out"] = plain(targets)
        result = getattr(ufunc, method)(*plain(inputs), **named)
        scaled = None
        if method == "__call__" and ufunc in (np.multiply, np.divide):
            other = inputs[1] if inputs[0] is self else inputs[0]
            is_factor = np.shape(other)[-1:] in ((), (1,)) and "where" not in named
            if is_factor and (inputs[0] is self or ufunc is np.multiply):
                size = np.abs(np.atleast_1d(other))[..., 0]
                scaled = self._with_maps(result, lambda x: ufunc(x, size))
        for target in targets:  # Its values have changed, so its old maps are wrong.
            if isinstance(target, DenoisedScan):
                for name in _MAPS:
                    setattr(target, name, getattr(scaled, name, None))
        if len(targets) == 1:
            return targets[0]
        return result if scaled is None else scaled

    def __reduce__(self) -> Any:
        return DenoisedScan, (self.view(np.ndarray), None, None, False), vars(self)

    def __setstate__(self, state: Any) -> None:
        vars(self).update(state)
