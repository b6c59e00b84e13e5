"""The JSON Schema, as another library's validator reads it."""

import json
import tomllib
from pathlib import Path

import jsonschema
import pytest

import pyscore
from pyscore.commands.schema import schema_text
from tests.engines.awkward import MODELS, SOURCES
from tests.support import applicants

pytestmark = pytest.mark.quick


def problems(document, text=None):
    schema = json.loads(text or schema_text())
    return list(jsonschema.Draft7Validator(schema).iter_errors(json.loads(json.dumps(document, default=str))))


def test_it_takes_the_demo_and_every_kind():
    jsonschema.Draft7Validator.check_schema(json.loads(schema_text()))
    assert problems(tomllib.loads((Path(__file__).parents[2] / "warehouse/pyscore.toml").read_text())) == []
    parts = {"environments": {"dev": {"models": {"cox": {"horizon": 6}}}}}
    assert problems({"sources": SOURCES, "models": MODELS} | parts) == []


@pytest.mark.parametrize(
    "mistake",
    [
        {"kind": "scorcard"},
        {"cary": "x"},
        {"horizon": 12},
        {"cutoff": 2},
        {"test_share": 1},
        {"binning": {"trend": "up"}},
    ],
)
def test_it_finds_a_mistake(mistake):
    model = {"kind": "scorecard", "source": "d", "target": "y", "features": "age", "cutoff": "ks"}
    assert problems({"models": {"m": model}}) == []
    assert problems({"models": {"m": model | mistake}})


def test_init_points_the_editor_to_it(lab):
    pyscore.init(lab.write(applicants(400)), "y", project=lab.folder)
    text = (lab.folder / "pyscore.toml").read_text()
    directive, path = text.splitlines()[0].split()
    assert directive == "#:schema"
    assert problems(tomllib.loads(text), (lab.folder / path).read_text()) == []
