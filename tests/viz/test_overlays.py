import numpy as np

from dipy_spanreg.viz.overlays import _edge_level


def test_the_outline_passes_between_the_ventricles_and_tissue():
    radius = 4.0 * np.linalg.norm(np.indices((40, 40, 40)) - 19.5, axis=0)
    shells = [radius < 20, radius < 64, radius < 70]  # ventricle, tissue, a dark rim
    scan, target = np.select(shells, [0.1, 1, 0.01]), np.select(shells, [0.6, 1, 0])
    assert _edge_level(scan, target, np.full(3, 4.0)) == 0.8
