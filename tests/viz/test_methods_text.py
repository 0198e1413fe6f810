"""The methods paragraph names each step that was done, and no other."""

from dataclasses import replace

import pytest
from helpers import TIMES

from dipy_spanreg import SpanRegT2Model
from dipy_spanreg.store.record import METHOD, RegistrationRecord, model_record
from dipy_spanreg.store.sources import RegionSources
from dipy_spanreg.store.steps import Steps
from dipy_spanreg.store.summary import Summary
from dipy_spanreg.viz.methods_text import methods_text

LESIONS, NESMA = (
    {"summary": Summary(lesion_ml=2.0)},
    {"options": Steps(denoise="nesma")},
)
REGISTERED = {"registrations": (RegistrationRecord("template", "SyN", 0.5),)}
# The fields of a record, and all of the words that its paragraph then has.
CASES = [
    ({}, []),
    ({"options": Steps(gibbs=True)}, ["Gibbs"]),
    ({"options": Steps(brain_mask=True)}, ["brain was masked"]),
    ({"options": Steps(drop_echoes=1)}, ["first 1 went unused"]),
    ({"options": Steps(denoise="pooled")}, ["pooled denoiser"]),
    (NESMA, ["NESMA"]),
    (LESIONS, ["Lesions"]),
    (LESIONS | NESMA, ["Lesions", "NESMA", "denoised with the whole brain"]),
    (
        LESIONS | NESMA | {"method": METHOD | {"denoising": 1}},
        ["Lesions", "NESMA", "denoised with each other"],
    ),
    ({"summary": Summary(wm_source="anat")}, ["T1-weighted", "95 % white matter"]),
    ({"summary": Summary(wm_source="template")}, ["0.9 or more"]),
    (REGISTERED | {"regions_from": RegionSources(template="MNI152")}, ["ICBM 2009a"]),
    (REGISTERED | {"regions_from": RegionSources(template="x")}, ["supplied template"]),
]
WORDS = {word for _, words in CASES for word in words}


@pytest.fixture(scope="module")
def model():
    return SpanRegT2Model(TIMES)


@pytest.mark.parametrize(("fields", "words"), CASES)
def test_the_steps_of_a_scan(model, fields, words):
    text, _ = methods_text(replace(model_record(model), **fields), model.settings)
    assert {x for x in WORDS if x in text} == set(words)


@pytest.mark.parametrize(
    ("keywords", "words"),
    [({"prior": "brain"}, "a prior"), ({"signed_free_water": True}, "out of phase")],
)
def test_the_extensions_of_the_model(keywords, words):
    model = SpanRegT2Model(TIMES, signed_free_water=False)
    for each in model, SpanRegT2Model(TIMES, **keywords):
        text, _ = methods_text(model_record(each), each.settings)
        assert (words in text) == (each is not model)
