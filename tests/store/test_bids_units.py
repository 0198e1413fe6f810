"""BIDS has fractions of water in percent, and a probseg from 0 to 1."""

import numpy as np
import pytest
from helpers import AFFINE, TIMES, read

from dipy_spanreg import SpanRegT2Model
from dipy_spanreg.store.destination import open_destination
from dipy_spanreg.store.layout import Layout
from dipy_spanreg.store.maps import write_image
from dipy_spanreg.store.record import model_record


def test_maps_in_the_template_have_the_units_of_their_suffix(tmp_path):
    expected = {
        "wm_mwf": ("desc-wm_MWFmap", 50),
        "wm_weight": ("desc-wm_probseg", 0.5),
        "lesions": ("desc-lesions_probseg", 0.5),
        "ie_t2": ("desc-ie_T2map", 0.0005),
    }
    with open_destination(Layout(tmp_path, "sub-1")) as destination:
        for key in expected:
            write_image(
                destination, f"space-MNI_{key}", np.full((2, 2, 2), 0.5), AFFINE
            )
        destination.publish(model_record(SpanRegT2Model(TIMES)))
    for end, value in expected.values():
        assert read(tmp_path / f"sub-1_space-MNI_{end}.nii.gz") == pytest.approx(value)
