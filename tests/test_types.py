"""What a type checker and an editor see of the public interface."""

import inspect
import os
import re
import subprocess
import sys
from pathlib import Path

import pytest
from helpers import documented_objects

import dipy_spanreg
from dipy_spanreg import SpanRegT2Model, process
from dipy_spanreg.reconst.settings import PRESETS, SETTINGS
from dipy_spanreg.workflows import SpanRegFlow
from dipy_spanreg.workflows.flags import FLAGS

SCRIPT = """\
import numpy as np
from dipy_spanreg import SpanRegT2Model, denoise, load_scan, process, viz
from dipy_spanreg.workflows import SpanRegFlow

scan = load_scan("a.nii", echo_spacing=10)
model = SpanRegT2Model([10, 20], method="chi2", n_t2=40, myelin_window=(6, 25))
clean, sigma = denoise.pooled(scan.data, return_sigma=True)
fit = model.fit(clean, np.ones(3) > 0, sigma=sigma)
viz.plot_map(fit[0], scan, cmap="gray", slices=[1])
result = process(scan, "m.nii", preset="brain", atlas=["a.nii"], method="chi2")
print(result.fit.mwf, result.warnings[0].code, result.regions[0]["name"])
process(scan, presett="brain")  # wrong
process(scan, n_t2="many")  # wrong
process("a.nii")  # wrong
result.fit.mfw  # wrong
SpanRegT2Model(scan.echo_times, metod="chi2")  # wrong
SpanRegT2Model(scan.echo_times, n_t2="many")  # wrong
model.fit(scan.data, sigmas=3)  # wrong
model.fit(scan.data, n_jobs="all")  # wrong
model.fit(scan.data, mask="mask.nii")  # wrong
load_scan("a.nii", echo_spaceing=10)  # wrong
load_scan("a.nii", echo_spacing="10")  # wrong
viz.plot_map(fit, scan, outputfile="a.png")  # wrong
viz.plot_map(fit, scan, vmax="high")  # wrong
viz.plot_map(model)  # wrong
SpanRegFlow().run("a.nii", maks="m.nii")  # wrong
fit.model.t2grid  # wrong
"""


@pytest.mark.slow
def test_mypy_finds_a_users_mistakes_and_passes_the_examples(tmp_path):
    root = Path(dipy_spanreg.__file__).parents[1]
    (tmp_path / "script.py").write_text(SCRIPT)
    examples = sorted(Path(__file__).parents[1].glob("examples/*.py"))
    line = [sys.executable, "-m", "mypy", "--ignore-missing-imports", "script.py"]
    # On the path, it counts as an installed package, which needs its py.typed.
    env = os.environ | {"PYTHONPATH": str(root)}
    done = subprocess.run(
        [*line, *examples], cwd=tmp_path, env=env, capture_output=True, text=True
    )
    found = set(re.findall(r"(?m)^(.*):(\d+): error", done.stdout))
    wrong = [i for i, x in enumerate(SCRIPT.splitlines(), 1) if x.endswith("# wrong")]
    assert examples and found == {("script.py", str(i)) for i in wrong}, done.stdout


def test_the_model_takes_each_setting_with_its_declared_default_and_help():
    taken = inspect.signature(SpanRegT2Model).parameters
    assert set(taken) == {"echo_times", "preset", "cache_dir", *SETTINGS}
    open_to_presets = {"relative_lambdas"}.union(*PRESETS.values())
    for name, setting in SETTINGS.items():
        assert taken[name].default == (
            None if name in open_to_presets else setting.default
        )
        assert setting.help in " ".join(SpanRegT2Model.__doc__.split())


def test_the_workflow_takes_each_flag():
    _, _, *taken = inspect.signature(SpanRegFlow.run).parameters.values()
    assert {x.name for x in taken} == set(FLAGS)
    assert all(x.default in (None, FLAGS[x.name].default) for x in taken)


def test_process_takes_each_flag_that_is_about_one_scan():
    of_reading = inspect.signature(dipy_spanreg.load_scan).parameters
    of_runs = {"participant_label", "demo", "build_cache", "scheduler", "no_report"}
    of_runs |= {"controls", "covariates", "without_lesions", "skip_bids_validator"}
    of_runs |= {"model", "test", "change", "session"}
    expected = {x for x in FLAGS if not x.startswith("out_")} - {*of_reading, *of_runs}
    assert expected <= set(inspect.signature(process).parameters)


def test_no_public_function_takes_or_gives_any():
    loose = [
        (path, name)
        for path, value in documented_objects().items()
        for name, kind in getattr(
            value.__init__ if inspect.isclass(value) else value, "__annotations__", {}
        ).items()
        if str(kind) in ("typing.Any", "Any")
    ]
    assert loose == []
