"""What each kind declares of itself and of its views is true of the SQL that it compiles."""

import json

import pytest

import pyscore
from pyscore.compile.syntax import text_of
from pyscore.reports.files import ReportFolder
from pyscore.reports.kept_pages import page_from_json
from pyscore.reports.language import speaking
from pyscore.runs.reporting import language_of, write_reports
from pyscore.runs.stored_models import active_model, compile_published, read_store


@pytest.fixture(scope="module")
def published(every_kind):
    """Each model with all of its views, those that set it beside a challenger included."""
    project = every_kind.project.settings
    with read_store(project) as (connection, store):
        models = [active_model(project, store, name) for name in project.models]
        return [(model, compile_published(connection, project, model, model).compiled) for model in models]


def test_views_have_their_declared_grain_and_inputs(published):
    for _, compiled in published:
        for name, view in compiled.views.items():
            read = {table for schema, table in view.reads if schema == compiled.place.schema}
            assert read <= set(view.declaration.inputs), (compiled.place.model, name)
            has_the_key = bool(compiled.key) and set(compiled.key) <= set(view.column_names)
            assert view.declaration.is_by_row == has_the_key or name == "history_scores", (compiled.place.model, name)


def test_tags_say_what_the_views_hold(published):
    for model, compiled in published:
        results = compiled.views.get(compiled.scoring_view)
        columns = results.column_names if results else []
        assert model.tags.scores_rows == (results is not None), model.stored.name
        assert model.tags.decides == ("decision" in columns), model.stored.name
        assert model.tags.has_reasons == ("reasons" in compiled.views), model.stored.name
        assert "pd" in columns or not model.tags.has_pd, model.stored.name


def test_a_views_shared_text_is_what_sqlglot_writes(published):
    for _, compiled in published:
        for name, view in compiled.views.items():
            assert view.text.reading() == text_of(view.query), (compiled.place.model, name)


def test_the_page_of_every_kind_comes_back_from_its_json(every_kind):
    """A run that keeps the models renders their pages from the receipt, and must arrive at the files that are there."""
    project = every_kind.project.settings
    receipt = json.loads((every_kind.folder / ".warehouse.duckdb.last-run").read_bytes())
    pages = list(map(page_from_json, receipt["products"]["pages"].values()))
    folder = ReportFolder(project.reports_path)
    folder.written_at = receipt["products"]["written_at"]
    drafted = []
    folder.add = lambda page, _html: drafted.append(page.parent.name)
    with read_store(project) as (_, store), speaking(language_of(project)):
        write_reports(store, project, pages, folder, pyscore.Progress())
    assert len(pages) == len(project.models)
    assert "reports" in drafted
    assert "models" not in drafted
