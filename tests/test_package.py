import ast
import graphlib
import os
import shutil
from pathlib import Path

import pytest
from helpers import python, save

import dipy_spanreg

LAYERS = ["inverse", "relaxometry", "preprocess", "denoise", "reconst", "sims", "io"]
LAYERS += ["align", "store", "stats", "viz", "study", "pipeline", "batch", "workflows"]


def test_imports_run_one_way():
    root = Path(dipy_spanreg.__file__).parent
    for path in root.glob("*/**/*.py"):
        layer, *inside = path.relative_to(root).parts
        allowed = LAYERS[: LAYERS.index(layer)]
        if path == root / "io" / "__init__.py":  # It lends two released names.
            allowed.append("store")
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.ImportFrom) and node.level == len(inside) + 1:
                name = node.module or node.names[0].name
                assert name[0] == "_" or name.split(".")[0] in allowed, path


def test_no_modules_import_each_other_in_a_circle():
    root, imports = Path(dipy_spanreg.__file__).parent, {}
    for path in root.rglob("[!_]*.py"):
        tree = ast.parse(path.read_text("utf-8"))
        imports[path] = [
            path.parents[x.level - 1].joinpath(*x.module.split(".")).with_suffix(".py")
            for x in ast.walk(tree)
            if isinstance(x, ast.ImportFrom) and x.level and x.module
        ]
    assert len(list(graphlib.TopologicalSorter(imports).static_order())) > 200


def test_no_step_of_io_calls_back_into_an_earlier_one():
    steps, root = (
        ["find", "read", "inspect", "write"],
        Path(dipy_spanreg.__file__).parent,
    )
    for number, step in enumerate(steps):
        for path in (root / "io" / step).glob("*.py"):
            for node in ast.walk(ast.parse(path.read_text("utf-8"))):
                if isinstance(node, ast.ImportFrom) and node.level == 2:
                    assert node.module.split(".")[0] not in steps[:number], path


@pytest.mark.slow
def test_compiled_code_lies_outside_the_package_and_follows_every_source(tmp_path):
    """An edit of a helper's file must reach the function that calls it."""
    package = tmp_path / "dipy_spanreg"
    skipped = shutil.ignore_patterns("__pycache__")
    shutil.copytree(Path(dipy_spanreg.__file__).parent, package, ignore=skipped)
    code = """
import numpy as np
from dipy_spanreg.relaxometry.decays import predict_decays
print(predict_decays(np.ones((1, 1, 1)), np.zeros(1, int), np.ones((1, 1)))[0, 0])
"""
    env = os.environ | {"XDG_CACHE_HOME": str(tmp_path / "cache")}
    env.pop("NUMBA_CACHE_DIR", None)
    options = {"cwd": tmp_path, "env": env}
    first = python(code, **options)
    assert first.stdout == "1.0\n" and "Compiling the solvers" in first.stderr
    helper = package / "inverse" / "linalg.py"
    text = helper.read_text("utf-8")
    helper.write_text(text.replace("+= factor * a[i]", "+= 2 * a[i]"), "utf-8")
    assert python(code, **options).stdout == "2.0\n"
    assert not list(package.rglob("*.nb[ic]"))


@pytest.mark.slow
def test_it_runs_without_numbas_private_options(tmp_path):
    code = """
import numba, numba.core.cpu as cpu
usual = cpu.CPUTargetOptions
cpu.CPUTargetOptions = object
def public_only(njit=numba.njit, **options):
    assert not any(name.startswith(("_", "no_")) for name in options)
    return njit(**options)
numba.njit, njit = public_only, numba.njit
import dipy_spanreg.inverse as inverse
cpu.CPUTargetOptions, numba.njit = usual, njit
print(inverse.nnls([[1, 0], [0, 1]], [2, -1]).tolist())
"""
    result = python(code, env=os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)})
    assert result.stdout == "[2.0, 0.0]\n", result.stderr


@pytest.mark.slow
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


@pytest.mark.slow
def test_reading_and_denoising_need_no_model(tmp_path, data):
    code = """
import sys
from dipy_spanreg import brain_mask, denoise, load_scan
denoise.pooled(load_scan(sys.argv[1], echo_spacing=10).data)
print([name for name in sys.modules if "reconst" in name])
"""
    assert python(code, save(tmp_path / "a.nii", data)).stdout == "[]\n"
