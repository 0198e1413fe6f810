import numpy as np
import pytest

from dipy_spanreg.align.mni import mni_brain
from dipy_spanreg.align.optimise import fit_warp


@pytest.mark.slow
def test_syn_does_not_stretch_a_part_of_a_brain_over_the_whole():
    """The part is cut from the template itself, so the right warp is none."""
    whole = mni_brain()
    part = whole.cropped(whole.points()[..., 2] > 10)
    points = part.points(part.values > 0)
    moved = fit_warp(part, whole, np.eye(4), 6.0).forward(points)
    assert np.linalg.norm(moved - points, axis=1).max() < 2
