"""What a rerun needs, from two records."""

from dataclasses import replace

import pytest
from helpers import TIMES

from dipy_spanreg import SpanRegT2Model
from dipy_spanreg.store.older import with_todays_defaults
from dipy_spanreg.store.record import (
    METHOD,
    AcquisitionRecord,
    State,
    StoredFile,
    model_record,
)
from dipy_spanreg.store.rerun import Obstacle, Refusal, Work, work_needed
from dipy_spanreg.store.sources import AtlasSource, RegionSources
from dipy_spanreg.store.steps import Steps

FILES = {key: StoredFile(key) for key in ("mwf", "snr", "regions", "report")}
BASE = model_record(
    SpanRegT2Model(TIMES),
    scan_id="ann",
    origin="here",
    inputs_sha256="echoes",
    acquisition=AcquisitionRecord(("control_angle",)),
    regions_from=RegionSources(labels="a"),
    files=FILES,
)
OLDER = {"method": METHOD | {"regions": 1}}
OTHER = {"scan_id": "bob", "inputs_sha256": "others"}
NO_PENALTY = {name: x for name, x in BASE.settings.items() if name != "penalty"}


def sources(**hashes):
    return {"regions_from": RegionSources(**{"labels": "a"} | hashes)}


def atlases(*each):
    return sources(atlases=tuple(AtlasSource(*x) for x in each))


ATLAS = atlases(("b", "b"))


def setting(**values):
    return {"settings": BASE.settings | values}


def found(key, state):
    return {"files": FILES | {key: StoredFile(key, "", state)}}


def gone(key):
    return found(key, State.MISSING)


def without(key):
    return {"files": {k: x for k, x in FILES.items() if k != key}}


def refusal(name, *names):
    return Refusal(Obstacle[name], names)


FIT, REGIONS, NONE = Work.FIT, Work.REGIONS, Work.NONE
# How the stored and the planned record differ from BASE; the work; that with --force.
CASES = {
    "the same": ({}, {}, NONE, FIT),
    "moved": ({}, {"origin": "there"}, NONE, FIT),
    "rounding": (setting(t1=1000 + 1e-10), {}, NONE, FIT),
    "a setting that it lacked": ({"settings": NO_PENALTY}, {}, NONE, FIT),
    "a setting": ({}, setting(t1=900.0), refusal("OTHER_FIT", "t1"), FIT),
    "an option": (
        {},
        {"options": Steps(gibbs=True)},
        refusal("OTHER_FIT", "gibbs"),
        FIT,
    ),
    "only the times": (
        {},
        {"echo_times": tuple(TIMES + 1)},
        refusal("OTHER_FIT", "the echo times"),
        FIT,
    ),
    "a mask": (
        {},
        {"inputs_sha256": "x"},
        refusal("OTHER_FIT", "the scan or its maps"),
        FIT,
    ),
    "estimated again": (setting(control_angle=150.0), {}, NONE, FIT),
    "given, then estimated": (
        {"acquisition": AcquisitionRecord()},
        {},
        refusal("OTHER_FIT", "control_angle"),
        FIT,
    ),
    "another scan": ({}, OTHER | {"origin": "there"}, refusal("OTHER_SCAN"), FIT),
    "its file changed": ({}, OTHER, refusal("FILES_CHANGED"), FIT),
    "regions added": ({}, ATLAS, REGIONS, REGIONS),
    "regions left out": (ATLAS, {}, NONE, FIT),
    "regions replaced": (
        {},
        sources(labels="c"),
        refusal("OTHER_REGIONS", "labels"),
        REGIONS,
    ),
    "an atlas for another": (
        ATLAS,
        atlases(("c", "c")),
        refusal("OTHER_REGIONS", "atlas"),
        REGIONS,
    ),
    "two atlases exchange their names": (
        atlases(("left", "1"), ("right", "2")),
        atlases(("left", "2"), ("right", "1")),
        refusal("OTHER_REGIONS", "atlas"),
        REGIONS,
    ),
    "two atlases in another order": (
        atlases(("left", "1"), ("right", "2")),
        atlases(("right", "2"), ("left", "1")),
        NONE,
        FIT,
    ),
    "an atlas of unknown name": (atlases((None, "b")), ATLAS, NONE, FIT),
    "an atlas's names left out": (
        atlases(("b", "b", "names")),
        ATLAS,
        refusal("OTHER_REGIONS", "label_names"),
        REGIONS,
    ),
    **{
        f"{flag} left out": (
            sources(**{flag: "x"}),
            {},
            refusal("OTHER_REGIONS", flag),
            REGIONS,
        )
        for flag in ("lesions", "white_matter", "anat", "label_names")
    },
    "lesions numbered anew": (
        sources(lesions="x", lesion_numbers="1"),
        sources(lesions="x", lesion_numbers="2"),
        refusal("OTHER_REGIONS", "lesions"),
        REGIONS,
    ),
    "regions and a setting": (
        {},
        ATLAS | setting(t1=900.0),
        refusal("OTHER_FIT", "t1"),
        FIT,
    ),
    "a report added": (without("report"), {}, REGIONS, FIT),
    "a report not asked for": ({}, without("report"), NONE, FIT),
    "a lost table": (gone("regions"), {}, REGIONS, FIT),
    "a lost map": (gone("snr"), {}, FIT, FIT),
    "a lost map, and regions": (gone("snr"), ATLAS, FIT, FIT),
    "a lost map, without its regions": (
        gone("snr") | ATLAS,
        {},
        refusal("REGIONS_NOT_GIVEN", "snr"),
        FIT,
    ),
    "an edited map": (found("mwf", State.EDITED), {}, refusal("EDITED", "mwf"), FIT),
    "older": (OLDER, {}, NONE, FIT),
    "older, without a new map": (OLDER | without("snr"), {}, NONE, FIT),
    "older, with regions added": (
        OLDER,
        ATLAS,
        refusal("EARLIER_METHOD", "--atlas"),
        FIT,
    ),
    "another release": (
        {"versions": {"dipy_spanreg": "0.0.1"}},
        ATLAS,
        REGIONS,
        REGIONS,
    ),
    "a check of the scan accepted": ({}, {"accepted": ("echoes_swapped",)}, NONE, FIT),
    "a check of the study accepted": (
        {},
        {"accepted": ("lesions_dropped",)},
        REGIONS,
        FIT,
    ),
    "older, with a lost report": (OLDER | gone("report"), {}, NONE, FIT),
    "older, with a lost map": (
        OLDER | gone("snr"),
        {},
        refusal("EARLIER_METHOD", "snr"),
        FIT,
    ),
}


@pytest.mark.parametrize("case", CASES)
def test_the_work_that_two_records_call_for(case):
    old, new, usual, forced = CASES[case]
    old, new = replace(BASE, **old), replace(BASE, **new)
    assert work_needed(old, new, force=False) == usual
    assert work_needed(old, new, force=True) == forced


def test_a_new_scan_is_fitted():
    assert work_needed(None, BASE, force=False) is FIT


@pytest.mark.parametrize(("given", "work"), [((), NONE), (["signed_free_water"], None)])
def test_a_default_that_has_changed_is_no_other_request(given, work):
    old = replace(BASE, method=METHOD | {"fit": 3}, **setting(signed_free_water=False))
    new = replace(BASE, **setting(signed_free_water=True))
    found = work_needed(with_todays_defaults(old, new, given), new, force=False)
    assert found == (work or refusal("OTHER_FIT", "signed_free_water"))
