"""What the manual, the API reference and the examples show exists, and runs.

The examples themselves run when the manual is built, which .ci/run does.
"""

import ast
import importlib
import re
import runpy
import shlex
from pathlib import Path

import numpy as np
import pytest
from helpers import TIMES, assert_valid_bids, documented_objects, save

from dipy_spanreg import SpanRegT2Model, io
from dipy_spanreg._warning_codes import WARNINGS
from dipy_spanreg.sims import brain_phantom
from dipy_spanreg.workflows.parser import make_parser

ROOT = Path(__file__).parents[1]
START = "getting_started.md"
PAGES = {
    x.name: x.read_text("utf-8")
    for x in (ROOT / "README.md", *sorted(ROOT.glob("doc/*.md")))
}


@pytest.mark.slow
@pytest.mark.parametrize(
    "name", [name for name, x in PAGES.items() if "```python" in x and name != START]
)
def test_the_python_of_a_page(name, tmp_path, monkeypatch):
    """A page may take a scan, its mask and its results for granted."""
    monkeypatch.chdir(tmp_path)
    scan = brain_phantom((24, 28, 1))
    (
        save(tmp_path / "mese.nii.gz", scan.data),
        save(tmp_path / "mask.nii.gz", 1.0 * scan.mask),
    )
    io.save_fit(SpanRegT2Model(TIMES).fit(scan.data, scan.mask), scan, "out")
    blocks, names = re.findall(r"(?s)```python\n(.*?)```", PAGES[name]), {}
    assert blocks
    for block in blocks:
        exec(compile(block, name, "exec"), names)


def test_the_api_reference_and_the_examples_name_what_exists():
    documented = documented_objects()
    assert len(documented) > 60 and all(x.__doc__ for x in documented.values())
    imported = [
        getattr(importlib.import_module(node.module), alias.name)
        for path in ROOT.glob("examples/*.py")
        for node in ast.walk(ast.parse(path.read_text("utf-8")))
        if isinstance(node, ast.ImportFrom) and node.module.startswith("dipy_spanreg")
        for alias in node.names
    ]
    undocumented = [x for x in imported if callable(x) and x not in documented.values()]
    assert imported and undocumented == []


def test_the_commands_use_flags_that_exist():
    known = {x for action in make_parser()._actions for x in action.option_strings}
    lines = re.findall(r"dipy_fit_spanreg [^`\n]*", "\n".join(PAGES.values()))
    assert len(lines) > 10 and set(re.findall(r"--[\w-]+", " ".join(lines))) <= known


def test_every_warning_has_a_cause_and_a_remedy():
    source = "".join(x.read_text("utf-8") for x in ROOT.glob("dipy_spanreg/**/*.py"))
    in_source = set(re.findall(r'Notice\(\s*"(\w+)"', source))
    assert {code for codes in WARNINGS.values() for code in codes} == in_source


def test_the_generated_pages_are_up_to_date():
    for name, text in runpy.run_path(ROOT / "doc/generate.py")["pages"]().items():
        assert PAGES[name] == text, "Run doc/generate.py."


@pytest.mark.slow
def test_getting_started_leads_to_its_findings(command):
    names = {}
    for kind, block in re.findall(r"(?s)```(\w+)\n(.*?)```", PAGES[START]):
        if kind == "python":
            exec(compile(block, START, "exec"), names)
        elif block.startswith("dipy_fit_spanreg"):
            words = shlex.split(block.replace("\\\n", ""))[1:]
            status, output = command(*words, "--n_jobs", 1)
            assert status == 0, output
            assert "WARNING" not in output
    found, change = names["found"], names["lesions"].mean()
    middle = tuple(
        np.linalg.solve(found.effect.affine, [28, -14, 32, 1])[:3].astype(int)
    )
    assert found.effect.dataobj[middle] == pytest.approx(-0.09, abs=0.015)
    assert found.q.dataobj[middle] < 0.05
    assert abs(np.nanmedian(found.effect.dataobj)) < 0.01
    assert found.z_scores("sub-6_ses-1").dataobj[middle] < -3
    assert change["sub-8_ses-2"] - change["sub-8_ses-1"] == pytest.approx(
        0.04, abs=0.012
    )

    assert names["slope"].regions["effect"].median() == pytest.approx(-0.0005, rel=0.3)
    assert names["change"].effect.dataobj[middle] == pytest.approx(0.045, abs=0.02)
    names["slope"].save("study/cohort_model_age")

    Path("study/excluded.tsv").write_text("scan\treason\nsub-1\tIt moved.\n")
    assert command("bids", "study", "group")[0] == 0
    assert_valid_bids("study")
