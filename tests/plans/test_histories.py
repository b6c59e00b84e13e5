"""Any history of edits, builds and refreshes ends as a build in an empty folder does, and as its plans say."""

import copy
import random

import numpy as np
import pandas as pd
import pytest

from pyscore.warehouse.catalog import Catalog
from tests.support import applicants

ROWS = applicants(500).assign(
    home=lambda rows: rows.home.mask(rows.id % 125 == 0, "boat").mask(rows.id % 125 == 1, "van"),
    age=lambda rows: rows.age.mask(rows.id % 20 == 0, -1),
)
START = {
    "sources": {
        "file": {"path": "d.csv", "key": "id", "derive": {"load": "2 * debt"}},
        "d": {"query": "select * from source.file", "key": "id"},
    },
    "models": {"m": {"kind": "scorecard", "source": "d", "target": "y", "features": ["age", "load", "home"]}},
}
STACKED = {"kind": "glm", "source": "scored", "target": "y", "features": ["pd"], "test_share": 0}
# Each setting, with the values that an edit chooses from. None removes it.
EDITS = {
    "models.m.kind": ["scorecard", "glm"],
    "models.m.features": [["age", "load", "home"], ["load", "home"]],
    "models.m.seed": [None, 0, 3],
    "models.m.test_share": [None, 0.3, 0],
    "models.m.binning": [None, {"rare_share": 0.01}, {"min_share": 0.03}, {"prebins": 50}, {"max_bins": 3}],
    "models.m.cutoff": [None, 0.2, 0.35, "mcc", {"rule": "approval_rate", "value": 0.7}],
    "models.m.points": [None, {"pdo": 40}, {"score": 500, "odds": 20}],
    "models.m.costs": [None, {"miss_cost": 5, "false_alarm_cost": 1}],
    "models.m.grades": [None, {"A": 0.2, "B": 1}],
    "models.m.materialise": [None, True],
    "models.stacked": [None, STACKED],
    "sources.file.missing_values": [None, ["-1"]],
    "sources.file.derive.load": ["2 * debt", "debt * debt"],
    "sources.d.query": ["select * from source.file", "select * from source.file where id > 60"],
    "language": [None, "pt"],
}


def edit(settings, draw):
    path = draw.choice(list(EDITS))
    *tables, name = path.split(".")
    table = settings
    for each in tables:
        table = table[each]
    value = draw.choice([each for each in EDITS[path] if each != table.get(name)])
    table.pop(name, None)
    table |= {} if value is None else {name: value}
    settings["sources"].pop("scored", None)
    if "stacked" in settings["models"]:
        query = "select id, y, pd from source.d join m.scores using (id)"
        settings["sources"]["scored"] = {"query": query, "key": "id"}
    return f"{path} = {value}"


def results(lab):
    """What users read, less the version numbers."""
    listed = "select table_schema, table_name from information_schema.tables where table_schema <> 'pyscore'"
    names = sorted(lab.rows(listed))
    with lab.reading() as warehouse:
        read = ("scores", "scores_table", "coefficients", "deciles", "cutoff", "reasons", "samples", "classification")
        views = {
            name: warehouse.sql(
                f"select columns(lambda c: c <> 'model_version') from {'.'.join(name)} order by all"
            ).df()
            for name in names
            if name[1] in read and name[0] != "mart"
        }
    return names, views


def built(lab, settings):
    lab.write(ROWS)
    lab.configure(**settings)
    lab.project.build()
    return lab


def observed_build(lab, monkeypatch):
    """Builds, and tells what was done from the objects that were published and the versions that were added."""
    versions = "select model, coefficients_of = version from pyscore.models order by rowid"
    before, touched, clear, publish = len(lab.rows(versions)), set(), Catalog.clear, Catalog.publish

    def noting_views(catalog, compiled):
        touched.update((compiled.place.schema, name) for name in compiled.views)
        return publish(catalog, compiled)

    with monkeypatch.context() as patch:
        patch.setattr(Catalog, "clear", lambda catalog, address: (touched.add(address), clear(catalog, address)))
        patch.setattr(Catalog, "publish", noting_views)
        lab.project.build()
    present = lab.rows("select table_schema, table_name from information_schema.tables")
    done = {("model", schema): ("republish", schema, name) for schema, name in touched if name == "scores"}
    done |= {("source", name): ("load", schema, name) for schema, name in touched if schema == "source"}
    done = {subject: action if tuple(address) in present else "remove" for subject, (action, *address) in done.items()}
    return done | {("model", name): "fit" if fitted else "adjust" for name, fitted in lab.rows(versions)[before:]}


# A history is judged by its tables and views alone. Every tenth is also built whole, with its reports.
IN_MEMORY = pytest.mark.level("views", mart=True)


@pytest.mark.parametrize("seed", [pytest.param(seed, marks=IN_MEMORY) if seed % 10 else seed for seed in range(50)])
def test_a_history_ends_as_an_empty_folder_does_and_each_plan_names_what_is_done(lab, other_lab, monkeypatch, seed):
    draw, settings, story = random.Random(seed), copy.deepcopy(START), []
    built(lab, START)
    for command in [*draw.choices(["build", "refresh"], k=2), "build"]:
        story += [*(edit(settings, draw) for _ in range(draw.choice([1, 1, 2]))), command]
        lab.configure(**settings)
        steps = lab.project.plan().query("action != 'keep' and kind != 'project'")
        if command == "build":
            assert observed_build(lab, monkeypatch) == {(s.kind, s.name): s.action for s in steps.itertuples()}, story
            assert set(lab.project.plan().action) == {"keep"}, story
        elif set(settings["models"]) <= set(lab.column("select model from pyscore.models where active")):
            versions = lab.rows("select definition from pyscore.models")
            lab.project.refresh()
            assert lab.rows("select definition from pyscore.models") == versions, story
    (names, views), (expected_names, expected) = results(lab), results(built(other_lab, settings))
    assert names == expected_names, story
    assert np.isfinite(views["m", "scores"].pd).all()
    for name, rows in expected.items():
        pd.testing.assert_frame_equal(views[name], rows, rtol=1e-9, atol=1e-9, obj=f"{name} after {story}")
