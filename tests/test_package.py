import ast
from pathlib import Path

from helpers import python

import dipy_spanreg

LAYERS = [
    "inverse",
    "relaxometry",
    "reconst",
    "denoise",
    "sims",
    "io",
    "viz",
    "workflows",
]


def test_imports_run_one_way():
    root = Path(dipy_spanreg.__file__).parent
    for path in root.glob("*/**/*.py"):
        layer, *inside = path.relative_to(root).parts
        allowed = {"_version", "_types", "_code", *LAYERS[: LAYERS.index(layer)]}
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.ImportFrom) and node.level == len(inside) + 1:
                name = node.module or node.names[0].name
                assert name.split(".")[0] in allowed, path


def test_a_second_process_compiles_nothing_and_loads_no_plotting():
    code = """
import sys, numpy as np
from numba.core import event
import dipy_spanreg
times = 10.0 * np.arange(1, 33)
with event.install_recorder("numba:compile") as compiled:
    dipy_spanreg.SpanRegT2Model(times).fit(np.exp(-times / 70))
print(len(compiled.buffer), {"nilearn", "matplotlib"} & set(sys.modules))
"""
    python(code)
    assert python(code).stdout == "0 set()\n"
