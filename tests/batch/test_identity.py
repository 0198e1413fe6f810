"""A study that is rerun, extended and moved."""

import json
import random
import re
import shutil
from pathlib import Path

import numpy as np
import pytest
from helpers import contents, page, read, record, save, save_dataset, table

from dipy_spanreg import load_fit
from dipy_spanreg.io.read import nifti

QUICK = ["--echo_spacing", 10, "--no_report"]


@pytest.fixture
def study(tmp_path, data, command):
    """A tiny cohort. Person n has n times the signal of person 1."""
    tiny = data[5:9, 5:9, 2:3]

    class Study:
        out = tmp_path / "out"
        labels = ["--labels", save(tmp_path / "labels.nii", np.ones((4, 4, 1)))]

        def add(self, name, person):
            return save(tmp_path / name, person * tiny)

        def run(self, *words):
            usual = ["--method", "nnls", *QUICK, "--out_dir", self.out]
            return command(*usual, "--mask", self.labels[1], *words)

        def people(self):
            """The person whose maps each folder holds."""
            return {
                path.parent.name: round(
                    (read(path) * read(path.with_name("sigma.nii.gz"))).max()
                    / tiny.max()
                )
                for path in self.out.rglob("snr.nii.gz")
            }

        def rows(self):
            path = self.out / "cohort_regions.tsv"
            return {x["scan"]: x for x in table(path)} if path.exists() else {}

        def with_index(self):
            (self.out / "index.html").write_text("Myelin water cohort")

        def indexed(self):
            return re.findall(r'data-scan="(.*?)"', page(self.out / "index.html"))

    return Study()


@pytest.mark.slow
@pytest.mark.parametrize("force", [[], ["--force"]])
def test_the_same_names_from_two_folders(study, monkeypatch, tmp_path, force):
    for n, name in enumerate(["pre/a", "pre/b", "post/a", "post/b", "late/a"], 1):
        study.add(f"{name}.nii", n)
    for folder in ("pre", "post", "late", "pre"):
        monkeypatch.chdir(tmp_path / folder)
        assert study.run(*sorted(Path().glob("*")), *study.labels, *force)[0] == 0
    assert study.people() == {"a": 1, "b": 2, "post_a": 3, "post_b": 4, "late_a": 5}
    assert set(study.rows()) == set(study.people())


def test_moved_renamed_and_packed_scans_are_known(study):
    study.add("a.nii", 1), study.add("b.nii", 2)
    study.run("a.nii", "b.nii")
    before = contents(study.out)
    Path("a.nii").unlink()
    study.add("disk/c.nii.gz", 1), study.add("a.nii", 2), Path("b.nii").unlink()
    status, output = study.run("a.nii", "disk/c.nii.gz")
    assert status == 0 and "0 fitted, 2 skipped" in output
    assert "a.nii was fitted as b.nii, and keeps the name b" in output
    assert contents(study.out) == before
    # The path that a scan has left is free for another, even with --force.
    assert study.run(study.add("b.nii", 3), "--force")[0] == 0
    assert study.people() == {"a": 1, "b": 2, f"{Path.cwd().name}_b": 3}


def test_a_file_that_changed_is_refused_until_forced(study):
    study.run(study.add("a.nii", 1), study.add("b.nii", 2), *study.labels)
    status, output = study.run(study.add("a.nii", 3), "b.nii", *study.labels)
    assert status == 1 and "files have changed" in output and len(study.rows()) == 2
    assert study.run("a.nii", *study.labels, "--force")[0] == 0
    assert study.people() == {"a": 3, "b": 2}


def test_a_folder_of_one_scan_does_not_invite_another(study):
    study.run(study.add("a.nii", 1))
    status, output = study.run(study.add("b.nii", 2))
    assert status == 1 and "another scan" in output and "--force" not in output
    assert "They were kept" in study.run("b.nii", "--force")[1]
    assert study.people() == {"out": 2, "earlier.kept": 1}
    assert load_fit(study.out / "earlier.kept").mwf.any()
    study.run("a.nii", "--force")  # What was set aside is never taken for its results.
    assert study.people()["out"] == 1


