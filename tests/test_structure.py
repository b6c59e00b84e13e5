"""The rules that keep the source readable: docstrings, one declaration for each view, and kinds that load on demand."""

import ast
import importlib
import inspect
import subprocess
import sys
from pathlib import Path

import pyscore
from pyscore.compile.all_views import all_declarations
from pyscore.compile.declarations import declared_in, declares_a_view, glossary
from pyscore.compile.sql_files import tables_mentioned
from pyscore.kinds import Kind, kind_named
from pyscore.settings.kinds import KINDS

PACKAGE = Path(pyscore.__file__).parent
SQL = PACKAGE.parent / "sql"
SQL_FILES = [path.relative_to(SQL).with_suffix("").as_posix() for path in sorted(SQL.rglob("*.sql"))]


def public_definitions(node, prefix=""):
    for child in node.body:
        if isinstance(child, ast.FunctionDef | ast.ClassDef) and not child.name.startswith("_"):
            yield prefix + child.name, child
            if isinstance(child, ast.ClassDef):
                yield from public_definitions(child, f"{prefix}{child.name}.")


def inherits_a_docstring(path, name):
    """Whether it is a method that overrides a documented one."""
    owner, _, method = name.partition(".")
    if not method or "." in method:
        return False
    module = importlib.import_module(".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts))
    bases = getattr(module, owner).__mro__[1:]
    return any(method in vars(base) and inspect.getdoc(getattr(base, method)) for base in bases)


def undocumented():
    for path in sorted(PACKAGE.rglob("*.py")):
        for name, node in public_definitions(ast.parse(path.read_text(encoding="utf-8"))):
            if not ast.get_docstring(node) and not inherits_a_docstring(path, name):
                yield f"{path.relative_to(PACKAGE.parent)} {name}"


def test_every_public_function_and_class_has_a_docstring():
    assert list(undocumented()) == []


def test_every_sql_file_opens_with_what_it_is():
    assert [file for file in SQL_FILES if not (SQL / f"{file}.sql").read_text(encoding="utf-8").startswith("-- ")] == []


def test_a_file_declares_the_views_that_it_reads():
    views = {declaration.name for declaration in all_declarations()}
    # Here the compiler puts a step of the same name in the view's place.
    replaced = {"profit/loan_results": {"loans"}}
    for file in filter(declares_a_view, SQL_FILES):
        read = views.intersection(tables_mentioned(file)) - replaced.get(file, set())
        assert read <= set(declared_in(file).inputs), file


def test_declarations_are_well_formed():
    declarations = all_declarations()
    views = {declaration.name for declaration in declarations}
    for declaration in declarations:
        assert declaration.grain in ("row", "summary"), declaration.name
        assert declaration.comment.endswith("."), declaration.name
        assert set(declaration.inputs) <= views, declaration.name
        assert not declaration.columns.items() & glossary().items(), declaration.name


def test_the_register_and_the_folder_of_kinds_agree():
    assert {path.stem for path in (PACKAGE / "kinds").glob("[!_]*.py")} == set(KINDS)
    assert all(isinstance(kind_named(name), Kind) for name in KINDS)


def test_a_kind_is_imported_only_when_it_is_used():
    program = (
        "import sys, pyscore.runs.full_run, pyscore.kinds; pyscore.kinds.kind_named('scorecard'); print(*sys.modules)"
    )
    loaded = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True, check=True).stdout.split()
    assert "pyscore.compile.kinds.binary" in loaded
    others = ("survival", "vortex", "provision", "profit", "policy", "boosted", "cycle")
    # Reject inference may read an aft model, so that one's stored form is loaded.
    loaded = [name for name in loaded if not name.startswith("pyscore.model.kinds.survival")]
    assert [name for name in loaded if ".kinds." in name and not set(name.split(".")).isdisjoint(others)] == []
