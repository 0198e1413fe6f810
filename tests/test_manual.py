"""Every Python block of the manual runs as written, and its flags exist."""

import re
from pathlib import Path

import pytest
from helpers import TIMES, save

from dipy_spanreg import SpanRegT2Model, io
from dipy_spanreg.sims import brain_phantom
from dipy_spanreg.workflows.parser import make_parser

ROOT = Path(__file__).parents[1]
PAGES = {
    x.name: x.read_text("utf-8")
    for x in (ROOT / "README.md", *sorted(ROOT.glob("doc/*.md")))
}


@pytest.mark.slow
@pytest.mark.parametrize(
    "name", [name for name, x in PAGES.items() if "```python" in x]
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


def test_the_commands_use_flags_that_exist():
    known = {x for action in make_parser()._actions for x in action.option_strings}
    lines = re.findall(r"dipy_fit_spanreg [^`\n]*", "\n".join(PAGES.values()))
    assert len(lines) > 10 and set(re.findall(r"--[\w-]+", " ".join(lines))) <= known


def test_the_manual_lists_the_code_of_every_warning():
    source = "".join(x.read_text("utf-8") for x in ROOT.glob("dipy_spanreg/**/*.py"))
    section = PAGES["outputs.md"].split("## Warnings")[1].split("\n## ")[0]
    rows = "".join(line for line in section.splitlines() if line.startswith("|"))
    in_source = set(re.findall(r'Notice\(\s*"(\w+)"', source))
    assert set(re.findall(r"`(\w+)`", rows)) == in_source