def test_a_scan_that_joins_alone_is_named_like_the_others(study):
    study.run(study.add("ann/mese.nii", 1), study.add("bob/mese.nii", 2))
    Path("eve").mkdir()
    _, output = study.run(study.add("cat/mese.nii", 3), "eve")
    assert study.people() == {"ann_mese": 1, "bob_mese": 2, "cat_mese": 3}
    assert "eve holds no scan" in output


def test_other_names_for_the_same_labels_are_marked(study):
    Path("1.tsv").write_text("1\tleft"), Path("2.tsv").write_text("1\tright")
    study.run(
        study.add("a.nii", 1),
        study.add("b.nii", 2),
        *study.labels,
        "--label_names",
        "1.tsv",
    )
    _, output = study.run(
        study.add("c.nii", 3), *study.labels, "--label_names", "2.tsv"
    )
    assert "comparable: label_names" in output


@pytest.mark.slow
def test_the_group_level_refuses_the_results_of_other_scans(command, tmp_path, data):
    tiny = data[4:10, 4:12, 2:3]
    save_dataset(tmp_path / "raw", {"sub-1": tiny, "sub-2": 2 * tiny})
    mask = [
        "--mask",
        save(tmp_path / "mask.nii", np.ones(tiny.shape[:3])),
        "--no_report",
    ]
    command("raw", "out", "participant", *mask)
    save_dataset(tmp_path / "other", {"sub-1": tiny, "sub-2": 3 * tiny})
    status, output = command("other", "out", "group")
    assert status == 1 and "results of sub-2 were made from other scans" in output
    assert "Add --force" in command("other", "out", "participant", *mask)[1]


def test_a_folder_that_another_run_fills_meanwhile(study, monkeypatch):
    study.run(study.add("x/a.nii", 1), study.add("x/b.nii", 2))
    monkeypatch.setattr("dipy_spanreg.batch.planning.finished_folders", lambda _: [])
    status, output = study.run(study.add("a.nii", 3), study.add("c.nii", 4), "--force")
    assert status == 1 and "Another run has just put" in output
    assert study.people() == {"a": 1, "b": 2, "c": 4}


def test_copies_are_named_and_a_backup_is_not_counted(study, command):
    _, output = study.run(study.add("a.nii", 1), study.add("b.nii", 1), *study.labels)
    assert "not_comparable" in command.codes and "a and b" in output
    shutil.copytree(study.out / "a", study.out / "0_backup")
    study.run("b.nii", *study.labels)
    assert set(study.rows()) == {"a", "b"} and "duplicate_results" in command.codes


@pytest.mark.slow
def test_the_table_and_index_never_go_stale(study):
    scans = study.add("a.nii", 1), study.add("b.nii", 2)
    study.run(*scans, *study.labels), study.with_index()
    study.run(*scans, *study.labels)
    assert study.run(*scans, *study.labels, "--t1", 900)[0] == 1
    assert list(study.rows()) == study.indexed() == ["a", "b"]
    assert "Failed" not in page(study.out / "index.html")
    flags = [*study.labels, "--t1", 900, "--force", "--out_dir", study.out / "b"]
    _, output = study.run(scans[1], *flags)
    assert "may not be comparable: t1" in output
    assert [(x["settings_group"], x["settings"]) for x in study.rows().values()] == [
        ("1", "t1=1000"),
        ("2", "t1=900"),
    ]
    assert "may not be comparable" in page(study.out / "index.html")
    study.run(*scans, "--force")
    assert not study.rows() and "comparable" not in page(study.out / "index.html")


@pytest.mark.parametrize("name", ["cohort_regions.tsv", "index.html"])
def test_an_annotated_table_or_index_is_kept(study, name):
    study.run(study.add("a.nii", 1), study.add("b.nii", 2), *study.labels)
    study.with_index(), study.run("a.nii", *study.labels)
    for old in study.out.glob("*.kept.*"):
        old.unlink()
    mine = page(study.out / name) + "b moved"
    (study.out / name).write_text(mine, "utf-8")
    study.run(study.add("c.nii", 3), *study.labels)
    assert page(study.out / name.replace(".", ".kept.")) == mine
    assert list(study.rows()) == study.indexed() == ["a", "b", "c"]


