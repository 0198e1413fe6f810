"""A study keeps its own people, one method and one set of regions."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from helpers import TIMES, page, record, save, save_dataset, table
from stored_scans import store_scan, write_table

from dipy_spanreg import Notice, load_study, process
from dipy_spanreg.io import Scan
from dipy_spanreg.store.record import METHOD, AcquisitionRecord
from dipy_spanreg.store.sources import RegionSources
from dipy_spanreg.store.steps import Steps

QUICK = ["--method", "nnls", "--no_report", "--n_jobs", 1, "--echo_spacing", 10]


def every_byte(folder):
    return {p: p.read_bytes() for p in Path(folder).rglob("*") if p.is_file()}


@pytest.fixture
def tiny(data):
    return data[5:9, 5:9, 2:3]


@pytest.fixture
def flags(tmp_path):
    ones = save(tmp_path / "ones.nii", np.ones((4, 4, 1)))
    return [*QUICK, "--mask", ones, "--labels", ones]


def dataset(root, tiny, scales, groups):
    save_dataset(Path(root), {f"sub-{i}": x * tiny for i, x in enumerate(scales)})
    rows = [{"participant_id": f"sub-{i}", "group": x} for i, x in enumerate(groups)]
    write_table(Path(root, "participants.tsv"), rows)


def groups_of(folder):
    return "".join(load_study(folder).scans["group"])


def test_results_beside_another_dataset_keep_their_groups(command, tiny, flags):
    dataset("one/bids", tiny, [1, 2], "cp")
    dataset("two/bids", tiny, [3, 4, 5], "pcc")
    assert command("one/bids", "one/out", "participant", *flags)[0] == 0
    shutil.copytree("one/out", "two/out")
    before = every_byte("two/out")
    for words in (
        ["group"],
        ["participant"],
        ["participant", "--participant_label", 2],
    ):
        assert command("two/bids", "two/out", *words, *flags)[0] == 1
        assert every_byte("two/out") == before
    assert groups_of("two/out") == "cp"
    assert command("two/out", "group", "--no_report")[0] == 0
    assert [x["group"] for x in table("two/out/cohort_regions.tsv")] == ["c", "p"]

    # A copy of the whole project still follows its own table.
    shutil.copytree("one", "three")
    dataset("three/bids", tiny, [1, 2], "cc")
    assert groups_of("three/out") == "cc"
    dataset("three/bids", tiny, [1, 9], "pc")  # The second is now someone else.
    assert groups_of("three/out") == "pp"


def test_a_run_that_refuses_every_scan_changes_nothing(command, tiny, flags):
    dataset("bids", tiny, [1, 2], "cp")
    command("bids", "out", "participant", *flags)
    before = every_byte("out")
    dataset("bids", tiny, [1, 2], "pc")
    assert command("bids", "out", "participant", *flags, "--t1", 900)[0] == 1
    assert every_byte("out") == before


@pytest.mark.parametrize("renamed", ["project", "project/scans"])
def test_a_corrected_scan_counts_once_after_a_rename(command, tiny, flags, renamed):
    for scale, name in enumerate("ab", 1):
        save(Path(f"project/scans/{name}.nii"), scale * tiny)
    command("project/scans/*.nii", *flags, "--out_dir", "project/out")
    Path(renamed).rename(f"{renamed}2")
    scans = Path("project2/scans" if renamed == "project" else "project/scans2")
    save(scans / "a.nii", 3 * tiny)
    out = scans.parent / "out"
    words = scans / ("a.nii" if renamed == "project" else "*.nii"), *flags
    assert command(*words, "--out_dir", out)[0] == 1
    assert command(*words, "--out_dir", out, "--force")[0] == 0
    a, b = table(out / "cohort_regions.tsv")
    assert float(a["s0_mean"]) / float(b["s0_mean"]) == pytest.approx(1.5, rel=0.01)


@pytest.mark.parametrize("is_bids", [False, True])
def test_a_scan_whose_file_is_gone_is_named(command, tiny, flags, is_bids):
    if is_bids:
        dataset("raw", tiny, [1, 2, 3], "ccp")
        command("raw", *flags, "--out_dir", "out")
        shutil.rmtree("raw/sub-1")
    else:
        paths = [save(Path(f"raw/sub-{i}.nii"), (i + 1) * tiny) for i in range(3)]
        command(*paths, *flags, "--out_dir", "out")
        rows = [{"scan": f"sub-{i}", "group": x} for i, x in enumerate("ccp")]
        write_table(Path("out/participants.tsv"), rows)
        paths[1].unlink()

    def gone():
        with pytest.warns(UserWarning):
            found = load_study("out").compare("group=c").warnings
        return [x for x in found if x.code == "scan_file_gone"]

    (warning,) = gone()
    assert "sub-1" in warning and "sub-0" not in warning
    assert warning in command("out", "group")[1] and warning in page("out/index.html")
    shutil.rmtree("raw")  # Results need no raw scans.
    assert gone() == []


@pytest.mark.parametrize(
    "name", ["excluded.csv", "excluded.tsv.txt", "Exclusions.xlsx", "participants.csv"]
)
def test_a_table_that_would_be_ignored_is_refused(command, tiny, flags, name):
    store_scan(Path("out"), "a")
    Path("out", name).write_text("scan,reason\na,moved\n")
    before = every_byte("out")
    with pytest.raises(ValueError, match=name):
        load_study("out")
    assert command(save(Path("b.nii"), tiny), *flags, "--out_dir", "out")[0] == 1
    assert every_byte("out") == before


def labels(sha256, path="labels.nii"):
    return {
        "regions_from": RegionSources(labels=sha256),
        "given_maps": {"labels": path},
    }


def store_groups(out, fields_of):
    """Three controls, and three patients with 0.02 less."""
    for i in range(6):
        value = 0.1 + 0.001 * (i % 3) - 0.02 * (i > 2)
        store_scan(out, f"s{i}", regions={"a": value}, **fields_of(i))
    rows = [{"scan": f"s{i}", "group": "cp"[i > 2]} for i in range(6)]
    write_table(out / "participants.tsv", rows)


EARLIER = {"method": METHOD | {"regions": 3}}


@pytest.mark.parametrize(
    ("controls", "patients"),
    [
        ({}, {"options": Steps(denoise="pooled")}),
        ({}, {"method": METHOD | {"fit": 3}}),
        ({}, {"summary": {"wm_source": "anat"}}),
        ({}, {"scan_id": "one"}),
        (labels("a"), labels("b")),
        (labels("a"), labels("b", "edited.nii")),
        (EARLIER, EARLIER | {"fit_warnings": (Notice("clipped", "Clipped."),)}),
    ],
)
def test_unlike_scans_are_not_compared(tmp_path, controls, patients):
    store_groups(tmp_path, lambda i: patients if i > 2 else controls)
    study = load_study(tmp_path)
    with pytest.raises(ValueError) as caught:
        study.compare("group=c")
    assert caught.value.codes == ("not_comparable",)
    with pytest.warns(UserWarning):
        found = study.compare("group=c", accept=["not_comparable"])
    assert found.regions["effect"][0] == pytest.approx(-0.02)


@pytest.mark.parametrize(
    "fields_of",
    [
        lambda i: labels(str(i), f"{i}.nii"),
        lambda i: labels(str(i % 2), f"{i}.nii"),
        lambda i: {"accepted": ("echoes_swapped",) * (i > 2)},
        lambda i: {"summary": {"undershoot": 0.3 * (i > 2)}},
    ],
)
def test_what_is_a_persons_own_is_compared(tmp_path, fields_of):
    store_groups(tmp_path, fields_of)
    assert load_study(tmp_path).compare("group=c").warnings == []


@pytest.mark.parametrize("estimated", [(), ("control_angle",)])
def test_other_pulses_stop_a_comparison_only_if_they_were_given(tmp_path, estimated):
    store_groups(tmp_path, lambda i: {"acquisition": AcquisitionRecord(estimated)})
    stored = record(tmp_path / "s5")
    stored["settings"]["control_angle"] = 160.0
    (tmp_path / "s5/spanreg.json").write_text(json.dumps(stored))
    if estimated:
        with pytest.warns(UserWarning, match="control_angle"):
            load_study(tmp_path).compare("group=c")
    else:
        with pytest.raises(ValueError, match="control_angle"):
            load_study(tmp_path).compare("group=c")


def test_the_command_remembers_an_accepted_comparison(command):
    store_groups(Path("out"), lambda i: {"options": Steps(gibbs=i > 2)})
    words = "out", "group", "--no_report"
    assert command(*words, "--controls", "group=c")[0] == 1
    assert not Path("out/cohort_comparison/regions.tsv").exists()
    assert (
        command(*words, "--controls", "group=c", "--accept", "not_comparable")[0] == 0
    )
    Path("out/cohort_comparison/regions.tsv").unlink()
    assert command(*words)[0] == 0
    assert "not_comparable would have" in page("out/cohort_comparison/index.html")


def test_an_earlier_method_is_skipped_and_takes_nothing_until_forced(
    command, tiny, flags
):
    a, b, c = (save(Path(f"{x}.nii"), i * tiny) for i, x in enumerate("abc", 1))
    words = *flags, "--out_dir", "out"
    command(a, b, *words)
    for name in "ab":
        stored = record(f"out/{name}") | {"format_version": 5}
        del stored["method"]
        Path(f"out/{name}/spanreg.json").write_text(json.dumps(stored))
    status, output = command(a, b, *words)
    assert status == 0 and "2 skipped" in output
    assert command.codes.count("earlier_method") == 1
    before = every_byte("out")
    Path("names.tsv").write_text("1\tall")
    assert command(a, b, *words, "--label_names", "names.tsv")[0] == 1
    assert command(c, *words)[0] == 1
    result = process(
        Scan(3 * tiny, np.eye(4), TIMES), np.ones((4, 4, 1)), method="nnls"
    )
    with pytest.raises(FileExistsError):
        result.save("out/c")
    assert every_byte("out") == before
    assert "3 fitted" in command(a, b, c, *words, "--force")[1]
    assert record("out/a")["method"] == METHOD


def test_an_earlier_result_that_fails_a_check_leaves_a_study_of_todays_method(tmp_path):
    failed = (Notice("missing_first_echo", "It seems to be missing."),)
    store_scan(tmp_path, "old", fit_warnings=failed, **EARLIER)
    assert len(load_study(tmp_path).scans) == 1
    store_scan(tmp_path, "new")
    with pytest.warns(UserWarning, match="missing_first_echo"):
        assert load_study(tmp_path).scans["scan"].tolist() == ["new"]


def test_a_warning_about_the_whole_study_stands_once(command, tiny, flags):
    paths = [save(Path(f"{i}.nii"), i * tiny[..., :12]) for i in (1, 2, 3)]
    _, output = command(*paths, *flags, "--out_dir", "out")
    stored = record("out/1")
    text = stored["warnings"][stored["warning_codes"].index("few_echoes")]
    command("out", "group")
    assert output.count(text) == page("out/index.html").count(text) == 1
