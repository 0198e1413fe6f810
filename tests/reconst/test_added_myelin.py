"""A known amount of myelin water, added to the real slice."""

import numpy as np
import pytest
from helpers import read

from dipy_spanreg import SpanRegT2Model, denoise
from dipy_spanreg.relaxometry import epg_kernel


@pytest.mark.slow
@pytest.mark.parametrize("preset", [None, "brain"])
def test_it_is_found_at_its_size(shared, preset):
    data = read(shared / "brain_slice/mese.nii.gz")[100:160]
    mask = read(shared / "brain_slice/mask.nii.gz")[100:160, :, None] > 0
    model = SpanRegT2Model(7.0 * np.arange(1, 57), preset=preset)

    def fit(echoes):
        return model.fit(denoise.pooled(echoes, mask) if preset else echoes, mask)

    before = fit(data)
    angles = np.rint(before.refocusing_angle)
    for angle in np.unique(angles[mask]):
        moved = epg_kernel(model.echo_times, [15, 70], angle) @ [0.02, -0.02]
        data[angles == angle] += before.S0[angles == angle, None] * moved
    white = mask & (before.mwf > 0.05) & (before.fwf < 0.05)
    assert 0.9 < (fit(data).mwf - before.mwf)[white].mean() / 0.02 < 1.1