@pytest.mark.slow
@pytest.mark.parametrize("lost", ["MWFmap.nii.gz", "regions.tsv", "FWFmap.nii.gz"])
def test_the_group_level_counts_whole_results_only(command, tmp_path, data, lost):
    tiny = data[5:9, 5:9, 2:3]
    save_dataset(tmp_path / "raw", {"sub-1": tiny, "sub-2": 2 * tiny})
    labels = save(tmp_path / "labels.nii", np.ones((4, 4, 1)))
    command(
        "raw", "out", "participant", "--labels", labels, "--mask", labels, "--no_report"
    )
    Path(f"out/sub-2/anat/sub-2_{lost}").unlink()
    status, output = command("raw", "out", "group", "--denoise", "pooled")
    assert status == 0 and "cannot honour --denoise." in output and "is gone" in output
    assert [x["scan"] for x in table("out/cohort_regions.tsv")] == ["sub-1"]
    assert "1 finished, 1 failed" in page("out/index.html")


def test_rounding_is_no_difference(study):
    study.run(study.add("a.nii", 1), study.add("b.nii", 2))
    saved = record(study.out / "a")
    saved["settings"]["dictionary"][0][1] *= 1 + 1e-15
    saved["echo_times"][3] += 1e-14
    (study.out / "a/spanreg.json").write_text(json.dumps(saved))
    status, output = study.run("a.nii", "b.nii")
    assert status == 0 and "2 skipped" in output and "comparable" not in output
    assert study.run("a.nii", "--t1", 1000.001)[0] == 1


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(6))
def test_any_sequence_of_steps(study, tmp_path, monkeypatch, seed):
    rng, files, fitted = random.Random(seed), {}, {}  # by person; fitted has the T1

    def free_path():
        names = [tmp_path / d / f"{n}.nii" for d in ("x", "y", "z/x") for n in "abc"]
        return rng.choice([name for name in names if name not in files.values()])

    def run(people, t1, force):
        monkeypatch.chdir(rng.choice(list(files.values())).parent)
        here = Path.cwd()
        words = [files[p].name if files[p].parent == here else files[p] for p in people]
        before, folders = contents(study.out), study.people()
        status, _ = study.run(*words, *study.labels, "--t1", t1, *["--force"] * force)
        refused = [p for p in people if not force and fitted.get(p, t1) != t1]
        assert status == bool(refused)
        for path, content in before.items():
            if path.parent != study.out and not (
                force and folders[path.parent.name] in people
            ):
                assert path.read_bytes() == content, path
        fitted.update({p: t1 for p in people if p not in refused})
        assert folders.items() <= study.people().items()

    for person in (1, 2):
        files[person] = study.add(free_path(), person)
    run([1, 2], 1000, False)
    study.with_index()
    run([1, 2], 1000, False)
    for _ in range(12):
        step = rng.choice(["add", "move", "rerun", "refuse", "force", "move results"])
        some = rng.sample(list(files), rng.randint(1, len(files)))
        if step == "add" and len(files) < 6:
            some.append(len(files) + 1)
            files[some[-1]] = study.add(free_path(), some[-1])
        elif step == "move":
            (target := free_path()).parent.mkdir(parents=True, exist_ok=True)
            files[some[0]] = files[some[0]].rename(target)
        elif step == "move results":
            study.out = study.out.rename(f"{study.out}_")
        t1 = rng.choice([900, 1000]) if step in ("refuse", "force") else 1000
        run(some, t1, step == "force")

        people, rows = study.people(), study.rows()
        assert sorted(people.values()) == sorted(fitted)
        assert sorted(people) == list(rows) == study.indexed()
        for name, person in people.items():
            assert record(study.out / name)["settings"]["t1"] == fitted[person]
            s0 = read(study.out / name / "s0.nii.gz").mean()
            assert float(rows[name]["s0_mean"]) == pytest.approx(s0, rel=1e-5)
        groups = {(fitted[people[k]], x["settings_group"]) for k, x in rows.items()}
        assert len(groups) == len(set(fitted.values())) == len({g for _, g in groups})


def test_a_rerun_reads_each_scan_once(study, monkeypatch):
    scans = study.add("a.nii", 1), study.add("b.nii", 2)
    study.run(*scans)
    opened, real = [], nifti.read_array
    monkeypatch.setattr(nifti, "read_array", lambda *x: opened.append(x[0]) or real(*x))
    assert "2 skipped" in study.run(*scans)[1]
    assert opened == list(scans)
