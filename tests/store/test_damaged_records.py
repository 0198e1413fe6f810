"""A damaged record is an error that names its file and its field."""

import json
import shutil
from dataclasses import replace
from pathlib import Path

import pytest
from helpers import page

from dipy_spanreg import load_fit, load_study
from dipy_spanreg.io.text import json_bytes
from dipy_spanreg.store.acquisitions import read_protocols
from dipy_spanreg.store.read import read_record
from dipy_spanreg.store.record import to_json

HERE = Path(__file__).parent


def damage(path, field, value):
    content = part = json.loads(page(path))
    *parents, last = (int(x) if x.isdecimal() else x for x in field.split("."))
    for key in parents:
        part = part[key]
    part[last] = value
    path.write_text(json.dumps(content))


@pytest.fixture(params=[3, 6])
def out(request, tmp_path):
    return shutil.copytree(
        HERE / f"format_{request.param}_cohort/out", tmp_path / "out"
    )


@pytest.mark.parametrize(
    ("field", "value"),
    [
        ("echo_times", "abc"),
        ("format_version", "six"),
        ("name", 7),
        ("options", []),
        ("options.denoize", "pooled"),
        ("settings", None),
        ("settings.t1", "long"),
        ("settings.prior", {"myelin": 3}),
        ("summary.voxels", "many"),
        ("summary.ghosting", [1]),
        ("files.mwf", {"name": "../mwf.nii.gz"}),
        ("warnings", 3),
    ],
)
def test_one_damaged_scan_is_named_and_the_study_still_opens(out, field, value):
    damage(out / "one/spanreg.json", field, value)
    with pytest.raises(ValueError, match=f"spanreg.json is damaged .field {field}:"):
        load_fit(out / "one")
    with pytest.warns(UserWarning, match=f"one was left out.*field {field}:"):
        assert load_study(out).scans["scan"].tolist() == ["two"]


@pytest.mark.parametrize(
    ("field", "value", "cause"),
    [
        ("format_version", 99, "Upgrade"),
        ("settings.metod", "dp", "unknown setting 'metod'"),
        ("files", {}, "lists no"),
    ],
)
def test_other_records_that_cannot_be_used(out, field, value, cause):
    damage(out / "one/spanreg.json", field, value)
    with pytest.raises(ValueError, match=cause):
        load_fit(out / "one")


def test_a_cohorts_own_records(tmp_path):
    out = shutil.copytree(HERE / "format_6_cohort/out", tmp_path / "out")
    damage(out / "acquisitions.json", "protocols.0.echo_times", "abc")
    with pytest.raises(ValueError, match="acquisitions.json .*field echo_times"):
        read_protocols(out / "acquisitions.json")
    damage(out / "roster.json", "scans.one.covariates", 3)
    with pytest.raises(ValueError, match="roster.json .*field scans.one.covariates"):
        load_study(out)


def test_a_record_survives_its_file_even_with_a_path_that_is_not_utf_8(tmp_path):
    stored = read_record(HERE / "format_6_cohort/out/one/spanreg.json")
    stored = replace(stored, name="caf\udce9", sources=("caf\udce9.nii",))
    (tmp_path / "spanreg.json").write_bytes(json_bytes(to_json(stored)))
    assert read_record(tmp_path / "spanreg.json") == stored
